import csv
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import pdd_agent
import thz_bench
from runs import gone, wait_until
from thz_bench.experiments.chart import SplitAxes, ceiling_of
from thz_bench.experiments.figures import FIGURES
from thz_bench.experiments.study import Study
from thz_bench.suites.subject import subject_of
from thz_gym import Parameters, Scenario


@pytest.fixture
def reproduce(cli, tmp_path):
    def run(*arguments):
        code, _, err = cli("reproduce", "--quick", "--out", tmp_path, *arguments)
        assert code == 0, err
        return {
            path.stem: list(csv.DictReader(path.read_text().splitlines()))
            for path in tmp_path.glob("*.csv")
        }

    return run


def column(rows, name, **where):
    return [float(r[name]) for r in rows if all(r[k] == str(v) for k, v in where.items())]


def mean_delay_s(solver, **changes):
    p = Parameters.preset("tiny", **changes)
    solutions = [pdd_agent.solve(Scenario.sample(p, seed), solver, seed) for seed in (0, 1)]
    return np.mean([solution.mean_delay_s for solution in solutions])


def test_every_figure_comes_with_its_numbers(reproduce, tmp_path):
    tables = reproduce("--preset", "tiny", "--solver", "pdd", "--solver", "nearest")
    assert set(tables) == {path.stem for path in tmp_path.glob("*.png")} == set(FIGURES)
    assert json.loads((tmp_path / "power.json").read_text())["topologies"] == 2

    pdd_s = pytest.approx([mean_delay_s("pdd")])
    parts = [
        column(tables["breakdown"], k, solver="pdd") for k in ("communication_s", "computation_s")
    ]
    assert np.sum(parts, axis=0) == pdd_s
    assert column(tables["power"], "mean_delay_s", solver="pdd", iot_power_w=0.2) == pdd_s
    assert column(tables["convergence"], "violation", solver="pdd")[-1] <= 1e-3
    # 60% of two servers of 8/s, shared by five IoTs.
    at_60 = column(tables["traffic"], "mean_delay_s", solver="nearest", traffic_intensity=0.6)
    assert at_60 == pytest.approx([mean_delay_s("nearest", arrival_rate_per_s=1.92)])
    assert column(tables["frequency"], "base_frequency_hz")[-1] == 995e9
    assert len(tables["topology"]) == 5
    kept_s, free_s = (column(tables["deadline"], k) for k in ("mean_delay_s", "free_delay_s"))
    late, free_late = (column(tables["deadline"], k) for k in ("late_iots", "free_late_iots"))
    assert free_s[0] == pytest.approx(mean_delay_s("search"))
    assert kept_s[0] > free_s[0]
    assert late[0] < free_late[0]
    used = sum(sum(column(tables["utilisation"], part)) for part in ("direct", "relayed"))
    assert used == pytest.approx(5 * 1.2 / 8)

    # M/M/2 at half load: C = 1/3, so 1/150 s of waiting and 1/50 s of service.
    queue = column(tables["erlang"], "operation_s", computing_units=2, traffic_intensity=0.5)
    assert queue == pytest.approx([1 / 150 + 1 / 50])
    # Friis at one metre, where absorption takes 0.2%.
    snr = 2 * (299_792_458 / (4 * math.pi * 340.5e9)) ** 2 / (1e9 * 10**-20.4)
    first = tables["rate"][0]
    assert float(first["g"]) == pytest.approx(1 + snr, rel=0.003)
    assert float(first["rate_bit_per_s"]) == pytest.approx(1e9 * math.log2(float(first["g"])))


def test_any_parameter_sweeps_and_an_infeasible_point_is_a_noted_gap(reproduce, caplog):
    tables = reproduce("--preset", "tiny", "--solver", "nearest", "--sweep", "n_iots=4:20:3")
    (rows,) = tables.values()
    assert [row["n_iots"] for row in rows] == ["4", "12", "20"]
    assert float(rows[1]["mean_delay_s"]) == pytest.approx(mean_delay_s("nearest", n_iots=12))
    assert (rows[2]["mean_delay_s"], "capacity" in rows[2]["note"]) == ("", True)
    assert "gap at n_iots=20" in caplog.text


def test_workers_give_the_serial_delays():
    p = Parameters.preset("tiny")
    studies = (Study(subject_of(parameters=p), ["random"], range(3), jobs=jobs) for jobs in (1, 2))
    serial, spread = ([one.answer for one in study.leading()[0].flat] for study in studies)
    assert serial == spread and len(set(serial)) == 3


def test_workers_end_with_a_killed_command():
    script = (
        "import os; from thz_bench.runner.pools import process_pool; pool = process_pool(1);"
        "print(pool.submit(os.getpid).result(), flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=-1, stdout=-1, stderr=-3
    ) as command:
        worker = int(command.stdout.readline())
        assert not gone(worker)
        command.kill()
    wait_until(lambda: gone(worker))


def test_a_finished_figure_is_kept_unless_it_or_its_settings_changed(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("thz_bench.printing.PrintFigure.savefig", lambda _, to, **__: to.touch())

    def verb(values, *more):
        command = "reproduce", "--preset", "tiny", "--solver", "nearest", "--quick", "--out"
        return cli(*command, tmp_path, "--sweep", f"n_uavs={values}", *more)[1].split()[0]

    assert [verb("1"), verb("1"), verb("2"), verb("2", "--seed", 1)] == [
        "Wrote",
        "Kept",
        "Wrote",
        "Wrote",
    ]
    (tmp_path / "sweep-n_uavs.csv").write_text("of a run that was killed")
    assert verb("2", "--seed", 1) == "Wrote"
    about = json.loads((tmp_path / "sweep-n_uavs.json").read_text())
    assert (about["sweep"], about["settings"]["search"]["moves"]) == ([2], None)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("huge_s", [30.0, 1e8, 1e300])
def test_a_huge_delay_is_shown_and_flattens_nothing(huge_s):
    values = np.array([[4.0, 5.0, np.nan], [4.5, 6.0, 7.0], [huge_s, huge_s, huge_s]])
    figure = Figure()
    axes = SplitAxes(figure, figure.add_gridspec()[0], values, ceiling_of(values))
    for series in values:
        axes.plot(np.arange(3.0), series)
    figure.draw_without_rendering()
    assert axes.main.get_ylim() == pytest.approx((4, 7), abs=0.5)
    low, high = axes.strip.get_ylim()
    assert all(low < height < high for height in axes.strip.get_lines()[-1].get_ydata())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--figure", "trafic"), "Did you mean 'traffic'"),
        (("--sweep", "n_uav=1,2"), "Did you mean 'n_uavs'"),
        (("--sweep", "n_uavs"), "name=1,2,5"),
        (("--sweep", "n_uavs=1:2"), "first:last:count"),
        (("--sweep", "n_uavs=1,2.5"), "n_uavs is 2.5"),
        (("--sweep", "n_iots=30,40"), "No point"),
        (("--sweep", "n_uavs=1", "--sweep", "n_uavs=2"), "swept twice"),
        (("--solver", "pd"), "Unknown solver"),
        (("--format", "doc"), "end its name"),
        (("--set", "n_iots=25"), "capacity"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, arguments, message):
    code, _, err = cli("reproduce", "--quick", "--out", tmp_path, *arguments)
    assert (code, message in err, list(tmp_path.iterdir())) == (2, True, [])


def test_the_journals_figures_draw_both_readings(reproduce):
    figures = "--figure", "scale", "--figure", "bands"
    tables = reproduce("--preset", "tiny", "--solver", "nearest", *figures)
    wide = {"n_iots": 15, "computing_units": 6, "n_uavs": 4}
    for reading, width_hz in (("same width", 1e9), ("same spectrum", 1e9 / 3)):
        found_s = column(tables["scale"], "mean_delay_s", reading=reading, **wide)
        assert found_s == pytest.approx([mean_delay_s("nearest", bandwidth_hz=width_hz, **wide)])
    found_s = column(tables["bands"], "mean_delay_s", reading="same spectrum", n_bands=10)
    assert found_s == pytest.approx([mean_delay_s("nearest", n_bands=10, bandwidth_hz=5e8)])


def test_a_point_that_no_solver_can_serve_is_left_to_the_table():
    values = 3e11, 3.4e11, 5.5e11
    figure = thz_bench.figures.sweep(["nearest"], "base_frequency_hz", values, topologies=1)
    assert len(figure.data) == 3 and figure.data[2]["mean_delay_s"] > 1e30
    assert len(figure.axes[0].lines[0].get_xdata()) == 2
    assert "Not drawn: 550" in figure.caption and figure.axes[0].get_xlabel().endswith("(GHz)")
