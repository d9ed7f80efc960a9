"""`solve` and `score` on files that are easy to misread."""

import re
from pathlib import Path

import pytest

from logs import warnings_in

FAULTS = Path(__file__).parents[2] / "fixtures" / "faults"
WAVENUMBERS = "--frequency-unit 1/cm --absorption-unit 1/cm"
DECIBELS = "--frequency-unit GHz --absorption-unit dB/km"
FAR = "--iots far_iots.csv --mecs servers_xy.csv --set n_uavs=1"


@pytest.fixture
def solve(cli, monkeypatch):
    monkeypatch.chdir(FAULTS)
    return lambda line, *more: cli("solve", "--solver", "nearest", *line.split(), *more)


@pytest.mark.parametrize(
    ("line", "delay_s"),
    [
        (f"--absorption hapi_tab.txt {WAVENUMBERS} --mole-fraction 0.0098", 7.24305),
        (f"--absorption hapi_header.csv {WAVENUMBERS} --mole-fraction 0.0098", 7.24305),
        ("--absorption spectraplot_like.csv --frequency-unit 1/cm --absorption-unit 1/m", 7.24305),
        (f"--absorption k_oxygen_water_total.csv {DECIBELS}", 7.26527),
        (f"--absorption k_oxygen_water_total.csv {DECIBELS} --absorption-columns k=4", 7.26527),
        (f"--absorption k_space_header.txt {DECIBELS}", 7.26527),
        ("--absorption k_rounded_far.txt --frequency-unit Hz --absorption-unit 1/m", 7.24201),
    ],
)
def test_a_table_gives_the_right_delay_without_a_warning(solve, caplog, line, delay_s):
    assert f"Mean delay  {delay_s} s" in solve(line)[1]
    assert not warnings_in(caplog)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (f"--absorption hapi_tab.txt {WAVENUMBERS}", "102 times.*--mole-fraction 0.0098"),
        (f"--absorption hapi_header.csv {WAVENUMBERS}", "102 times.*--mole-fraction 0.0098"),
        (f"--absorption spectraplot_like.csv {WAVENUMBERS}", "100 times.*absorbance.*1/m would"),
        (f"--absorption k_oxygen_water_total.csv {DECIBELS} --absorption-columns k=2", "one gas"),
        ("--iots trace_long.csv --mecs servers_xy.csv", "'a' stands in 3 rows"),
        ("--iots ue_prefix.csv --mecs servers_capacity.csv", "'service_rate' is ignored"),
        (
            "--iots task_columns_iots.csv --mecs servers.csv",
            "(?s)'data_MB' is ignored.*task_bits.*'cycles' is ignored.*service_rate_per_s",
        ),
        (
            "--iots trace_no_header.txt --iot-columns latitude=4,longitude=3 --mecs servers.csv",
            "may be a trace of movement",
        ),
        (FAR, "2 of 3 links are out of reach.*'Farm B' to server 'Depot'.*'Farm C'"),
    ],
)
def test_a_doubtful_file_is_solved_with_a_warning(solve, caplog, line, warning):
    assert solve(line)[0] == 0
    assert re.search(warning, caplog.text)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "--absorption k_space_header.txt --frequency-unit GHz --absorption-unit 1/m",
            "row 1, column 2: the header says db/km, but the unit given is 1/m",
        ),
        (
            "--absorption k_rounded_far.txt --frequency-unit Hz --absorption-unit 1/m "
            "--set base_frequency_hz=1e12",
            "row 5, column 1: frequency .* given before.*sub-band at 1000.5 GHz",
        ),
        ("--iots devices.csv --mecs strays.csv", "row 4.*row 6.*row 8"),
        ("--iots matlab_ascii.txt --mecs servers_xy.csv", "no header.*--iot-columns"),
        ("--iots mixed_geometry.geojson --mecs servers.csv", "3 of 5 features.*feature 1, 2, 4"),
        (
            "--iots town_iots.csv --mecs national_servers.csv",
            "^(?!.*town).*servers.csv, row 3.*row 8",
        ),
        (
            "--iots national_servers.csv --mecs town_iots.csv",
            "^(?!.*town).*servers.csv, row 3.*row 8",
        ),
        (
            "--iots preamble.plt --iot-columns latitude=1,longitude=2 --mecs servers.csv",
            "delete the title rows 1 to 6",
        ),
        ("--iot-columns x,y", "Add --iots"),
        ("--absorption-columns k=2", "Add --absorption"),
    ],
)
def test_a_faulty_file_is_refused_in_one_line(solve, line, message):
    code, _, err = solve(line)
    assert (code, err.count("\n")) == (2, 1)
    assert re.search(message, err)


@pytest.mark.parametrize(
    ("line", "stored"),
    [
        ("--iots ue_prefix.csv --mecs servers_xy.csv", '"iot_xy_m": [[12.0, 40.0], [112.0, 80.0]]'),
        (
            "--iots servers_xy.csv --mecs matlab_ascii.txt --mec-columns x=1,y=2",
            '"mec_xy_m": [[12.0, 40.0], [112.0, 80.0]]',
        ),
        (
            "--iots matlab_ascii.txt --mecs servers_xy.csv --iot-columns y,x",
            '"iot_xy_m": [[40.0, 12.0], [80.0, 112.0]]',
        ),
        (
            "--iots devices.csv --mecs masts.geojson",
            '"mec_lat_lon_deg": [[47.377, 8.541], [47.3762, 8.5421]]',
        ),
    ],
)
def test_sites_are_read(solve, caplog, line, stored):
    assert stored in solve(line, "--json")[1]
    assert not warnings_in(caplog)


def test_score_warns_as_solve_does_and_the_advice_works(solve, cli, caplog, tmp_path):
    solve(FAR, "--out", tmp_path / "a.json")
    assert cli("score", tmp_path / "a.json")[0] == 0
    from_solve, from_score = warnings_in(caplog)
    assert from_solve == from_score
    caplog.clear()
    assert solve(FAR, "--set", re.search(r"With (\S+),", from_solve)[1])[0] == 0
    assert not warnings_in(caplog)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", "n_uavs" + ".a" * 1500 + " = 1"),
        ("a.toml", "[" + "parameters." * 1500 + "a]"),
        ("a.toml", "n_uavs = {" + "a." * 1500 + "a = 1}"),
        ("a.toml", "n_uavs = " + "[" * 1500 + "]" * 1500),
        ("a.json", '{"parameters": ' * 1500 + "1" + "}" * 1500),
        ("a.json", '{"parameters": ' * 600 + "1" + "}" * 600),
    ],
    ids=range(6),
)
def test_deep_nesting_is_one_line(cli, tmp_path, name, text):
    path = tmp_path / name
    path.write_text(text)
    others = [("score", path), ("solve", "--iots", path, "--mecs", path)] * name.endswith("json")
    for arguments in [("solve", "--config", path), *others]:
        code, _, err = cli(*arguments)
        assert (code, err.count("\n"), "nested too deeply" in err) == (2, 1, True)
