"""How close the solvers and the bound come. Separate code solved the reference cases."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from pdd_agent import lower_bound
from pdd_agent.baselines.lao import lao, waypoints_m
from pdd_agent.search.solvers import default_moves
from thz_bench.clock import timed
from thz_bench.measure.checkout import ROOT, solving_in
from thz_bench.measure.regimes import HARD_FOR_PDD, draw_case
from thz_bench.measure.runs import Count, Players, fresh, fresh_seeds, play_all, with_interval
from thz_bench.measure.speed import ONE_CVXPY_START, ONE_START
from thz_bench.measure.tables import Table, duration, number, percent
from thz_bench.problems.case import Case, case_of
from thz_bench.problems.playing import TEST_SEED, Solving, built_in, play
from thz_bench.problems.static import STATIC, at_size
from thz_bench.runner.entry import parse_entry
from thz_bench.statistics import gaps
from thz_bench.suites import load_suite
from thz_gym import InputError, Parameters, evaluate, load_result
from thz_gym.model.arrays import Floats, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.scenario import with_parameters

REFERENCE_CASES = ROOT / "tests" / "fixtures" / "cases"
MISS = 0.005
_MOST_IOTS_FOR_EXHAUSTIVE = 4
_PRESETS, _SEARCHES = ("paper", "mixed"), ("search", "pdd-plus")
_BASELINES = ("uo", "uao", "nr-sca", "uo-guao", "bcd-sca", "de", "mg", "lao")
_NO_GREED = "greedy_rounding=False"

Known = tuple[Sequence[Case], Sequence[float | None] | None]
"""Cases and their stored delays. Without those, the best answer that any solver gave counts."""


def suites(
    baseline: Path | None = None, suite: list[str] | None = None, solver: str = "search"
) -> Table:
    """A solver on the suites, and `search` with small budgets too."""
    budgets = [f"search:moves={moves}" for moves in (3000, 30_000) if solver == "search"]
    groups = {name: _suite(name) for name in suite or (*_PRESETS, "large")}
    return _gap_table(groups, [solver, *budgets], baseline)


def oracles() -> Table:
    """PDD and the searches on the reference cases."""
    groups = {kind: _files(REFERENCE_CASES, f"{kind}-") for kind in _PRESETS}
    return _gap_table(groups, [ONE_START, "pdd", *_SEARCHES])


def hard(folder: Path | None = None, baseline: Path | None = None) -> Table:
    """The searches on result files. By default, those on which an earlier search failed."""
    folder = folder or REFERENCE_CASES / "hard"
    return _gap_table({folder.name: _files(folder)}, _SEARCHES, baseline)


def controls(preset: str = "paper", topologies: Count = 200) -> Table:
    """The rules and `multistart` beside `pdd` and `search`."""
    rules = "hover", "descend", "least-added-delay", "look-ahead"
    specs = ["pdd", "multistart", "multistart:restarts=8", "search", *rules]
    return _gap_table({preset: (_fresh(preset, topologies), None)}, specs)


def sizes(baseline: Path | None = None, topologies: Count = 10) -> Table:
    """`search` from 10 to 60 IoTs at the paper's densities."""
    sized = {n: fresh(STATIC, at_size(Parameters(), n), topologies) for n in (10, 30, 40, 60)}
    return _gap_table(
        {f"{n} IoTs": (found, None) for n, found in sized.items()}, ["search"], baseline
    )


def regimes(
    baseline: Path | None = None,
    cases: Count = 216,
    first_seed: int = TEST_SEED,
    bound_seconds: float | None = None,
) -> Table:
    """The searches on random small cases far from the paper's setting."""
    drawn = enumerate(map(draw_case, range(first_seed, first_seed + cases)))
    found = [case_of(STATIC, scenario, f"{regime}, case {at}") for at, (regime, scenario) in drawn]
    table = _gap_table({"regimes": (found, None)}, _SEARCHES, baseline, name_worst=True)
    if bound_seconds is None:
        return table
    proven = sum(
        _long_run_s(c) <= lower_bound(c.scenario, bound_seconds) * (1 + MISS) for c in found
    )
    return table._replace(note=f"{proven} of {cases} references are proven within {MISS:.1%}.")


def methods(suite: str | None = None, specs: list[str] | None = None, cases: Count = 30) -> Table:
    """PDD and the baselines on a static suite, or by default where PDD is weak."""
    seeds, groups = fresh_seeds(cases), dict[str, Known]()
    for name in [suite] if suite else HARD_FOR_PDD:
        draw = HARD_FOR_PDD.get(name)
        groups[name] = (
            ([case_of(STATIC, draw(s)) for s in seeds], None) if draw else _suite(name, cases)
        )
    return _gap_table(groups, specs or ["pdd", ONE_START, f"pdd:{_NO_GREED}", *_BASELINES])


def ablations(topologies: Count = 200) -> Table:
    """What a start of PDD owes to its rounding, pins and dual updates, and how often h ≤ 1e-3."""
    changes = _NO_GREED, "pin_from=None", "pin_from=None,slack_duals=False"
    specs = [ONE_START, *(f"{ONE_START},{change}" for change in changes), "pdd"]
    rows, header = [[f"`{spec}`"] for spec in specs], ["Solver"]
    for preset in _PRESETS:
        runs = play_all(specs, _fresh(preset, topologies))
        header += [f"`{preset}`: above the first row", f"Converged, of {topologies}"]
        for row, (spec, own) in zip(rows, runs.items(), strict=True):
            above = with_interval(gaps(own.delays_s, runs[ONE_START].delays_s))
            row += [above * (spec != ONE_START), str(sum(p.returned.converged for p in own.played))]
    return Table(header, rows)


def backends(topologies: Count = 5) -> Table:
    """One start of PDD with cvxpy, against one with the kernels."""
    ours, cvxpy = play_all([ONE_START, ONE_CVXPY_START], _fresh("paper", topologies)).values()
    above = percent(gaps(cvxpy.delays_s, ours.delays_s).mean())
    row = [str(topologies), f"{cvxpy.cpu_s / ours.cpu_s:.0f}", above]
    return Table(["Topologies", "CPU time: cvxpy / kernels", "Delay: cvxpy above kernels"], [row])


def omega(topologies: Count = 50) -> Table:
    """LAO with 1 - ω in place of the journal's ω."""

    def mirrored_m(model: Model, layout: Layout, plan: Plan) -> Floats:
        return layout.iot_xy_m + layout.mec_xy_m[plan.mec] - waypoints_m(model, layout, plan)

    mirrored, rows = Solving(lambda s: lao(s, np.random.default_rng(0), mirrored_m)), []
    for preset in ("paper", "tiny"):
        printed, ours = play_all(["lao"], _fresh(preset, topologies), {"": [mirrored]}).values()
        change = with_interval(gaps(ours.delays_s, printed.delays_s))
        rows.append([f"`{preset}` ({topologies})", change])
    return Table(["Cases", "Change in delay with 1 - ω"], rows)


def tiny(topologies: Count = 20) -> Table:
    """The searches and the paper's grid against refined `exhaustive`."""
    cases = _fresh("tiny", topologies)
    best_s = play_all(["exhaustive"], cases)["exhaustive"].delays_s[0].tolist()
    return _gap_table({"tiny": (cases, best_s)}, [*_SEARCHES, "exhaustive:refine=False"])


def deadlines(topologies: Count = 50, share: float = 0.9) -> Table:
    """A deadline at this share of the slowest IoT's delay in the best decision without one."""
    free, strict, rows = play_all(["pdd-plus"], _fresh("paper", topologies))["pdd-plus"], [], []
    for one in free.played:
        exact = evaluate(one.case.scenario, one.answer)
        slowest_s = (exact.communication_delay_s + exact.computation_delay_s).max()
        strict.append(_changed(one.case, {"deadline_s": share * float(slowest_s)}))
    for spec, own in play_all(_SEARCHES, strict).items():
        met = [not one.returned.late_iots for one in own.played]
        rises = gaps(own.delays_s, free.delays_s)[0, met]
        cells = [percent(np.median(rises)), percent(rises.max())] if any(met) else ["", ""]
        rows.append([f"`{spec}`", f"{sum(met)} of {topologies}", *cells])
    return Table(["Solver", "Met", "Rise in mean delay where met: median", "Worst"], rows)


def readings(cases: Count = 50) -> Table:
    """The mean delay of `search` on two suites, under other readings of the paper's Table I."""
    names, rows = ("paper", "open-field"), []
    changes = {"Dry air": {"water_vapour_g_per_m3": 0.0}, "Tasks of 10 Mbit": {"task_bits": 1e7}}
    for reading, change in changes.items():
        changed = ([_changed(case, change) for case in _suite(name, cases)[0]] for name in names)
        means_s = (play_all(["search"], found)["search"].delays_s.mean() for found in changed)
        rows.append([reading, *(f"{number(mean_s)} s" for mean_s in means_s)])
    return Table(["Reading", *(f"`{name}`" for name in names)], rows)


def bound(
    seconds: float = 10.0, kind: str | None = None, cases: Count = 20, gap: float = MISS
) -> Table:
    """`pdd-plus` above the bound on the reference cases whose names start with `kind`."""
    rows = []
    for name in [kind] if kind else (*_PRESETS, "hard/nearly-full"):
        found = _files(REFERENCE_CASES, f"{name}-")[0][:cases]
        lower_bound(found[0].scenario, min(seconds, 1.0))  # Imports what it needs.
        proofs = [timed(lower_bound, case.scenario, seconds, gap=gap, workers=1) for case in found]
        bounds_s, cpu_s = np.transpose(proofs)
        above = gaps(play_all(["pdd-plus"], found)["pdd-plus"].delays_s, bounds_s)
        times = duration(np.median(cpu_s)), duration(cpu_s.max())
        rows.append([f"{name} ({len(found)})", percent(above.mean()), percent(above.max()), *times])
    note = f"Each proof stops at a gap of {100 * gap:g}%, or after {seconds:g} s."
    return Table(["Cases", "Mean gap", "Worst", "Median CPU time", "Longest"], rows, note)


def _fresh(preset: str, count: int) -> list[Case]:
    return fresh(STATIC, Parameters.preset(preset), count)


def _suite(name: str, count: int | None = None) -> Known:
    cases = load_suite(name).cases[:count]
    if cases[0].best_known_s is None:
        raise InputError(f"{name} has no best known delays. Name a static suite, such as paper.")
    return cases, [case.best_known_s for case in cases]


def _files(folder: Path, start: str = "") -> Known:
    results = {path.stem: load_result(path) for path in sorted(folder.glob(f"{start}*.json"))}
    if not results:
        raise InputError(f"There is no result file {folder / start}*.json.")
    cases = [case_of(STATIC, result.scenario, name) for name, result in results.items()]
    return cases, [result.mean_delay_s for result in results.values()]


def _changed(case: Case, changes: Mapping[str, float]) -> Case:
    return case_of(STATIC, with_parameters(case.scenario, **changes))


def _long_run_s(case: Case) -> float:
    """The best of a long search with a seed of its own, and of `exhaustive` where that is quick."""
    n_iots = case.scenario.parameters.n_iots
    players = [built_in("search", {"moves": 5 * default_moves(n_iots)}, seed=1)]
    players += [built_in("exhaustive")] * (n_iots <= _MOST_IOTS_FOR_EXHAUSTIVE)
    return min(play(player, case).score.mean_delay_s for player in players)


def _gap_table(
    groups: Mapping[str, Known],
    specs: Sequence[str],
    baseline: Path | None = None,
    name_worst: bool = False,
) -> Table:
    """A row for each solver on each group of cases, and one more for the code in `baseline`."""
    rows = []
    with ExitStack() as stack:
        others: Players = {}
        if baseline is not None:
            solve = stack.enter_context(solving_in(baseline))
            for entry in (parse_entry(spec, "solver") for spec in specs):
                player = Solving(partial(solve, entry.target, entry.options))
                others[f"{entry.name} (baseline)"] = [player]
        for title, (cases, known_s) in groups.items():
            runs = play_all(specs, cases, others)
            best_s = np.array(known_s or [_long_run_s(case) for case in cases], float)
            if known_s is None:
                best_s = np.vstack([best_s, *(own.delays_s for own in runs.values())]).min(axis=0)
            for spec, own in runs.items():
                gap = gaps(own.delays_s, best_s).mean(axis=0)
                worst = percent(gap.max()) + f" ({cases[gap.argmax()].name})" * name_worst
                cells = percent(gap.mean()), worst, str((gap > MISS).sum()), duration(own.cpu_s)
                rows.append([f"{title} ({len(cases)})", f"`{spec}`", *cells])
    return Table(["Cases", "Solver", "Mean gap", "Worst", f"Over {MISS:.1%}", "CPU time"], rows)
