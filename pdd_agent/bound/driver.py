"""`lower_bound`: its checks, its opening search, its threads, and the root of its tree."""

import math
import multiprocessing
import os
import threading
from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import numpy as np

from pdd_agent.bound.columns import joined
from pdd_agent.bound.generation import ROUNDING, Node
from pdd_agent.bound.lagrangian import Lagrangian, relaxed_model
from pdd_agent.bound.tree import Tree
from pdd_agent.registry import require_scenario, require_seconds, solve_quietly
from pdd_agent.search.solvers import default_moves
from thz_gym.compiled import clock_s, kernel
from thz_gym.compiled.helpers import usable_cores
from thz_gym.model.arrays import Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.decision import Decision, decision_of, plan_of
from thz_gym.model.evaluation import empty_delays, evaluate, fill_delays
from thz_gym.model.limits import require_size
from thz_gym.model.links import (
    air_snr_per_w,
    direct_delay_s,
    squared_m2,
    task_size,
    two_hop_delay_s,
)
from thz_gym.model.scenario import Scenario, arrays_of, with_parameters
from thz_gym.responses.association import server_cost_s, servers_cost_s
from thz_gym.responses.power import set_uav_power
from thz_gym.support.messages import InputError, require_count

_FIRST_TOLERANCE, _FIRST_PACKED_TOLERANCE = 2e-3, 1e-2  # of the known delay

GAP = 1e-4
_SMALLEST, _LARGEST = 1e-25, 1e100  # in SI units
_SEARCH_SHARE = 0.1  # of the budget
_SECONDS_PER_MOVE = 5e-7  # about; it turns the search's default effort into a time
_SPARE_S = 0.01  # that the search's set-up may take with no budget
_MOST_WORKERS = 4  # More would mostly wait for the interpreter's lock.


class Proof(NamedTuple):
    """The two sides of the optimum."""

    bound_s: float
    decision: Decision | None


def lower_bound(
    scenario: Scenario,
    seconds: float = 10.0,
    *,
    progress: Callable[[float], None] | None = None,
    gap: float = GAP,
    known: Decision | None = None,
    workers: int | None = None,
) -> float:
    """A mean delay, in seconds, that no decision accepted by `evaluate` can go below.

    The bound is for the mean delay only. It says nothing about a custom `reward=`, such as the
    worst delay or the energy. It ignores `deadline_s`, so it holds with and without a deadline.

    Args:
        scenario: The problem to bound.
        seconds: The time budget, in seconds, including the opening search. The bound holds for any
            budget, and a larger budget tightens it. Compilation is not counted.
        progress: A function that receives the fraction of the budget used, from 0 to 1.
        gap: The call returns early when the known decision is proven to be within this fraction
            of the optimum. 0.005 is 0.5%.
        known: A good decision, which replaces the opening search. A poor one can make the bound
            looser, but never invalid.
        workers: The number of threads; at most 4 are used. The default is one per core. It is 1
            in a thread, in a child of `multiprocessing`, or if `OMP_NUM_THREADS` is 1.

    Returns:
        The lower bound on the mean delay, in seconds.

    Raises:
        InputError: If an argument is bad, or `known` breaks a constraint.
        TooLargeError: Past 1,000 IoTs, 200 servers, 500 UAVs or 6,000 sub-bands.

    Examples:
        >>> scenario = thz_gym.Scenario.sample(thz_gym.Parameters.preset("tiny"), seed=0)
        >>> pdd_agent.lower_bound(scenario, seconds=1) <= pdd_agent.solve(scenario).mean_delay_s
        True
    """
    return prove(scenario, seconds, progress, gap, known, workers).bound_s


def prove(
    scenario: Scenario,
    seconds: float,
    progress: Callable[[float], None] | None = None,
    gap: float = GAP,
    known: Decision | None = None,
    workers: int | None = None,
) -> Proof:
    """`lower_bound`, and the best decision that it saw."""
    import scipy.optimize  # noqa: F401  # Its first import would use up a short budget.

    _check(scenario, seconds, gap, workers)
    if scenario.parameters.deadline_s is not None:  # The known decision is for the mean delay too.
        scenario = with_parameters(scenario, deadline_s=None)
    known_s = None if known is None else evaluate(scenario, known).mean_delay_s
    started = clock_s()
    model, layout = arrays_of(scenario)
    bound_s = _unshared_delay_s(relaxed_model(model, layout)[0], layout) * (1 - ROUNDING)
    if not _fits_float64(model, layout):
        return Proof(bound_s, known)
    if known is None or known_s is None:
        known, known_s = opening_search(scenario, seconds)
    if not known_s < _LARGEST:
        return Proof(bound_s, known)

    def report() -> None:
        if progress is not None:
            progress(min((clock_s() - started) / seconds, 1.0))

    tree = Tree(*relax(scenario, known, known_s, bound_s), gap)
    tree.grow(started + seconds, min(workers or default_workers(), _MOST_WORKERS), report)
    found = tree.limits.found
    return Proof(tree.bound_s, known if found is None else decision_of(found, scenario.origin_m))


def default_workers() -> int:
    """One per core, unless this call seems to be one of many in a pool."""
    in_pool = (
        multiprocessing.parent_process() is not None
        or threading.current_thread() is not threading.main_thread()
        or os.environ.get("OMP_NUM_THREADS") == "1"
    )
    return 1 if in_pool else usable_cores()


def opening_search(scenario: Scenario, seconds: float) -> tuple[Decision, float]:
    """A good decision and its mean delay: a search's, if the budget covers the search's set-up."""
    p = scenario.parameters
    set_up_moves = p.n_iots * (
        p.band_count / 2 + 5 * p.n_uavs + 8 * sum(set(scenario.computing_units))
    )
    if _SECONDS_PER_MOVE * set_up_moves > seconds / 2 + _SPARE_S:
        found = solve_quietly(scenario, "nearest")
    else:
        enough_s = _SECONDS_PER_MOVE * default_moves(p.n_iots)
        found = solve_quietly(scenario, "search", seconds=min(_SEARCH_SHARE * seconds, enough_s))
    return found.decision, found.mean_delay_s


def relax(
    scenario: Scenario, known: Decision, known_s: float, bound_s: float
) -> tuple[Lagrangian, Node]:
    """The relaxation, in units of the known mean delay, and its first node."""
    model, layout = arrays_of(scenario)
    problem = Lagrangian(model, layout, known_s)
    return problem, _root_node(problem, model, plan_of(known, scenario.origin_m), bound_s)


@kernel
def _unshared_delay_s(relaxed: Model, layout: Layout) -> float:
    """The mean delay if each IoT had the best sub-band, a UAV and the fastest server to itself.

    This bound needs no search. Each link leads only as far as the nearest server, and one of a
    relay's two hops spans at least half the way. A link whose delay is NaN counts as 0.
    """
    total_s, best = 0.0, len(relaxed.absorption_per_m) - 1
    for iot in range(len(layout.iot_xy_m)):
        ground_m2, server_s, rate_per_s = np.inf, np.inf, layout.rate_per_s[iot]
        for mec in range(len(layout.mec_xy_m)):
            server_s = min(server_s, server_cost_s(layout.servers[mec], 1.0, rate_per_s))
            ground_m2 = min(ground_m2, squared_m2(layout.iot_xy_m, iot, layout.mec_xy_m, mec))
        least_s = direct_delay_s(relaxed, ground_m2, best)
        for first_hop_m2, second_hop_m2 in ((ground_m2 / 4, 0.0), (0.0, ground_m2 / 4)):
            snr = relaxed.uav_power_w * air_snr_per_w(relaxed, second_hop_m2, best)
            relayed_s = two_hop_delay_s(relaxed, first_hop_m2, best, snr)
            least_s = np.minimum(least_s, relayed_s) if relaxed.n_uavs else least_s
        least_s = 0.0 if math.isnan(least_s) else least_s
        total_s += task_size(relaxed, layout, iot) * least_s + server_s
    return total_s / len(layout.iot_xy_m)


def _root_node(problem: Lagrangian, model: Model, plan: Plan, bound_s: float) -> Node:
    """The node of all decisions, with each IoT's marginal cost in `plan` for its dual."""
    layout, delays = problem.layout, empty_delays(problem.layout)
    fill_delays(model, layout, plan, delays)
    # The last price and point stand for direct links, and for the case of no UAVs.
    prices = np.array([*(set_uav_power(model, layout, plan, m) for m in range(model.n_uavs)), 0.0])
    count, load = np.bincount(plan.mec, minlength=problem.n_mecs), delays.load_per_s
    fewer = np.maximum(count - 1, 0)
    marginal_s = servers_cost_s(layout.servers, count, load)
    marginal_s -= servers_cost_s(layout.servers, fewer, load * fewer / np.maximum(count, 1))
    duals = np.zeros(problem.size)
    duals[: problem.n_iots] = delays.communication_s + prices[plan.relay] * plan.power_w
    duals[: problem.n_iots] += marginal_s[plan.mec]
    duals[problem.counts] = -marginal_s
    duals /= problem.scale_s
    prices[prices == 0] = problem.scale_s / model.uav_power_w
    points = np.column_stack([np.vstack([plan.uav_xy_m, layout.iot_xy_m[0]]), prices])
    columns = joined(problem.price_direct_links(duals), problem.idle_uavs(points))
    bound = problem.n_iots * bound_s / problem.scale_s
    tolerance = _FIRST_TOLERANCE if problem.subsets is None else _FIRST_PACKED_TOLERANCE
    return Node(bound, problem.restrictions, duals, columns, tolerance * problem.n_iots)


def _check(scenario: Scenario, seconds: float, gap: object, workers: object) -> None:
    require_scenario(scenario)
    require_seconds(seconds)
    if not (isinstance(gap, Real) and 0 <= float(gap) < math.inf):
        raise InputError(f"gap is {gap!r:.60}, but it must be a fraction from 0 up, such as 0.005.")
    if workers is not None:
        require_count("workers", workers)
    p = scenario.parameters
    require_size(
        "lower_bound",
        "Split the area.",
        IoTs=(p.n_iots, 1000),
        servers=(p.n_mecs, 200),
        UAVs=(p.n_uavs, 500),
    )
    require_size("lower_bound", "Use fewer.", bands=(p.band_count, 6000))


def _fits_float64(model: Model, layout: Layout) -> bool:
    """Whether a cell's terms can neither underflow nor overflow. Any real system passes."""
    unit_delays_s = model.unit_delay_s * layout.task_bits / model.mean_task_bits
    smallest = min(float(unit_delays_s.min()), model.iot_power_w, model.uav_power_w)
    largest = float(max(model.snr_per_w_at_1m.max(), unit_delays_s.max()))
    return smallest > _SMALLEST and largest < _LARGEST
