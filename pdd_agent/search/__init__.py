"""Simulated annealing over all four blocks, inside an iterated local search."""
