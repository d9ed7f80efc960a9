"""Solvers for (P1): the paper's PDD, its baselines, the oracle `pdd-plus` and a lower bound."""

import sys as _sys

from pdd_agent.agents.rules import Descend, Hover, LeastAddedDelay, LookAhead
from pdd_agent.agents.solving import PDDAgent
from pdd_agent.bound.driver import lower_bound
from pdd_agent.fleet.planner import plan_fleet
from pdd_agent.fleet.replan import Replan
from pdd_agent.fleet.rules import ByDemand, Drain, Rotate
from pdd_agent.offload.rules import (
    AllLocal,
    FirstPolicyIteration,
    Home,
    LeastDelay,
    LoadInterpretation,
    RandomDispatch,
    RoundRobin,
    TunedDispatch,
    TwoChoices,
)
from pdd_agent.registry import SOLVERS, solve
from pdd_agent.solution import Solution
from thz_gym.compiled.helpers import expect as _expect
from thz_gym.support.messages import TooLargeError

__all__ = [
    "SOLVERS",
    "AllLocal",
    "ByDemand",
    "Descend",
    "Drain",
    "FirstPolicyIteration",
    "Home",
    "Hover",
    "LeastAddedDelay",
    "LeastDelay",
    "LoadInterpretation",
    "LookAhead",
    "PDDAgent",
    "RandomDispatch",
    "Replan",
    "Rotate",
    "RoundRobin",
    "Solution",
    "TooLargeError",
    "TunedDispatch",
    "TwoChoices",
    "lower_bound",
    "plan_fleet",
    "solve",
]

# Pickles of released agents hold this former name.
_sys.modules["pdd_agent.agents.oracle"] = _sys.modules[PDDAgent.__module__]
_expect("pdd_agent.first_use:calls")
