import csv
import json
import re
import time

import numpy as np
import pytest

import pdd_agent
from scenarios import CASES
from thz_bench import progress
from thz_bench.cli.summary import bound_line
from thz_gym import Parameters, Scenario, load_result

QUICK = ("solve", "--solver", "nearest")
IOTS = "name,lat,lon\n=1+1,-37.8100,144.9600\nCafé,-37.8120,144.9630\nGate,-37.81101,144.961\n"
MECS = "Name;Latitude;Longitude\n[red]Hall;-37,811;144,961\n"
SITES = ("--iots", "iots.csv", "--mecs", "mecs.csv")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "iots.csv").write_text(IOTS, encoding="utf-8")
    (tmp_path / "mecs.csv").write_text(MECS)
    return tmp_path


def test_json_is_the_result_file_and_matches_python(cli, folder):
    code, out, _ = cli(*QUICK, "--preset", "mixed", "--seed", 3, "--json", "--out", "new/a.json")
    scenario = Scenario.sample(Parameters.preset("mixed"), seed=3)
    assert code == 0
    assert json.loads(out) == json.loads((folder / "new/a.json").read_text())
    result = load_result("new/a.json")
    assert result.scenario == scenario
    assert result.decision == pdd_agent.solve(scenario, "nearest", seed=3).decision
    assert {"solver", "seconds", "converged", "versions", "hardware"} <= set(result.extra)


def test_set_wins_over_config_and_that_over_the_preset_before_any_check(cli, folder):
    (folder / "a.toml").write_text("n_uavs = -4\nn_mecs = 3\nn_bands = 4\n")
    changes = ("--set", "n_uavs=1", "--set", "n_iots = 4")
    _, out, _ = cli(*QUICK, "--preset", "tiny", "--config", "a.toml", *changes, "--json")
    p = json.loads(out)["scenario"]["parameters"]
    assert [p[k] for k in ("n_uavs", "n_mecs", "n_iots", "n_bands", "area_m")] == [1, 3, 4, 4, 200]
    assert "a.toml: n_uavs is -4" in cli(*QUICK, "--config", "a.toml")[2]


def test_results_use_the_users_names_and_coordinates(cli, folder):
    files = ("--out", "a.json", "--csv", "a.csv", "--geojson", "a.geojson", "--plot", "a.png")
    code, out, _ = cli(*QUICK, *SITES, *files)
    result = load_result("a.json")
    assert (code, "[red]Hall" in out) == (0, True)
    assert result.extra["sites"]["iot_names"] == ["=1+1", "Café", "Gate"]
    rows = list(csv.DictReader((folder / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [row["name"] for row in rows] == ["'=1+1", "Café", "Gate"]
    assert [rows[1][key] for key in ("latitude", "mec_name")] == ["-37.812", "[red]Hall"]
    assert [row["relay_latitude"] == "" for row in rows] == [False, False, True]
    assert np.mean([float(row["delay_s"]) for row in rows]) == pytest.approx(result.mean_delay_s)
    features = json.loads((folder / "a.geojson").read_text())["features"]
    routes = [f["geometry"]["coordinates"] for f in features if f["properties"]["kind"] == "route"]
    relay = [float(rows[1]["relay_longitude"]), float(rows[1]["relay_latitude"])]
    assert routes[1] == [[144.963, -37.812], relay, [144.961, -37.811]]
    assert relay == pytest.approx([144.962, -37.8115], abs=0.002)
    assert len(features) == 3 + 3 + 1 + 3
    assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_result_with_a_table_past_1_thz_scores_without_the_table(cli, folder):
    (folder / "k.txt").write_text("30 1e-23\n50 1e-23\n")
    table = ("--absorption", "k.txt", "--frequency-unit", "cm-1")
    table += ("--absorption-unit", "cm2/molecule", "--mole-fraction", 0.01)
    assert "never extrapolated" in cli(*QUICK, *table)[2]
    air = ("--set", "temperature_k=273.15", "--set", "base_frequency_hz=1.2e12")
    assert cli(*QUICK, *table, *air, "--out", "a.json")[0] == 0
    (folder / "k.txt").unlink()
    assert cli("score", "a.json")[0] == 0
    used = load_result("a.json").scenario.parameters.absorption.absorption_per_m
    assert used == pytest.approx([2.68678e-4] * 20, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--set", "n_uav=2"), "Did you mean 'n_uavs'"),
        (("--set", "n_uavs"), "name=value"),
        (("--set", "uav_power_w=nan"), "finite"),
        (("--set", "n_iots=25"), "capacity"),
        (("--preset", "small"), "Unknown preset"),
        (("--solver", "pddplus"), "Did you mean 'pdd-plus'"),
        (("--restarts", 2), "nearest takes no --restarts"),
        (("--bound-seconds", -1), "from 0 up"),
        (("--iots", "iots.csv"), "go together"),
        (("--iots", "none.csv", "--mecs", "mecs.csv"), "none.csv: No such file"),
        (("--absorption", "k.txt"), "never guessed"),
        (("--mole-fraction", 0.1), "Add --absorption"),
        (("--out", "."), "not a regular file"),
        (("--out", "iots.csv/a.json"), "Cannot write"),
        (("--out", "a.csv"), "use --csv"),
        (("--plot", "map.doc"), "end its name"),
        (("--geojson", "a.geojson"), "needs site tables with latitude"),
        (("--out", "a", "--csv", "a"), "also --out"),
        ((*SITES, "--csv", "iots.csv"), "also an input"),
    ],
)
def test_bad_input_is_one_line_before_any_solving(cli, folder, arguments, message):
    code, out, err = cli(*QUICK, *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert sorted(path.name for path in folder.iterdir()) == ["iots.csv", "mecs.csv"]


def test_the_bound_is_printed_and_stored(cli):
    _, out, _ = cli(*QUICK, "--preset", "tiny", "--bound-seconds", 1e6, "--out", "a.json")
    result = load_result("a.json")
    gap = 100 * (result.mean_delay_s / result.extra["lower_bound_s"] - 1)
    assert (
        0 < gap <= float(re.search(r"at most (\S+)% above the optimum", out)[1]) < gap * 1.01 + 0.01
    )


@pytest.mark.parametrize(
    ("delay_s", "bound_s", "text"),
    [
        (1.010001, 1.0, "1 s, so this is at most 1.01% above"),
        (2.0, 2.0, "at most 0.00% above"),
        (2.0, 1.9999999, "1.99999 s, so this is at most 0.01% above"),
        (1e300, 3.0, "at most 3.334e+301% above"),
        (2.0, 0.0, "too low to limit the gap"),
    ],
)
def test_rounding_keeps_the_bounds_claim_true(delay_s, bound_s, text):
    assert text in bound_line(delay_s, bound_s)


def test_a_solver_that_did_not_converge_is_reported(cli, caplog, monkeypatch):
    case = load_result(CASES[0])
    stalled = pdd_agent.Solution("nearest", case.decision, case.mean_delay_s, 0.0, False, ())
    monkeypatch.setattr(Scenario, "sample", lambda *_: case.scenario)
    monkeypatch.setattr("thz_bench.cli.solving.solve_quietly", lambda *_: stalled)
    assert "did not converge" in cli(*QUICK)[1]
    assert "nearest did not converge" in caplog.text


def test_a_deadline_is_reported_as_met_missed_or_ignored(cli, caplog):
    tiny = ("solve", "--preset", "tiny", "--set")
    assert "Deadline    99 s, met by all" in cli(*tiny, "deadline_s=99", "--solver", "search")[1]
    assert "deadline" not in caplog.text
    assert "5 of 5 IoTs late" in cli(*tiny, "deadline_s=0.26", "--solver", "search")[1]
    assert "found no decision that meets deadline_s" in caplog.text
    assert "ignores the deadline" in cli(*tiny, "deadline_s=99", "--solver", "nearest")[1]
    result = json.loads(cli(*tiny, "deadline_s=0.26", "--solver", "nearest", "--json")[1])
    assert (result["late_iots"], result["ignored_deadline"]) == (5, True)


def test_progress_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_S", 0.01)
    monkeypatch.setattr(progress, "_BETWEEN_LINES_S", 0.01)
    out = err = ""
    with progress.progress("search") as report:
        report(0.4)
        while "search: 40% done" not in out + err:
            time.sleep(0.01)
            out, err = (a + b for a, b in zip((out, err), capsys.readouterr(), strict=True))
    assert out == ""
