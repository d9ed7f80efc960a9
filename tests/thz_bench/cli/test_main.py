"""The command line itself: its version, its lists, and whose fault an error is."""

import io
import json
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

import pdd_agent
import thz_gym
from pdd_agent.agents.rules import RULES
from thz_bench.cli import options, solving
from thz_bench.cli.main import main
from thz_bench.experiments.figures import ALL_FIGURES
from thz_bench.suites import SUITES
from thz_gym.files.absorption_units import HZ_IN, PER_M_IN


def test_the_version(cli):
    code, out, _ = cli("--version")
    assert code == 0 and out.startswith(f"thz-gym {thz_gym.__version__}\n")


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("bench", [*SUITES, *pdd_agent.SOLVERS, *RULES]),
        ("solve", [*thz_gym.PRESETS, *pdd_agent.SOLVERS, *HZ_IN, *PER_M_IN]),
        ("reproduce", [*thz_gym.PRESETS, *pdd_agent.SOLVERS, *ALL_FIGURES]),
        ("animate", [*pdd_agent.SOLVERS, *RULES]),
    ],
)
def test_help_lists_what_the_registries_hold(command, names, cli):
    text = re.sub(r"-\n\s+", "-", cli(command, "--help")[1])
    assert set(names) <= set(re.findall(r"[\w/-]+", text))


def test_a_registry_that_is_no_literal_is_imported():
    assert options.constant("thz_bench.experiments.figures", "ALL_FIGURES") is ALL_FIGURES


def test_redirected_output_may_name_a_file_outside_its_code_page(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    path = tmp_path / "\u0142.json"
    with pytest.raises(SystemExit) as ended:
        main(["solve", "--preset", "tiny", "--solver", "multistart", "--out", str(path)])
    assert not ended.value.code and rb"\u0142.json" in sys.stdout.buffer.getvalue()
    result = json.loads(path.read_text("utf-8"))
    assert result["settings"] == pdd_agent.registry.options_of("multistart")
    assert result["code"].startswith(f"{thz_gym.__version__}+")


def test_where_names_ignore_case_an_output_does_not_replace_an_input(tmp_path, monkeypatch):
    monkeypatch.setattr(solving, "sys", SimpleNamespace(platform="darwin"))
    with pytest.raises(thz_gym.InputError, match="also an input"):
        solving.Outputs(None, tmp_path / "IoTs.csv", None, None).check(
            [tmp_path / "iots.csv"], None
        )


def test_the_lists_name_everything_and_fit_a_terminal(cli):
    code, out, _ = cli("list")
    rows = {line.split()[0]: line.split() for line in out.splitlines() if line[:1].strip()}
    assert code == 0 and max(map(len, out.splitlines())) <= 100
    assert {*pdd_agent.SOLVERS, *thz_gym.PRESETS, *dict(thz_gym.Parameters())} <= set(rows)
    assert rows["noise_dbm_per_hz"][1:3] == ["-174", "dBm/Hz"]
    assert "n_iots" not in cli("list", "solvers")[1]


def test_a_bug_keeps_its_traceback(cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # So that this file is not the user's.
    monkeypatch.setattr(
        "thz_bench.cli.solving.solve_quietly", lambda *_, **__: int("not the user's fault")
    )
    with pytest.raises(ValueError, match="bug in thz-gym"):
        cli("solve", "--solver", "nearest")


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ("n_uavs=100000 area_m=1000", "1,000 UAVs"),
        ("n_iots=100000 n_mecs=100000 bandwidth_hz=1e6", "pairs of IoT and server"),
        ("computing_units=100000", "10,000 computing units"),
    ],
)
@pytest.mark.parametrize("options", ["--solver nearest", "--bound"])
def test_a_huge_problem_is_refused_with_its_limit(cli, settings, limit, options):
    code, _, err = cli("solve", *options.split(), *(f"--set={one}" for one in settings.split()))
    assert code == 2 and limit in err


def test_after_compile_nothing_is_left_to_compile(cli):
    assert cli("compile")[0] == 0
    code = """
import gymnasium as gym, pdd_agent, thz_gym
from thz_gym.compiled import codegen
codegen.Entry.compile = None
scenario = thz_gym.Scenario.sample(thz_gym.Parameters.preset("mixed"), 5)
pdd_agent.solve(scenario), pdd_agent.lower_bound(scenario, 0.2)
envs = gym.make_vec("THzMEC-Mobile-v0", 4, info="arrays")
envs.reset(), envs.step(envs.action_space.sample())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
