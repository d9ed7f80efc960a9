"""DE: differential evolution places the UAVs."""

from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

from pdd_agent.baselines.blocks import alternating
from pdd_agent.pdd.algorithm import double_loop
from pdd_agent.pdd.relaxation import Relaxation
from pdd_agent.pdd.relays import set_cheapest_relays
from pdd_agent.pdd.subproblems import sp1_relays, sp2_power, sp41_association
from pdd_agent.polish import clone
from pdd_agent.solution import Outcome
from pdd_agent.starts import KMEANS, best_of_starts
from thz_gym.compiled import kernel
from thz_gym.model.arrays import Floats, Layout, Plan, copy_plan
from thz_gym.model.constants import Model
from thz_gym.model.evaluation import mean_delay_s
from thz_gym.model.limits import require_searchable
from thz_gym.model.scenario import Scenario
from thz_gym.responses.placement import separate
from thz_gym.responses.power import set_best_power

POPULATION, GENERATIONS = 24, 30


def de(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    starts: str = KMEANS,
) -> Outcome:
    """Differential evolution in place of (SP3), around (SP1), (SP2) and (SP4.1).

    Every candidate placement gets its own relays and powers. (SP4.1) runs, in PDD's double loop,
    between evolutions.
    """
    require_searchable("de", scenario.parameters)
    method = alternating(partial(evolution_step, rng=rng), _association_step)
    return best_of_starts(scenario, rng, restarts, starts, method)


def evolution_step(model: Model, layout: Layout, plan: Plan, rng: np.random.Generator) -> None:
    """Evolve the positions, from the present ones and others scattered ever further from them."""
    if not model.n_uavs:
        return
    reach_m = model.area_m * np.linspace(0, 0.5, POPULATION)[:, None] ** 2
    first = plan.uav_xy_m.ravel() + reach_m * rng.normal(size=(POPULATION, 2 * model.n_uavs))
    trial = clone(plan)

    def log_delays(columns: Floats) -> Floats:
        placements = columns.T.reshape(-1, model.n_uavs, 2).copy()
        return np.log(
            [_delay_at_positions_s(model, layout, plan, xy_m, trial) for xy_m in placements]
        )

    found = differential_evolution(
        log_delays,
        [(0, model.area_m)] * first.shape[1],
        init=first,
        maxiter=GENERATIONS,
        tol=0,
        atol=1e-4,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    )
    _delay_at_positions_s(model, layout, plan, found.x.reshape(-1, 2), plan)


@kernel
def _delay_at_positions_s(
    model: Model, layout: Layout, plan: Plan, xy_m: Floats, trial: Plan
) -> float:
    """Write into `trial` the plan at these positions with (SP1) and (SP2), and return its delay."""
    copy_plan(Plan(xy_m, plan.mec, plan.relay, plan.band, plan.power_w), trial)
    separate(model, trial.uav_xy_m)
    set_cheapest_relays(model, layout, trial)
    set_best_power(model, layout, trial)
    return mean_delay_s(model, layout, trial)


def _association_step(model: Model, layout: Layout, plan: Plan) -> None:
    run = Relaxation(model, layout, plan)
    found = double_loop(run, (sp1_relays, sp2_power, sp41_association)).plan
    set_best_power(model, layout, found)
    if mean_delay_s(model, layout, found) < mean_delay_s(model, layout, plan):
        copy_plan(found, plan)
