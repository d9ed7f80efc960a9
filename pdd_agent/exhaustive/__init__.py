"""Exhaustive search, for tiny scenarios."""
