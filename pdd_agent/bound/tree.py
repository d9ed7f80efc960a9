"""`lower_bound`: best-first branch and price."""

import heapq
import time
from collections.abc import Callable
from functools import cache

import numpy as np

from pdd_agent.bound.branching import children
from pdd_agent.bound.cells import bound_cells
from pdd_agent.bound.lagrangian import Lagrangian
from pdd_agent.bound.node import Ascent, Node
from pdd_agent.bound.start import alone_s, root_node
from pdd_agent.registry import require_scenario, require_seconds, solve
from pdd_agent.search.solvers import default_moves
from pdd_agent.solution import require_size
from thz_gym.decision import plan_of
from thz_gym.parameters import Parameters
from thz_gym.scenario import Scenario, arrays_of

CLOSE_ENOUGH = 1e-4  # of the best known cost
_TOLERANCE = 0.08  # of the gap that is left
_LARGEST_SCALE_S = 1e100
_MOVES_PER_SECOND = 2e5  # for the search that sets the scale: about a tenth of the budget


def lower_bound(
    scenario: Scenario, seconds: float = 10.0, *, progress: Callable[[float], None] | None = None
) -> float:
    """A mean delay, in seconds, that no feasible decision can go below.

    It holds for any time budget and tightens with a larger one. It returns early when branching can
    add nothing. Compilation on the first call is not counted.
    """
    require_scenario(scenario)
    require_seconds(seconds)
    p = scenario.parameters
    require_size(
        "lower_bound",
        "Split the area.",
        IoTs=(p.n_iots, 1000),
        servers=(p.n_mecs, 200),
        UAVs=(p.n_uavs, 500),
    )
    _load_kernels()
    started = time.perf_counter()
    problem, root = _relax(
        scenario, int(min(default_moves(p.n_iots) / 2, _MOVES_PER_SECOND * seconds))
    )
    if problem.scale_s < _LARGEST_SCALE_S:
        root = _branch(problem, root, started, seconds, progress)
    return float(root.bound * problem.scale_s / p.n_iots)


def _relax(scenario: Scenario, moves: int) -> tuple[Lagrangian, Node]:
    """The relaxation, in units of the mean delay of a searched plan, and its first node."""
    model, layout = arrays_of(scenario)
    known = solve(scenario, "search", moves=moves + 1)
    problem = Lagrangian(model, layout, known.mean_delay_s)
    plan = plan_of(known.decision, scenario.origin_m)
    return problem, root_node(problem, model, plan, alone_s(problem.model, layout))


@cache
def _load_kernels() -> None:
    problem, root = _relax(Scenario.sample(Parameters.preset("tiny"), seed=0), 0)
    spots = root.columns.spot[-1:].copy()
    problem.tours(root.duals, (), spots)
    bound_cells(problem.market(root.duals), problem.desk, spots, 0.0, np.zeros(1))


def _branch(
    problem: Lagrangian,
    root: Node,
    started: float,
    seconds: float,
    progress: Callable[[float], None] | None,
) -> Node:
    """Always work on the node of least bound, and return it. The nodes cover every decision."""
    rng, nodes = np.random.default_rng(0), [root]
    finest = 0.1 * CLOSE_ENOUGH * problem.n_iots
    cutoff = problem.n_iots * (1 - CLOSE_ENOUGH)
    while nodes[0].bound < cutoff and (elapsed_s := time.perf_counter() - started) < seconds:
        if progress is not None:
            progress(elapsed_s / seconds)
        node = heapq.heappop(nodes)
        ascent = Ascent(problem, node, cutoff, rng)
        ascent.run(started + seconds)
        node.columns, worked_to = ascent.useful_columns(), node.tolerance
        node.tolerance = max(_TOLERANCE * (cutoff - node.bound), finest)
        parts = []
        if node.bound < cutoff and worked_to < 4 * node.tolerance:
            parts = children(problem, node, *ascent.mixture())
        if not parts:
            node.tolerance = min(node.tolerance, worked_to / 2)
        for part in parts or [node]:
            heapq.heappush(nodes, part)
        if not parts and node is nodes[0] and worked_to < finest:
            break
    return nodes[0]
