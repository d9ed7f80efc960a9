"""Scores stored runs again, ranks their entries, and writes the tables and the page."""
