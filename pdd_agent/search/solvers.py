"""`search` and `pdd-plus`."""

import math
from collections.abc import Callable

import numpy as np

from pdd_agent.pdd.algorithm import pdd
from pdd_agent.pdd.settings import DEFAULT_PDD, PddSettings
from pdd_agent.polish import polish
from pdd_agent.search.data import least_service_s, search_data, with_deadline
from pdd_agent.search.runs import Budget, best_of_runs
from pdd_agent.solution import Outcome, plan_iterate
from pdd_agent.starts import KMEANS
from thz_gym.model.decision import Decision, decision_of, plan_of
from thz_gym.model.evaluation import evaluate
from thz_gym.model.limits import require_searchable
from thz_gym.model.scenario import Scenario, arrays_of

PDD_SHARE = 0.5  # of a time budget, at most
FREE_SHARE = 0.25  # of the budget, for the search that ignores the deadline

# The default effort: how many runs must agree, and a factor on their length and on the most moves.
_QUICK, _THOROUGH = (3, 1), (7, 5)


def pdd_plus(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    starts: str = KMEANS,
    backend: str = "kernels",
    seconds: float | None = None,
    moves: int | None = None,
    progress: Callable[[float], None] | None = None,
    settings: PddSettings = DEFAULT_PDD,
) -> Outcome:
    """`pdd` with the same seed, then a thorough search whose first run starts from PDD's answer.

    `converged` is PDD's, and the history is PDD's with one more entry for the search.
    """
    budget = _budget(scenario, _THOROUGH, moves, seconds, progress)
    pdd_seconds = None if seconds is None else PDD_SHARE * seconds * budget.limit
    start = pdd(
        scenario,
        rng,
        restarts=restarts,
        starts=starts,
        backend=backend,
        seconds=pdd_seconds,
        settings=settings,
    )
    decision = _searched(scenario, start.decision, rng, budget)
    last = plan_iterate(*arrays_of(scenario), plan_of(decision, scenario.origin_m))
    return Outcome(decision, start.converged, (*start.history, last))


def search(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    seconds: float | None = None,
    moves: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """The search of `pdd-plus`, without PDD and with less effort by default."""
    budget = _budget(scenario, _QUICK, moves, seconds, progress)
    return Outcome(_searched(scenario, None, rng, budget))


def default_moves(n_iots: int) -> int:
    """The most moves of `search`: 200,000 for the paper's 20 IoTs, and 3.2 million for 200."""
    return min(500 * max(n_iots, 20) ** 2, 16_000 * max(n_iots, 100), 12_000_000)


def _budget(
    scenario: Scenario,
    effort: tuple[int, int],
    moves: int | None,
    seconds: float | None,
    progress: Callable[[float], None] | None,
) -> Budget:
    """A given budget is spent whole. The default one ends when enough runs agree."""
    p = scenario.parameters
    require_searchable("The search", p)
    limit = 1.0 if p.deadline_s is None else FREE_SHARE
    agreements = effort[0] if moves is None and seconds is None else math.inf
    most = moves or int(effort[1] * default_moves(p.n_iots) / limit)
    return Budget(most, seconds, progress, agreements, effort[1], limit)


def _searched(
    scenario: Scenario, start: Decision | None, rng: np.random.Generator, budget: Budget
) -> Decision:
    """Search without the deadline, and then with it if an IoT is late. Never worsen `start`."""
    (model, layout), origin_m = arrays_of(scenario), scenario.origin_m
    data, found = search_data(model, layout), [] if start is None else [start]
    plan = best_of_runs(data, None if start is None else plan_of(start, origin_m), rng, budget)
    polish(model, layout, plan)
    found.append(decision_of(plan, origin_m))
    if (deadline_s := scenario.parameters.deadline_s) is not None:
        score = evaluate(scenario, found[-1])
        if score.late.any() and deadline_s > least_service_s(layout):
            budget.limit, budget.agreements = 1.0, budget.agreements + 2
            data = with_deadline(data, deadline_s, score.mean_delay_s)
            found.append(decision_of(best_of_runs(data, plan, rng, budget), origin_m))
    budget.close()
    if len(found) == 1:
        return found[0]
    return min(found, key=lambda decision: _rank(scenario, decision))


def _rank(scenario: Scenario, decision: Decision) -> tuple[int, float]:
    score = evaluate(scenario, decision)
    return int(score.late.sum()), score.mean_delay_s
