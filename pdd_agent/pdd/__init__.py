"""Penalty dual decomposition: Algorithm 1 of the paper and its subproblems."""
