import re
import zipfile

import numpy as np
import openpyxl
import pytest

from thz_gym import Parameters, Scenario, load_scenario, load_sites

CLEAN = "name,x,y,rate\nCafé Süd,-120.5,1340.25,1.2\nPump,1250.75,-20,0.8\nWell,15,75.5,1\n"
NAMES = ("Café Süd", "Pump", "Well")
XY_M = [[-120.5, 1340.25], [1250.75, -20], [15, 75.5]]
RATES = [1.2, 0.8, 1.0]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]
DEGREES = "lat,lon\n-37.81,144.96\n-37.812,144.963\n"


@pytest.fixture
def files(tmp_path):
    def write(iots, mecs="x,y\n0,0\n"):
        paths = tmp_path / "iots.csv", tmp_path / "mecs.csv"
        for path, content in zip(paths, (iots, mecs), strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return paths

    return write


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1340", "1.340").replace("1250", "1.250"),
    "thousands commas": CLEAN.replace("1340.25", '"1,340.25"'),
    "sep line": "sep=;\n" + SEMICOLONS,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "title": "Survey of x and y\nMade on,2024-05-01\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n  \n"),
    "comments": "# " + CLEAN.replace("Pump", "# moved in May\nPump"),
    "header case": " Device Name , X (m),Y [m] ,Arrival Rate (1/s)\n" + BODY,
    "header in code": "iotName,pos_x,y_m,arrival_rate_per_s\n" + BODY,
    "units row": "name,x,y,rate\n,m,m,1/s\n" + BODY,
    "units in cells": CLEAN.replace("-20", "−20 m"),
    "other columns": CLEAN.replace("\n", ",7,average\n").replace("7,average", "x error,signal", 1),
    "trailing separator": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(files, form):
    iots = load_sites(*files(FORMS[form])).iots
    assert (iots.names, iots.coordinates.tolist(), iots.rate_per_s.tolist()) == (NAMES, XY_M, RATES)


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("cp1252", "Größe 5 m²"),
        ("cp1250", "Łódź"),
        ("cp1251", "Датчик Юг"),
        ("cp932", "東京センサー"),
        ("cp949", "서울역"),
        ("gbk", "北京站"),
    ],
)
def test_a_code_page_is_recognised_and_reported(files, caplog, page, name):
    assert load_sites(*files(f"name,x,y\n{name},1,2\n".encode(page))).iots.names == (name,)
    assert "iots.csv is not UTF-8" in caplog.text


def test_a_stated_encoding_is_used_without_a_warning(files, caplog):
    paths = files("name,x,y\nΑθήνα,1,2\n".encode("cp1253"))
    assert load_sites(*paths, encoding="cp1253").iots.names == ("Αθήνα",)
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n\n3,\n", "row 4, column 2 ('y'): it is empty"),
        ("x,y\n1,2\n3\n", "row 3, column 2 ('y'): it is empty"),
        ("x,y\nnan,2\n", "row 2, column 1 ('x'): 'nan' is not a finite number"),
        ("x,y\n1e999,2\n", "row 2, column 1 ('x')"),
        ("x,y\n1,2\n#N/A,\n", "row 3, column 1 ('x')"),
        ("1,2\n3,4\n", "row 1, column 1: no header"),
        ("name,x\nA,2\n", "row 1, column 2 ('x'): there is x but no column for y"),
        ("x,y,X (m)\n1,2,3\n", "row 1, column 3 ('X (m)'): this and column 1"),
        ("x (miles),y\n1,2\n", "the unit 'miles' is not known"),
        ("x,y\n1 km,2\n", "row 2, column 1 ('x'): 'km' is not this column's unit"),
        ("x,y\n1,5,2,5\n", "row 2, column 3: the row has 4 cells"),
        ("x,y,note\n1,2,\n1,5,2,\n", "row 3, column 4: the row has 4 cells"),
        ('name,x,y\n"A,1,2\nB",3,4\n', "row 2, column 1: a quote opens"),
        ('x,y,note\n1,2,"big\n3,4,small\n', "row 2, column 3: a quote opens"),
        ("name,x,y\nA,1,2\nTotal,1,2\n", "row 3, column 1: 'Total' looks like a summary"),
        ("1,2\nx,y\n3,4\n", "row 1, column 1 ('x'): a site stands above the header"),
        ("x,y\n1,2\nx,y\n3,4\n", "row 3, column 1 ('x')"),
        ("x,y,rate\n1,2,0\n", "row 2, column 3 ('rate'): it is 0"),
        ("x,y,rate\n1,2,1\n3,4,\n", "row 3, column 3 ('rate'): it is empty"),
        ("x;y\n950;1.250\n", "row 2, column 2 ('y'): '1.250' could be 1.25 or 1250"),
        ("x;y\n9,5;1.250\n", "row 2, column 2 ('y'): '1.250' could be"),
        ("x,y\n", "no sites below"),
        ("\n", "is empty"),
        (b"\xd0\xcf\x11\xe0 an xls", "old or password-protected Excel"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        ("name,x,y\néééééé,1,2\n".encode() + b"\xe9,3,4\n", "line 3: byte 0xe9"),
        (DEGREES, "gives latitude and longitude. Use one kind"),
    ],
)
def test_a_fault_is_named_with_its_place(files, content, message):
    with pytest.raises(ValueError, match=r"iots\.csv.*" + re.escape(message)):
        load_sites(*files(content))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("144.96,-37.81", r"row 4, column 1 \('lat'\).*swapped"),
        ("37.81,144.96", r"row 4, column 1 \('lat'\).*over 100 km"),
        ("0,0", r"row 4, column 2 \('lon'\).*over 100 km"),
        ("37.81 E,144.96", r"row 4, column 1 \('lat'\).*not a latitude"),
    ],
)
def test_a_wrong_degree_is_named_with_its_place(files, row, message):
    with pytest.raises(ValueError, match=message):
        load_sites(*files(f"{DEGREES}{row}\n", DEGREES))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("X,Y\n144.96,-37.81\n144.97,-37.82\n", "If they are degrees"),
        ("x,y,data rate\n1,2,3\n", "'data rate' is ignored"),
        ("x,y,rate (Mbps)\n1,2,3\n", "'rate (Mbps)' is ignored"),
        ("x,y,rate\n1,2,\n", "('rate') is empty"),
        ("x;y\n1.250;2.125\n", "It was read as the first"),
        ("name,x,y\n#old,1,2\n", "starts with #"),
        ("name,x,y,z\nA,1,2\n", "ends early"),
        ("x,y\n-,-\n1,2\n", "only dashes"),
    ],
)
def test_a_doubtful_reading_is_reported(files, caplog, content, warning):
    load_sites(*files(content))
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("content", "decimal", "xy_m"),
    [
        ("x;y\n950;1.250\n", ",", [950, 1250]),
        ("x;y\n950;1.250\n", ".", [950, 1.25]),
        ("x;y\n950;1,250\n", None, [950, 1.25]),
        ('x,y\n"1,000.5","1,250"\n', None, [1000.5, 1250]),
        ("x_km,y (ft)\n1.5,1000\n", None, [1500, 304.8]),
        ("# x y\n1.5e+02   -3\n", None, [150, -3]),
    ],
)
def test_marks_and_units(files, content, decimal, xy_m):
    assert load_sites(*files(content), decimal=decimal).iots.coordinates.tolist() == [xy_m]


def test_degrees_minutes_and_seconds(files):
    sites = load_sites(*files("Lat;Long\n37°48'36\"S;144,96° E\n", DEGREES))
    assert sites.iots.coordinates[0] == pytest.approx([-37.81, 144.96])


def test_a_workbook_is_searched_for_its_table(files, tmp_path):
    rows = [[None, n, *xy, r] for n, xy, r in zip(NAMES, XY_M, RATES, strict=True)]
    table = [["Survey"], [], [None, "Name", "X", "Y", "Rate"], *rows]
    book = workbook(tmp_path / "a.xlsx", notes=[["x"]], sites=table)
    iots = load_sites(book, files(CLEAN)[1]).iots
    assert (iots.names, iots.coordinates.tolist(), iots.rows) == (NAMES, XY_M, (4, 5, 6))


def test_one_of_several_sheets_must_be_named(tmp_path):
    book = workbook(tmp_path / "a.xlsx", A=[["id", "x", "y"], [7, 1, 2]], B=[["x", "y"], [3, 4]])
    with pytest.raises(ValueError, match=r"a\.xlsx#A, .*a\.xlsx#B"):
        load_sites(book, book)
    sites = load_sites(f"{book}#A", f"{book}#b")
    assert (sites.iots.names, sites.mecs.coordinates.tolist()) == (("7",), [[3, 4]])


def test_large_files_are_refused(files, tmp_path):
    with pytest.raises(ValueError, match="limit of 20 MB"):
        load_sites(*files(b"1" * 20_000_001))
    with pytest.raises(ValueError, match="limit of 100000 rows"):
        load_sites(*files("x,y\n" + "1,2\n" * 100_001))
    with pytest.raises(ValueError, match="limit of 1000000 lines"):
        load_sites(*files("x,y" + "\n" * 1_000_001))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("sheet.xml", bytes(201_000_000))
    with pytest.raises(ValueError, match="unpacks to 201 MB"):
        load_sites(tmp_path / "a.xlsx", tmp_path / "a.xlsx")


def test_the_area_follows_from_the_data(files):
    paths = files("x,y\n-500030,40\n-500000,50\n", "x,y\n-500010,45\n")
    scenario = load_scenario(*paths, "large")
    assert scenario.parameters.area_m == 30
    assert scenario.parameters.bandwidth_hz == 1e8
    assert scenario.iot_xy_m.tolist() == [[-500030, 40], [-500000, 50]]
    assert load_scenario(*paths, area_m=90).parameters.area_m == 90


def test_sites_on_one_spot_leave_room_for_the_uavs(files):
    assert 3 < load_scenario(*files("x,y\n0,0\n"), n_uavs=5).parameters.area_m < 5


def test_parameters_are_checked_against_the_tables_counts(files):
    assert load_scenario(*files(CLEAN), n_bands=3, bandwidth_hz=2e11).parameters.band_count == 3
    with pytest.raises(ValueError, match="3 IoTs need one each"):
        load_scenario(*files(CLEAN), n_bands=2)


@pytest.mark.parametrize("spread", [0, 0.5])
def test_spectrum_and_capacity_are_refused_together(files, spread):
    with pytest.raises(ValueError, match=r"700 sub-bands.*bandwidth_hz.*capacity.*arrival_rate"):
        load_scenario(*files("x,y\n" + "1,2\n" * 700), arrival_spread=spread)


def test_a_rate_column_wins_and_says_so(files, caplog):
    scenario = load_scenario(*files(CLEAN), arrival_rate_per_s=0.1)
    assert scenario.arrival_rate_per_s.tolist() == RATES
    assert scenario.parameters.arrival_rate_per_s == pytest.approx(1.0)
    assert "arrival_rate_per_s=0.1 is not used" in caplog.text
    with pytest.raises(ValueError, match="rates come from the IoTs' table"):
        load_scenario(*files(CLEAN), service_rate_per_s=1)


def test_without_a_rate_column_rates_are_drawn_as_in_a_sample(files):
    paths = files("x,y\n1,2\n3,4\n5,6\n")
    assert load_scenario(*paths, arrival_rate_per_s=0.5).arrival_rate_per_s.tolist() == [0.5] * 3
    drawn = load_scenario(*paths, Parameters.preset("mixed"), seed=4).arrival_rate_per_s
    sample = Scenario.sample(Parameters(n_iots=3, n_mecs=1, arrival_spread=0.5), seed=4)
    assert np.array_equal(drawn, sample.arrival_rate_per_s)
