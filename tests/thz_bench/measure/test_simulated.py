import numpy as np
import pytest

import pdd_agent
from thz_bench.leaderboard.collect import collect
from thz_bench.measure.simulated import row_of, simulated
from thz_bench.problems.playing import TEST_SEED
from thz_bench.suites import load_suite
from thz_gym import InputError, save_result, simulate


def test_entries_are_ranked_by_formula_and_by_simulation(tmp_path):
    cases = load_suite("beamformed").cases
    for case in cases:
        for name, decision in (
            ("best|*", case.best_known_decision),
            ("random", pdd_agent.solve(case.scenario, "random").decision),
        ):
            save_result(
                tmp_path / f"{name[0]}{case.name}.json", case.scenario, decision, solver=name
            )
    best, random = str(simulated([tmp_path], "beamformed", 100, None)).splitlines()[2:]
    assert [row[0] for row in simulated([tmp_path], entries=["random"]).rows] == ["random"]
    assert best.startswith(r"| best\|\*") and best.count("(1)") == 2 and "unstable" in random

    row = row_of(collect([tmp_path]).suites["beamformed"][0], 100)
    runs = [
        simulate(c.scenario, c.best_known_decision, 100, k) for k, c in enumerate(cases, TEST_SEED)
    ]
    assert row.simulated_s == pytest.approx(np.mean([run.mean_delay_s for run in runs]))
    with pytest.raises(InputError, match="every case of paper"):
        simulated([tmp_path], "paper", 100)
