"""Site tables beyond the usual header: prefixes, named columns, GeoJSON and other formats."""

import io
import json
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from thz_gym import InputError, load_scenario, load_sites

XY_M = [[12, 40], [112, 80]]


@pytest.fixture
def load(tmp_path):
    def read(content, name="a.txt", mecs="x,y,lat,lon\n0,0,47.4,8.5\n", **more):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "b.csv").write_text(mecs)
        return load_sites(tmp_path / name, tmp_path / "b.csv", **more).iots

    return read


def point(coordinates=(8.5, 47.4), kind="Point", **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def collection(*features, **more):
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def saved(write):
    out = io.BytesIO()
    write(out)
    return out.getvalue()


def kmz(out):
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("doc.kml", "<kml/>")


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("bs_id,bs_x,bs_y\nA,12,40\nB,112,80\n", None),
        ("Base Station Name;Base Station X (km);Base Station Y\nA;0,012;40\nB;0,112;80\n", None),
        ("ue.id,ue.posX,ue.posY\nA,12,40\nB,112,80\n", None),
        ("name x (m) y (m)\nA 12 40\nB 112 80\n", None),
        ("A 12 40\nB 112 80\n", "name,x,y"),
        ("% survey 1 2\n7 A 12 40\n8 B 112 80\n", ["-", "name", "x", "y"]),
        ("Sites\n40,0;12,0;A\n80,0;112,0;B\n", {"x": 2, "y": 1, "name": 3}),
        ("Tag,Ost (km),Nord_cm\nA,0.012,4000\nB,0.112,8000\n", "x=ost,y=Nord_cm,name=Tag"),
        ("Tag,Ost,Nord\n,km,m\nA,0.012,40\nB,0.112,80\n", "name=1,x=2,y=3"),
        ('Tag,"Ost, m",y\nA,12,40\nB,112,80\n', "x=Ost, m,name=1"),
        ("id,tx_x,tx_y,rx_x,rx_y\nA,0,0,12,40\nB,0,0,112,80\n", "x=rx_x,y=rx_y"),
    ],
)
def test_prefixed_and_named_columns(load, caplog, content, columns):
    iots = load(content, iot_columns=columns)
    assert iots.coordinates == pytest.approx(np.array(XY_M))
    assert (iots.names, caplog.text) == (("A", "B"), "")


def test_named_columns_overrule_the_titles(load, tmp_path):
    iots = load("X,Y,load per min\n8.5,47.4,30\n", iot_columns="lon=X,lat=Y,rate=3")
    assert (iots.coordinates.tolist(), iots.rate_per_s.tolist()) == ([[47.4, 8.5]], [0.5])
    both = {"iot_columns": "x=3,y=1", "mec_columns": "y=1,x=2"}
    scenario = load_scenario(tmp_path / "a.txt", tmp_path / "a.txt", **both)
    assert [*scenario.iot_xy_m[0], *scenario.mec_xy_m[0]] == [30, 8.5, 47.4, 8.5]


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("tx_x,tx_y,rx_x,rx_y\n1,2,3,4\n", None, "both give x"),
        ("a_x,b_y\n1,2\n", None, "no header"),
        ("x,y\n1,a\n2,3\n,4\n5,b\n", None, "row 2.*Other rows with a fault: 4, 5"),
        ("n/a,2\n3,4\n", "x,y", "row 1, column 1"),
        ("1,2\n", "x=1,y=3", "x=1,y=3 were not all found"),
        ("a,b\n1,2\n", "x=a,y=c", "Row 1 is 'a, b'"),
        ("a,a,b\n1,2,3\n", "x=a,y=b", "several columns called 'a'"),
        ("a (mi),b\n1,2\n", "x=a,y=b", "the unit 'mi' is not known"),
        ("1,2\n", "x=1,y=1", "named twice"),
        ("1,2\n", "x=0,y=1", "number from 1"),
        ("1,2\n", "latitud=1", "Did you mean 'latitude'"),
        (collection(point(), point(kind="Polygon")), None, "1 of 2 features is.*1 Polygon.*2"),
        ("Log\nDatum,WGS\n1,2,3\n4,5,6\n", "x,y", "delete the title rows 1 to 2"),
        (collection(point(["8", 47])), None, "feature 1: the coordinates"),
        (collection(point([47, 144])), None, "feature 1, column.*swapped"),
        (collection(point(), crs={"properties": {"name": "EPSG:2056"}}), None, "EPSG:2056.*WGS"),
        (collection(), None, "no features"),
        ('[{"x": 1, "y": 2}]', None, "not a GeoJSON collection"),
    ],
)
def test_a_fault_is_named(load, content, columns, message):
    with pytest.raises(InputError, match=message):
        load(content, iot_columns=columns)


def test_geojson_takes_positions_from_the_geometry_and_the_rest_from_properties(load):
    first = point([8.5, 47.4, 410], tag="A\ud800", rate=2, x=1, y=2, lat=0)
    iots = load(collection(first, point([8.6, 47.5], rate="0.5")), iot_columns="name=tag")
    assert iots.coordinates.tolist() == [[47.4, 8.5], [47.5, 8.6]]
    assert (iots.names, iots.rate_per_s.tolist()) == (("A", "feature 2"), [2, 0.5])
    assert len(load(json.dumps(point([[8.5, 47.4], [8.6, 47.5]], "MultiPoint"))).rows) == 2


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mat", saved(lambda out: savemat(out, {"xy": XY_M})), "MATLAB.*writetable"),
        ("a.mat", saved(lambda out: savemat(out, {"xy": XY_M}, format="4")), "MATLAB.*CSV"),
        ("a.npy", saved(lambda out: np.save(out, XY_M)), "NumPy.*savetxt"),
        ("a.kmz", saved(kmz), "KMZ.*GeoJSON or CSV"),
        ("a.gpx", '<?xml version="1.0"?>\n<gpx version="1.1"></gpx>', "GPX.*GeoJSON or CSV"),
        ("a.xml", "<kml>\n</kml>".encode("utf-16"), "KML.*GeoJSON or CSV"),
    ],
    ids=range(6),
)
def test_another_format_is_named_with_what_to_save_it_as(load, name, content, message):
    with pytest.raises(InputError, match=message):
        load(content, name)


@pytest.mark.parametrize("encoding", ["idna", "hex", "undefined", "punycode", "a\0", "latin-99"])
def test_a_codec_that_is_not_for_files_is_bad_input(load, encoding):
    with pytest.raises(InputError, match="Unknown encoding"):
        load(b"x,y\n1,2\xff\n", encoding=encoding)


@pytest.mark.parametrize(
    ("iots", "mecs", "warning"),
    [
        ("name,x,y\nA,1,2\nA,3,4\n", "x,y\n0,0\n", "'A' stands in 2 rows"),
        ("id,t,car_id,x,y\n1,0,A,1,2\n2,1,A,3,4\n", "x,y\n0,0\n", "'A' stands in 2 rows"),
        ("timestamp,x,y\n0,1,2\n1,3,4\n", "x,y\n0,0\n", "may be a trace"),
        ("x,y,tx_power_dbm\n1,2,20\n", "x,y\n0,0\n", "ignored.*iot_power_w"),
        ("x,y\n1,2\n", "x,y,CPU cores\n0,0,4\n", "ignored.*computing_units"),
        ("x,y\n1,2\n", "x,y,rate\n0,0,4\n", "ignored.*service_rate_per_s"),
        ("id,name,x,y\n1,Pump,1,2\n2,Pump,3,4\n", "x,y,service area\n0,0,North\n", "^$"),
        ("id,time,x,y\n1,0,1,2\n2,5,3,4\n", "x,y\n0,0\n", "^$"),
    ],
)
def test_what_a_scenario_cannot_hold_is_reported(load, caplog, iots, mecs, warning):
    load(iots, mecs=mecs)
    assert re.search(warning, caplog.text)


@pytest.mark.parametrize(
    ("of_iots", "titles", "parameter"),
    [
        (True, "task size,data_MB,dataKB,Size (kbit),input_bits,packetSize,MiB", "task_bits"),
        (True, "cycles,CPUcycles,cycles_per_bit,workload,GFLOP,task_MI", "service_rate_per_s"),
        (True, "deadline_ms,max latency,Delay tolerance,T_max,timeout", "deadline_s"),
        (True, "tx_dBm,P (mW),pwr,Pmax", "iot_power_w"),
        (True, "elevation,h_m,antennaHeight", "iot_height_m"),
        (False, "f_GHz,vCPUs,RAM capacity,n_cores,max_tasks,tasks_per_s", "computing_units"),
        (False, "mast height,AGL", "mec_height_m"),
        (True, "floor,postcode,year,task_id,accuracy", None),
        (False, "floor,postcode,year,cpu_id,accuracy", None),
    ],
)
def test_a_column_that_looks_like_a_parameter_is_reported(load, caplog, of_iots, titles, parameter):
    titles = titles.split(",")
    table = f"x,y,{','.join(titles)}\n1,2{',3' * len(titles)}\n"
    load(table) if of_iots else load("x,y\n1,2\n", mecs=table)
    said = f"columns {', '.join(map(repr, titles))} are ignored"
    assert [said in m and parameter in m for m in caplog.messages] == [True] * bool(parameter)


def test_properties_heights_and_workbook_columns_are_reported_too(load, caplog):
    load(collection(point([8.5, 47.4, 0])))
    assert not caplog.text
    load(collection(point([8.5, 47.4, 12], data_MB=5)))
    assert re.search("(?s)'data_MB' is ignored.*third coordinate.*iot_height_m", caplog.text)
    book = openpyxl.Workbook()
    for row in (["x", "y", "cycles"], [1, 2, 3e9]):
        book.active.append(row)
    load(saved(book.save), "a.xlsx")
    assert "'cycles' is ignored" in caplog.text


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("1 2 1213084687\n3 4 1213084747\n", "may be a trace"),
        ("1,2,2020-03-02T15:30:08Z\n3,4,2020-03-02T15:31:08Z\n", "may be a trace"),
        ("1,2,15:30\n3,4,15:30\n", "^$"),
        ("1,2,00:11:22:33:44:55\n3,4,00:11:22:33:44:56\n", "^$"),
        ("0,2,255,Track A\n1,2,0\n3,4,0\n", "row 1 was read as a site.*delete the title row 1"),
    ],
)
def test_a_table_without_a_header_is_doubted_for_its_cells(load, caplog, content, warning):
    load(content, iot_columns="x,y")
    assert re.search(warning, caplog.text)
