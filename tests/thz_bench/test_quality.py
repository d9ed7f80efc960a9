from pathlib import Path

import pytest

from thz_bench.measure.checkout import checkouts
from thz_bench.measure.regimes import REGIMES, draw_case
from thz_gym import InputError, Parameters, Scenario


def test_successive_seeds_pair_every_regime_with_every_size():
    cases = [draw_case(seed) for seed in range(4 * len(REGIMES))]
    assert len({(name, s.parameters.n_iots) for name, s in cases}) == len(cases)


def test_a_second_checkout_gives_its_own_answers(tmp_path):
    for package in ("pdd_agent", "thz_gym/files"):
        (tmp_path / package).mkdir(parents=True)
    files = {
        "pdd_agent/registry.py": "",
        "pdd_agent/__init__.py": "from types import SimpleNamespace as Found\n"
        "def solve(scenario, solver, moves): return Found(mean_delay_s=moves)",
        "thz_gym/__init__.py": "",
        "thz_gym/files/results.py": "scenario_from_json = dict",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    scenario = Scenario.sample(Parameters.preset("tiny"), 0)
    with checkouts(tmp_path) as codes:
        assert codes["baseline"](scenario, "search", {"moves": 77}).delay_s == 77
        assert codes["now"](scenario, "search", {"moves": 77}).delay_s < 10
        with pytest.raises(InputError, match="failed"):
            codes["baseline"](scenario, "search", {})
    with pytest.raises(InputError, match="no checkout"), checkouts(Path("nowhere")):
        pass
