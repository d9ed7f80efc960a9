import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import pdd_agent
from pdd_agent.bound import driver
from pdd_agent.bound.columns import boxes_of, within
from pdd_agent.bound.tree import Tree, Worker, splits
from pdd_agent.polish import polish
from thz_gym import Parameters, Scenario, evaluate
from thz_gym.compiled import clock_s
from thz_gym.model.decision import decision_of, plan_of
from thz_gym.model.scenario import arrays_of

BRANCHING = Scenario.sample(Parameters(n_iots=12, n_mecs=3, arrival_spread=0.5), seed=3)


def grown(scenario, known, steps, workers=1):
    tree = Tree(*driver.relax(scenario, known.decision, known.mean_delay_s, 0.0), gap=1e-4)
    tree.grow(clock_s() + steps, workers)
    return tree.problem, tree.leaves


def holds(leaf, problem, plan):
    count = np.bincount(plan.mec, minlength=problem.n_mecs)
    inside = within(boxes_of(leaf.limits), problem.in_tiles(plan.uav_xy_m.clip(0))).sum(axis=0)
    return (
        not leaf.forbidden[np.arange(problem.n_iots), plan.mec].any()
        and ((leaf.count_range[:, 0] <= count) & (count <= leaf.count_range[:, 1])).all()
        and all(
            uavs <= limit.uavs if limit.at_most else uavs >= limit.uavs
            for uavs, limit in zip(inside, leaf.limits, strict=True)
        )
    )


def random_plans(scenario, best, rng):
    """Feasible plans: random ones with UAVs outside the area too, and good ones near `best`."""
    p, (model, layout) = scenario.parameters, arrays_of(scenario)
    for _ in range(40):
        plan = plan_of(pdd_agent.solve(scenario, "random", rng).decision, scenario.origin_m)
        plan.uav_xy_m[:] = p.area_m * rng.uniform(-0.2, 1.2, plan.uav_xy_m.shape)
        yield plan
        kept, plan = rng.random(p.n_iots) < 0.7, plan._make(map(np.copy, plan))
        plan.mec[kept], plan.relay[kept] = best.mec[kept], best.relay[kept]
        if (
            np.bincount(plan.mec, layout.rate_per_s, p.n_mecs) < scenario.server_capacity_per_s
        ).all():
            polish(model, layout, plan)
            yield plan


@pytest.mark.usefixtures("ticks", "overstated")
def test_a_decision_lies_in_one_leaf_and_costs_at_least_its_bound(regime):
    known = pdd_agent.solve(regime, "search", moves=50_000)
    known = replace(known, mean_delay_s=1.05 * known.mean_delay_s)  # so that the tree branches
    (problem, leaves), shares = grown(regime, known, 400), []
    for plan in random_plans(regime, known.decision, np.random.default_rng(0)):
        (leaf,) = (leaf for leaf in leaves if holds(leaf.restrictions, problem, plan))
        delay_s = evaluate(regime, decision_of(plan, regime.origin_m)).mean_delay_s
        shares.append(leaf.bound * problem.scale_s / problem.n_iots / delay_s)
    assert 0.95 < max(shares) <= 1


@pytest.mark.usefixtures("ticks", "overstated")
@pytest.mark.parametrize("workers", [1, 3])
def test_the_leaves_and_each_kind_of_split_share_out_the_decisions(workers):
    known = pdd_agent.solve(BRANCHING, "search", moves=20_000)
    known = replace(known, mean_delay_s=1.02 * known.mean_delay_s)
    problem, leaves = grown(BRANCHING, known, 1500, workers)
    assert len(leaves) > (3 if workers == 1 else 1)  # Threads take other steps in each run.
    kinds = set()
    for plan in random_plans(BRANCHING, known.decision, np.random.default_rng(0)):
        (leaf,) = (leaf for leaf in leaves if holds(leaf.restrictions, problem, plan))
        delay_s = evaluate(BRANCHING, decision_of(plan, BRANCHING.origin_m)).mean_delay_s
        assert leaf.bound * problem.scale_s / problem.n_iots <= delay_s
        for split in splits(problem, leaf.restrictions, *leaf.solution) if leaf.solution else []:
            assert sum(holds(part, problem, plan) for part in split.parts) == 1
            kinds.add(split.name[0])
    assert workers > 1 or kinds == {"box", "count", "server"}


@pytest.mark.usefixtures("overstated")
@pytest.mark.parametrize("in_main", [True, False])
def test_an_error_in_any_thread_stops_all_and_gives_no_bound(in_main, monkeypatch):
    def advance(_, node):
        if node.bound > 0 and (threading.current_thread() is threading.main_thread()) == in_main:
            raise KeyboardInterrupt
        return [replace(node, bound=1.0), replace(node, bound=1.0)]

    monkeypatch.setattr(Worker, "advance", advance)
    tree = Tree(*driver.relax(BRANCHING, *driver.opening_search(BRANCHING, 0), 0.0), gap=0)
    with pytest.raises(KeyboardInterrupt):
        tree.grow(math.inf, workers=2)


def test_a_call_inside_a_pool_takes_one_core(monkeypatch):
    monkeypatch.setattr(driver, "usable_cores", lambda: 2)
    monkeypatch.setattr(driver.multiprocessing, "parent_process", lambda: None)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert driver.default_workers() == 2
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(driver.default_workers).result() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert driver.default_workers() == 1
