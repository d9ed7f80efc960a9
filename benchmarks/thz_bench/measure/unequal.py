"""Unequal servers and task sizes: the solvers, the bound, the policy, and the cost of averaging."""

import numpy as np

from pdd_agent import lower_bound
from pdd_agent.baselines.averaged import averaged_scenario
from thz_bench.measure.learning import WHOLE, Several, judged, untrained
from thz_bench.measure.regimes import draw_unequal
from thz_bench.measure.runs import Count, fresh, fresh_seeds, play_all
from thz_bench.measure.tables import Table, duration, number, percent
from thz_bench.problems.case import case_of
from thz_bench.problems.static import STATIC
from thz_bench.statistics import gaps
from thz_bench.suites import load_suite
from thz_gym import InputError, Parameters, evaluate

SEEING = f"{WHOLE}-unequal"
_TINY = (3, 2, 2), (4, 2, 2), (4, 3, 1), (5, 2, 1)  # IoTs, servers, UAVs
_LARGER = (8, 3, 2), (12, 3, 3), (20, 4, 3), (30, 6, 4)
_SOLVERS = "pdd-plus", "search", "multistart", "pdd"


def unequal_solvers(tiny: Count = 200, larger: Count = 60, seconds: float = 3.0) -> Table:
    """The solvers and the bound on random cases whose nodes differ far more than the preset's."""
    rows, above = [], 0
    for title, sizes, count in (("3 to 5 IoTs", _TINY, tiny), ("8 to 30 IoTs", _LARGER, larger)):
        scenarios = [draw_unequal(seed, sizes[seed % len(sizes)]) for seed in fresh_seeds(count)]
        exact = ["exhaustive"] * (sizes is _TINY)
        runs = play_all([*exact, *_SOLVERS], [case_of(STATIC, one) for one in scenarios])
        best_s = np.min([own.delays_s[0] for own in runs.values()], axis=0)
        bounds_s = np.array([lower_bound(s, seconds, gap=1e-3, workers=1) for s in scenarios])
        above += int((bounds_s > best_s).sum())
        reference_s = runs["exhaustive"].delays_s if exact else best_s
        for name in _SOLVERS:
            both = gaps(runs[name].delays_s, reference_s), gaps(runs[name].delays_s, bounds_s)
            cells = (percent(x) for gap in both for x in (gap.mean(), gap.max()))
            rows.append([f"{title} ({count})", f"`{name}`", *cells])
    note = f"The bound had {seconds:g} s a case. It was above a feasible delay in {above} cases."
    return Table(["Cases", "Solver", "Mean gap", "Worst", "Above the bound", "Worst"], rows, note)


def averaging(cases: Count = 50) -> Table:
    """What the averaged model claims for its best decision on the suite, and what is real."""
    suite = load_suite("unequal").cases[:cases]
    equal = [case_of(STATIC, averaged_scenario(case.scenario)) for case in suite]
    assumed, real = play_all(["pdd-plus"], equal)["pdd-plus"], play_all(["averaged"], suite)
    stable, rows = np.ones(len(suite), bool), []
    for at, (case, one) in enumerate(zip(suite, assumed.played, strict=True)):
        try:
            evaluate(case.scenario, one.answer)
        except InputError:
            stable[at] = False
    best_s = np.array([case.best_known_s for case in suite], float)
    delays_s = np.array([assumed.delays_s[0], real["averaged"].delays_s[0], best_s])
    for title, chosen in (("No server overloaded", stable), ("Overloaded, then mended", ~stable)):
        if chosen.any():
            means = (f"{number(mean_s)} s" for mean_s in delays_s[:, chosen].mean(axis=1))
            gap = percent(gaps(*delays_s[1:, chosen]).mean())
            rows.append([f"{title} ({chosen.sum()})", *means, gap])
    return Table(["Cases", "Claimed", "Real", "Best known", "Gap"], rows)


def unequal_policies(topologies: Several = 200) -> Table:
    """The policy that sees the nodes, beside its controls, on fresh topologies of `unequal`."""
    cases = fresh(STATIC, Parameters.preset("unequal"), topologies)
    specs = ["multistart", "search:moves=10000", SEEING, f"{SEEING}:samples=32", WHOLE]
    runs = play_all(specs, cases, untrained(SEEING))
    rule_s = runs["multistart"].delays_s
    rows = [
        [f"`{name}`", "" if own.delays_s is rule_s else judged(gaps(own.delays_s, rule_s))]
        for name, own in runs.items()
    ]
    rows = [[*row, duration(own.cpu_s)] for row, own in zip(rows, runs.values(), strict=True)]
    return Table(["Entry", "Above `multistart`", "CPU time"], rows)
