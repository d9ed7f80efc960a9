"""Helpers that know nothing of the model: messages, read-only records, and users' code."""
