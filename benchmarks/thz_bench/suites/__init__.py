"""The frozen test cases, with their best known delays and lower bounds."""

from thz_bench.problems.case import Case
from thz_bench.suites.suite import SUITES, Suite, load_suite

__all__ = ["SUITES", "Case", "Suite", "load_suite"]
