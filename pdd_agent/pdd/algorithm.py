"""Algorithm 1."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pdd_agent.pdd.backends import backend_named
from pdd_agent.pdd.bands import has_unequal_bands
from pdd_agent.pdd.relaxation import Relaxation
from pdd_agent.pdd.rounding import pin_split_rows, rounded_plan
from pdd_agent.pdd.settings import DEFAULT_PDD, PddSettings
from pdd_agent.pdd.subproblems import (
    sp1_relays,
    sp2_power,
    sp3_positions,
    sp41_association,
    sp41_on_unequal_bands,
)
from pdd_agent.polish import optimise_uavs, polish
from pdd_agent.solution import Iterate, Outcome
from pdd_agent.starts import KMEANS, MOST_IOTS_FOR_RESTARTS, Descent, Method, best_of_starts
from thz_gym.compiled import clock_s
from thz_gym.model.arrays import Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import mean_delay_s
from thz_gym.model.limits import require_searchable
from thz_gym.model.scenario import Scenario
from thz_gym.responses.association import set_best_bands

PINNED_SHARE = 0.3  # of the split rows, per outer iteration
_MOST_OFFERS = 20_000  # I J U. Valuing every server on every sub-band takes U times as long.
_NEARLY_FULL = 0.9

Block = Callable[[Relaxation], None]


def double_loop(run: Relaxation, blocks: Sequence[Block], deadline: float = math.inf) -> Descent:
    """Run both loops over these subproblems, and round. The plan's powers are not set."""
    history: list[Iterate] = []
    settings, objective_s = run.settings, run.measure().objective_s
    for outer in range(1, settings.max_outer + 1):
        for _ in range(settings.max_inner):
            for solve_block in blocks:
                solve_block(run)
            history.append(run.measure())
            before_s, objective_s = objective_s, history[-1].objective_s
            late = clock_s() > deadline
            if late or abs(objective_s - before_s) <= settings.inner_tolerance * objective_s:
                break
        converged = history[-1].violation <= settings.outer_tolerance
        if converged or late:
            break
        run.update_duals(settings.shrink)
        if settings.pin_from is not None and outer >= settings.pin_from:
            pin_split_rows(run, PINNED_SHARE)
    return Descent(rounded_plan(run, converged), converged, history)


def rescaling(method: Method) -> Method:
    """Run `method` again from its answer, while that has under a fifth of its start's delay."""

    def repeated(model: Model, layout: Layout, start: Plan) -> Descent:
        descent = method(model, layout, start)
        delay_s = mean_delay_s(model, layout, descent.plan)
        if delay_s > 0.2 * mean_delay_s(model, layout, start):
            return descent
        again = repeated(model, layout, descent.plan)
        if mean_delay_s(model, layout, again.plan) > delay_s:
            return descent
        return again._replace(history=descent.history + again.history)

    return repeated


def also_from_equal_bands(method: Method, on_equal_bands: Method) -> Method:
    """The better of `method` from the start, and from the answer for the median absorption.

    At a start, the poorest sub-bands dominate the delay, and draw every UAV to their holders.
    """

    def twice(model: Model, layout: Layout, start: Plan) -> Descent:
        median_per_m = np.full_like(model.absorption_per_m, np.median(model.absorption_per_m))
        placed = on_equal_bands(model._replace(absorption_per_m=median_per_m), layout, start).plan
        set_best_bands(model, layout, placed)
        descents = method(model, layout, start), method(model, layout, placed)
        return min(descents, key=lambda descent: mean_delay_s(model, layout, descent.plan))

    return twice


def pdd(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    starts: str = KMEANS,
    backend: str = "kernels",
    seconds: float | None = None,
    settings: PddSettings = DEFAULT_PDD,
) -> Outcome:
    """The paper's PDD from each start, with (SP2) and (SP3) solved again for the binary answer.

    `converged` says whether h fell to `outer_tolerance`. The decision is feasible either way.
    """
    require_searchable("PDD", scenario.parameters)
    solvers = backend_named(backend)
    deadline = clock_s() + (math.inf if seconds is None else seconds)

    def algorithm1(sp41: Block, finish: Callable[[Model, Layout, Plan], float]) -> Method:
        def descend(model: Model, layout: Layout, start: Plan) -> Descent:
            run = Relaxation(model, layout, start, solvers, settings)
            descent = double_loop(run, (sp1_relays, sp2_power, sp3_positions, sp41), deadline)
            finish(model, layout, descent.plan)
            return descent

        return rescaling(descend)

    method, p = algorithm1(sp41_association, optimise_uavs), scenario.parameters
    if has_unequal_bands(p):
        is_small = p.n_iots * p.n_mecs * p.band_count <= _MOST_OFFERS
        sp41 = sp41_on_unequal_bands if is_small else sp41_association
        method = also_from_equal_bands(algorithm1(sp41, polish), method)
    return best_of_starts(scenario, rng, restarts, starts, method, lambda: clock_s() > deadline)


def weakness(scenario: Scenario) -> str | None:
    """Why PDD may end far above the optimum of this scenario, where such a reason is known."""
    p, rates = scenario.parameters, scenario.arrival_rate_per_s
    if has_unequal_bands(p):
        return "the sub-bands differ widely, as near a water absorption line"
    if rates.sum() > _NEARLY_FULL * scenario.server_capacity_per_s.sum() and np.ptp(rates):
        return "the servers are nearly full, and the rates are unequal"
    if p.n_iots > MOST_IOTS_FOR_RESTARTS:
        return f"there are over {MOST_IOTS_FOR_RESTARTS} IoTs"
    return None
