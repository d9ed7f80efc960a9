"""Runs entries on a suite, each case in a process that can be killed, and stores the decisions."""
