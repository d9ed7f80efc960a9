"""Each node's own values in site tables and configs."""

import csv
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from logs import warnings_in
from thz_gym import InputError, Parameters, load_config, load_result, load_sites, samplers

IOTS, MECS = "x,y\n0,0\n30,5\n", "x,y\n9,9\n20,1\n"


@pytest.fixture
def sites(tmp_path):
    def read(iots=IOTS, mecs=MECS, **columns):
        for name, text in (("iots.csv", iots), ("mecs.csv", mecs)):
            (tmp_path / name).write_text(text, encoding="utf-8")
        return load_sites(tmp_path / "iots.csv", tmp_path / "mecs.csv", **columns)

    return read


def column(title, first=2, second=3):
    return f"x,y,{title}\n0,0,{first}\n30,5,{second}\n"


@pytest.mark.parametrize(
    ("title", "bits"),
    [
        ("task_bits", 1),
        ("Task size (bytes)", 8),
        ("task_size_kbit", 1e3),
        ("task size [kB]", 8e3),
        ("task_size_Mb", 1e6),
        ("taskSizeMB", 8e6),
        ("task size (MiB)", 8 * 2**20),
        ("Task size in megabytes", 8e6),
    ],
)
def test_a_task_size_is_read_in_its_unit(sites, title, bits, caplog):
    assert sites(column(title)).scenario().task_bits.tolist() == [2 * bits, 3 * bits]
    assert not warnings_in(caplog)


def test_servers_are_read_and_other_titles_can_be_named(sites, caplog):
    mecs = "x,y,computing_units,service rate (1/min)\n9,9,1,120\n20,1,4,180\n"
    scenario = sites(column("payload_kB"), mecs, iot_columns="task_bits=payload_kB").scenario()
    assert scenario.server_capacity_per_s == pytest.approx([2, 12])
    assert scenario.task_bits.tolist() == [16e3, 24e3]
    named = sites(mecs=column("cores"), mec_columns={"computing_units": "cores"})
    assert named.scenario().computing_units.tolist() == [2, 3] and not warnings_in(caplog)


@pytest.mark.parametrize(
    ("table", "title", "advice"),
    [
        ("iots", "task_size", "--iot-columns task_bits=3"),
        ("iots", "task_size_mb", "task_size (MB)"),
        ("iots", "task size (kb)", "task_size (MB)"),
        ("iots", "payload", "call it task_bits"),
        ("iots", "computing_units", "same for all IoTs"),
        ("mecs", "service_rate", "service_rate_per_s"),
        ("mecs", "cores", "--mec-columns computing_units=3"),
        ("mecs", "task_bits", "belongs in the IoTs' table"),
    ],
)
def test_a_column_that_only_looks_like_one_gets_a_warning(sites, table, title, advice, caplog):
    assert not sites(**{table: column(title)}).scenario().parameters.unequal
    assert f"{title!r} is ignored" in caplog.text and advice in caplog.text


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"iots": column("task_bits", second=0)}, "row 3.*a size must be above 0"),
        ({"iots": column("task_bits", second="")}, "row 3.*is empty"),
        ({"iots": column("task size (MB)", second="3 Mb")}, "not this column's unit"),
        ({"iots": column("data_mb"), "iot_columns": "task_bits=3"}, "unit 'mb' is not known"),
        ({"mecs": column("computing_units", second=2.5)}, "row 3.*must be whole"),
    ],
)
def test_a_bad_value_is_refused_with_its_place(sites, tables, message):
    with pytest.raises(InputError, match=message):
        sites(**tables)


def test_a_column_wins_over_a_setting_and_the_preset_draws_the_rest(sites, caplog):
    scenario = sites(column("task_bits")).scenario("unequal", task_bits=7)
    assert scenario.task_bits.tolist() == [2, 3] and np.ptp(scenario.service_rate_per_s) > 0
    assert "task_bits=7.0 is not used" in caplog.text.replace("=7 ", "=7.0 ")
    assert "task_bits_spread is not used" in caplog.text


def test_sites_that_are_drawn_from_a_pool_keep_their_values(sites):
    p, keywords = sites(column("task_bits"), column("computing_units")).pool("paper", n_mecs=1)
    env = gym.make("THzMEC-v0", parameters=p, sampler=partial(samplers.among_sites, **keywords))
    found = set()
    for seed in range(8):
        env.reset(seed=seed)
        scenario = env.unwrapped.scenario
        found.add((scenario.mec_xy_m[0, 0], *scenario.server_capacity_per_s, *scenario.task_bits))
    assert found == {(0, 8, 2, 3), (30, 12, 2, 3)}


def test_a_config_lists_the_nodes_and_the_outputs_show_them(sites, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sites(column("task_size_MB"))
    (tmp_path / "own.toml").write_text("n_mecs = 2\ncomputing_units = [1, 3]\n")
    assert Parameters(**load_config("own.toml")).computing_units == (1, 3)
    files = "--iots iots.csv --mecs mecs.csv --config own.toml --out r.json --csv r.csv"
    code, out, _ = cli("solve", "--solver", "nearest", *files.split())
    assert code == 0 and "Capacity/s" in out
    assert load_result("r.json").scenario.computing_units.tolist() == [1, 3]
    with (tmp_path / "r.csv").open(encoding="utf-8-sig") as file:
        assert [float(row["task_bits"]) for row in csv.DictReader(file)] == [16e6, 24e6]
