"""Running a local method from several starts."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pdd_agent.solution import Iterate, Outcome
from thz_gym.inner_solver.descent import start_halfway
from thz_gym.model.arrays import Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.decision import decision_of
from thz_gym.model.evaluation import mean_delay_s
from thz_gym.model.scenario import Scenario, arrays_of
from thz_gym.responses.start import complete_start, direct_plan, kmeans_plan

KMEANS, SPREAD = STARTS = ("kmeans", "spread")
RESTARTS = 5
MOST_IOTS_FOR_RESTARTS = 60


class Descent(NamedTuple):
    """Where one start ended."""

    plan: Plan  # feasible
    converged: bool
    history: list[Iterate]


Method = Callable[[Model, Layout, Plan], Descent]


def best_of_starts(
    scenario: Scenario,
    rng: np.random.Generator,
    restarts: int | None,
    starts: str,
    method: Method,
    stop: Callable[[], bool] = lambda: False,
) -> Outcome:
    """The best descent of `restarts`, or of fewer once `stop` says so.

    The default is `RESTARTS`, or one start past `MOST_IOTS_FOR_RESTARTS`. The starts have a
    generator of their own, so that every method gets the same ones for a seed.
    """
    model, layout = arrays_of(scenario)
    if restarts is None:
        restarts = RESTARTS if len(layout.packing) <= MOST_IOTS_FOR_RESTARTS else 1
    descents = []
    draw = {KMEANS: _kmeans_starts, SPREAD: _spread_starts}[starts]
    for start in draw(model, layout, rng.spawn(1)[0]):
        descents.append(method(model, layout, start))
        if len(descents) == restarts or stop():
            break
    best = min(descents, key=lambda descent: mean_delay_s(model, layout, descent.plan))
    return Outcome(decision_of(best.plan, scenario.origin_m), best.converged, tuple(best.history))


def _kmeans_starts(model: Model, layout: Layout, rng: np.random.Generator) -> Iterator[Plan]:
    while True:
        yield kmeans_plan(model, layout, rng.random(model.n_uavs))


def _spread_starts(model: Model, layout: Layout, rng: np.random.Generator) -> Iterator[Plan]:
    while True:
        plan = direct_plan(model, layout)
        start_halfway(layout, rng.permutation(len(plan.mec)), plan.uav_xy_m)
        complete_start(model, layout, plan)
        yield plan
