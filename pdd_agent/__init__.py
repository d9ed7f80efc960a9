"""Solvers for (P1): the paper's PDD, its baselines, a near-optimal oracle and a lower bound."""

from pdd_agent.registry import SOLVERS, solve
from pdd_agent.solution import Solution, TooLargeError

__all__ = ["SOLVERS", "Solution", "TooLargeError", "solve"]
