"""Atomic writes on systems that hold files, and exports at the antimeridian."""

import csv
import errno
import json
import os
from pathlib import Path

import pytest

from thz_gym import Decision, InputError, load_result, load_sites
from thz_gym.files import writing
from thz_gym.files.exports import save_csv, save_geojson, sites_to_json


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_PAUSES_S", (0, 0, 0))
    (tmp_path / "a.csv").write_text("old")
    return tmp_path / "a.csv"


@pytest.fixture
def refuse(monkeypatch):
    """Make a function fail as the system would, for its first calls."""

    def patch(owner, name, times=99, number=errno.EACCES):
        real, left = getattr(owner, name), iter(range(times))

        def refusing(first, *others, **keywords):
            for _ in left:
                raise OSError(number, os.strerror(number), None if name == "fsync" else str(first))
            return real(first, *others, **keywords)

        monkeypatch.setattr(owner, name, refusing)

    return patch


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "fault", [("replace", 3), ("replace", 1, errno.EBUSY), ("fsync", 99, errno.ENOTSUP)]
)
def test_a_passing_or_harmless_refusal_is_no_error(table, refuse, fault):
    refuse(os, *fault)
    writing.write_text(table, "new")
    assert contents(table.parent) == {"a.csv": "new"}


def test_a_file_that_stays_held_is_named_and_no_content_is_lost(table, refuse):
    refuse(os, "replace")
    for text, spare in (("new", "a.csv.new"), ("newer", "a.csv.new1")):
        with pytest.raises(InputError, match=rf"a\.csv: it is open.* in {spare}\. Close it"):
            writing.write_text(table, text)
    assert contents(table.parent) == {"a.csv": "old", "a.csv.new": "new", "a.csv.new1": "newer"}


def test_a_failed_write_names_the_real_file_even_if_the_draft_is_held(table, refuse):
    refuse(Path, "write_bytes", number=errno.ENOSPC)
    refuse(Path, "unlink")
    with pytest.raises(OSError, match=r"No space.*a\.csv'$"):
        writing.write_text(table, "new")
    assert table.read_text() == "old"


def test_a_held_file_is_found_before_the_work_on_windows_and_named_on_reading(
    table, refuse, monkeypatch
):
    monkeypatch.setattr(writing, "_ON_WINDOWS", True)
    writing.check_writable(table)
    assert contents(table.parent) == {"a.csv": "old"}
    refuse(Path, "open")
    with pytest.raises(InputError, match=r"a\.csv: it is open in another program"):
        writing.check_writable(table)
    with pytest.raises(PermissionError, match="close it"):
        load_result(table)


def test_names_that_windows_forbids_are_refused_there(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_ON_WINDOWS", True)
    for name in ("NUL", "con.csv", "aux/a.csv", "run 12:30.json", "a?.csv", "a./b", "a /b"):
        with pytest.raises(InputError, match="Windows forbids"):
            writing.write_text(tmp_path / name, "")
    for name in ("console.csv", "b/../com10.csv", ".hidden"):
        writing.write_text(tmp_path / name, "")
    assert set(contents(tmp_path)) == {"console.csv", "com10.csv", ".hidden"}


@pytest.mark.parametrize(
    ("iot_lon", "mec_lon", "lines"),
    [
        (179.999, -179.997, [[179.999, 10, 180, 10.001], [-180, 10.001, -179.997, 10.004]]),
        (180.003, 179.999, [[-179.997, 10, -180, 10.003], [180, 10.003, 179.999, 10.004]]),
        (180, -179.999, [[-180, 10, -179.999, 10.004]]),
        (-180, 180, [[180, 10, 180, 10.004]]),
        (359.999, 0.001, [[-0.001, 10, 0.001, 10.004]]),
    ],
)
def test_routes_are_cut_at_180_degrees_and_longitudes_are_in_range(
    tmp_path, iot_lon, mec_lon, lines
):
    iots, mecs, out = (tmp_path / name for name in ("iots", "mecs", "out"))
    iots.write_text(f"lat,lon\n10,{iot_lon}\n")
    mecs.write_text(f"lat,lon\n10.004,{mec_lon}\n")
    sites = load_sites(iots, mecs)
    result = sites.scenario(n_uavs=0), Decision([], [0], [-1], [0], [0]), sites
    save_geojson(out, *result)
    route = json.loads(out.read_text())["features"][1]["geometry"]
    assert route["type"] == ("MultiLineString" if lines[1:] else "LineString")
    found = route["coordinates"] if lines[1:] else [route["coordinates"]]
    assert [[*start, *end] for start, end in found] == [pytest.approx(x, abs=1e-9) for x in lines]
    save_csv(out, *result)
    (row,) = csv.DictReader(out.read_text().splitlines())
    assert -180 <= float(row["longitude"]) == sites_to_json(*result)["iot_lat_lon_deg"][0][1] <= 180
