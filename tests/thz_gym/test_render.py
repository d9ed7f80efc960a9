from itertools import combinations

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import pdd_agent
from scenarios import CASES, corner_scenarios
from thz_gym import Parameters, Scenario, evaluate, load_result, load_sites
from thz_gym.render import Viewer, save_map
from thz_gym.render.map import draw_map, size_inches

CASE = load_result(CASES[0])


def drawn(scenario, decision, sites=None):
    canvas = FigureCanvasAgg(Figure(figsize=size_inches(scenario)))
    draw_map(canvas.figure, scenario, decision, sites)
    canvas.draw()
    return canvas.figure.axes


def test_the_map_shows_every_node_link_and_load():
    scenario, decision = CASE.scenario, CASE.decision
    ground, loads = drawn(scenario, decision)
    shares = evaluate(scenario, decision).server_load_per_s / 8
    servers = [f"S{mec} {share:.0%}" for mec, share in enumerate(shares)]
    labels = {text.get_text() for text in ground.texts}
    assert labels == {"U0", "U1", "U2", *servers, *map(str, range(20))}
    assert [bar.get_width() for bar in loads.patches] == pytest.approx(shares)
    lines = [c for c in ground.collections if isinstance(c, LineCollection)]
    segments = {tuple(segment.ravel()) for c in lines for segment in c.get_segments()}
    expected = set()
    for start, uav, mec in zip(scenario.iot_xy_m, decision.relay, decision.mec, strict=True):
        end, via = scenario.mec_xy_m[mec], decision.uav_xy_m[uav]
        expected |= {(*start, *end)} if uav < 0 else {(*start, *via), (*via, *end)}
    assert segments == expected


def test_labels_keep_apart_on_a_crowded_map():
    scenario = Scenario.sample(Parameters.preset("large"), seed=0)
    ground, _ = drawn(scenario, pdd_agent.solve(scenario, "nearest").decision)
    boxes = [text.get_window_extent().padded(-1.5) for text in ground.texts]
    assert len(boxes) > 0.95 * 270
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_frames_keep_their_size_and_follow_the_decision():
    viewer = Viewer("rgb_array")
    before, after = viewer.show(CASE.scenario, None), viewer.show(CASE.scenario, CASE.decision)
    assert before.shape == after.shape == (720, 960, 3)
    assert after.dtype == np.uint8
    assert (before != after).any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["no UAVs", "one IoT", "same spot", "far origin"])
def test_odd_scenarios_are_in_view(name):
    scenario = corner_scenarios()[name]
    ground, _ = drawn(scenario, pdd_agent.solve(scenario, "nearest").decision)
    assert all(ground.viewLim.contains(*xy_m) for xy_m in scenario.iot_xy_m)


@pytest.mark.filterwarnings("error")
def test_names_stay_text_and_degrees_are_ticked(tmp_path):
    table = tmp_path / "sites.csv"
    table.write_text("name,lat,lon\n$\\bad{$,10,179.999\n東京,10.002,-179.999\n", encoding="utf-8")
    sites = load_sites(table, table)
    ground, _ = drawn(sites.scenario(), None, sites)
    assert {"$\\bad{$", "1"} <= {text.get_text() for text in ground.texts}
    ticks = {t.get_text(): t.get_position()[1] for t in ground.get_yticklabels()}
    assert ticks["10.002°"] == pytest.approx(sites.scenario().iot_xy_m[1, 1], abs=0.01)


def test_without_a_display_the_window_mode_says_so_once(caplog):
    matplotlib.use("agg")
    viewer = Viewer("human")
    assert [viewer.show(CASE.scenario, CASE.decision) for _ in range(2)] == [None, None]
    viewer.close()
    assert caplog.text.count("no window can open") == 1


def test_unknown_modes_and_formats_are_refused(tmp_path):
    with pytest.raises(ValueError, match="Did you mean 'rgb_array'"):
        Viewer("rgb")
    with pytest.raises(ValueError, match=r"end its name in \.png"):
        save_map(tmp_path / "map.doc", CASE.scenario)
    assert not list(tmp_path.iterdir())
