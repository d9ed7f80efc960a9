"""Reading and writing: results, site tables, configs and absorption tables."""
