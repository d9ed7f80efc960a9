"""`lower_bound`: its checks, its opening search and its number of threads."""

import math
import multiprocessing
import os
import threading
from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

from pdd_agent.bound.lagrangian import Lagrangian
from pdd_agent.bound.node import Node
from pdd_agent.bound.start import first_bound_s, root_node
from pdd_agent.bound.tree import Tree
from pdd_agent.checks import require_count
from pdd_agent.registry import require_scenario, require_seconds, solve_quietly
from pdd_agent.search.solvers import default_moves
from pdd_agent.solution import require_size
from thz_gym.compiled import clock_s
from thz_gym.compiled.helpers import usable_cores
from thz_gym.decision import Decision, decision_of, plan_of
from thz_gym.errors import InputError
from thz_gym.evaluation import evaluate
from thz_gym.model import Model
from thz_gym.scenario import Scenario, arrays_of, with_parameters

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
    scenario = _without_deadline(scenario)
    known_s = None if known is None else evaluate(scenario, known).mean_delay_s
    started = clock_s()
    model, layout = arrays_of(scenario)
    bound_s = first_bound_s(model, layout)
    if not _fits_float64(model):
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
    set_up_moves = p.n_iots * (p.band_count / 2 + 5 * p.n_uavs + 8 * p.computing_units)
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
    return problem, root_node(problem, model, plan_of(known, scenario.origin_m), bound_s)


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


def _without_deadline(scenario: Scenario) -> Scenario:
    """The problem that is bounded, so that the known decision is for the mean delay alone."""
    if scenario.parameters.deadline_s is None:
        return scenario
    return with_parameters(scenario, deadline_s=None)


def _fits_float64(model: Model) -> bool:
    """Whether a cell's terms can neither underflow nor overflow. Any real system passes."""
    smallest = min(model.unit_delay_s, model.iot_power_w, model.uav_power_w)
    largest = max(float(model.snr_per_w_at_1m.max()), model.unit_delay_s)
    return smallest > _SMALLEST and largest < _LARGEST
