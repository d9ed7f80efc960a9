"""The baselines of the paper and of its journal version, and two simple rules."""
