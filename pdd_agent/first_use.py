"""Small calls that compile the default solver and the bound, for `thz_gym.compiled.helpers`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pdd_agent.bound.driver import lower_bound
from pdd_agent.registry import solve_quietly
from pdd_agent.search.data import search_data
from pdd_agent.search.runs import Budget, best_of_runs
from thz_gym.model.decision import plan_of
from thz_gym.model.scenario import Scenario, arrays_of


def calls() -> list[Callable[[], object]]:
    """`pdd-plus` begins with PDD, and needs descents next. So the later parts come first."""
    scenario = Scenario.sample(seed=0)
    return [
        partial(_search_without_descents, scenario),
        partial(_bound, scenario),
        partial(solve_quietly, scenario, "multistart", restarts=1),
        partial(solve_quietly, scenario, "pdd-plus", restarts=1),
    ]


def _search_without_descents(scenario: Scenario) -> None:
    start = plan_of(solve_quietly(scenario, "random").decision, scenario.origin_m)
    budget = Budget(5000, agreements=1)
    best_of_runs(search_data(*arrays_of(scenario)), start, np.random.default_rng(0), budget)


def _bound(scenario: Scenario) -> None:
    lower_bound(scenario, 0.3, known=solve_quietly(scenario, "random").decision)
