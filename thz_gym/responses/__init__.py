"""The best answer for one block of a plan, the others fixed. Plans change in place."""
