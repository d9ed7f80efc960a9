"""The gap and CPU time of PDD and the baselines: their figures in docs/solvers.md.

It also runs on an earlier release: put that on PYTHONPATH, and start Python with -P.
"""

import time
from functools import partial
from typing import Annotated

import numpy as np
import typer

from pdd_agent import solve
from thz_bench.runner.entry import parse_entry
from thz_bench.suites import load_suite
from thz_gym import Parameters, Scenario

METHODS = ("pdd", "uo", "uao", "nr-sca", "uo-guao", "bcd-sca", "de", "mg", "lao")
NEARLY_FULL = Parameters(arrival_spread=0.5, arrival_rate_per_s=1.52)  # 95% of the capacity
FRESH_SEED = 8_000_000  # Past the topologies on which any constant was picked.
_SIZES = ((8, 3, 2), (12, 3, 3), (20, 4, 3))  # IoTs, servers, UAVs


def _across_a_water_line(seed: int) -> Scenario:
    """8, 12 or 20 IoTs, whose sub-bands cross the absorption line at 380 GHz or at 448 GHz."""
    rng, (n_iots, n_mecs, n_uavs) = np.random.default_rng(seed), _SIZES[seed % len(_SIZES)]
    p = Parameters(
        n_iots=n_iots,
        n_mecs=n_mecs,
        n_uavs=n_uavs,
        area_m=100 * n_mecs,
        base_frequency_hz=rng.choice([380e9, 448e9]) - rng.uniform(4e9, 14e9),
        bandwidth_hz=rng.uniform(1e9, 3e9),
    )
    return Scenario.sample(p, seed)


SAMPLED = {"nearly-full": partial(Scenario.sample, NEARLY_FULL), "water-line": _across_a_water_line}


def _cases(name: str, count: int) -> list[tuple[Scenario, float]]:
    if name not in SAMPLED:
        cases = load_suite(name).cases[:count]
        return [(case.scenario, case.best_known_s or np.nan) for case in cases]
    scenarios = [SAMPLED[name](FRESH_SEED + at) for at in range(count)]
    return [(scenario, solve(scenario, "search").mean_delay_s) for scenario in scenarios]


def main(
    suite: str, specs: Annotated[list[str] | None, typer.Argument()] = None, cases: int = 50
) -> None:
    """Solve a static suite, `nearly-full` or `water-line`, with solvers such as pdd:starts=spread.

    A gap is to the best known, or on those two to the best of `search` and these solvers.
    """
    scenarios, best_s = zip(*_cases(suite, cases), strict=True)
    rows = {}
    for spec in specs or METHODS:
        entry = parse_entry(spec, "solver")
        solve(Scenario.sample(NEARLY_FULL, 0), entry.target)  # Loads the kernels.
        started_s = time.process_time()
        found = [solve(scenario, entry.target, **entry.options) for scenario in scenarios]
        rows[spec] = found, (time.process_time() - started_s) / len(found)
    delays_s = {spec: [one.mean_delay_s for one in found] for spec, (found, _) in rows.items()}
    least_s = np.min([best_s, *delays_s.values()], axis=0) if suite in SAMPLED else best_s
    for spec, (found, cpu_s) in rows.items():
        gap = 100 * (np.array(delays_s[spec]) / least_s - 1)
        print(
            f"{spec}: mean {gap.mean():+.3g}%, median {np.median(gap):+.3g}%, worst "
            f"{gap.max():+.3g}%; {sum(bool(one.converged) for one in found)} of {len(found)} "
            f"converged; CPU {cpu_s:.3g} s per case"
        )


if __name__ == "__main__":
    typer.run(main)
