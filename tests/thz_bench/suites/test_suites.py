import dataclasses
import json
import shutil

import numpy as np
import pytest

import pdd_agent
from thz_bench.problems import PROBLEMS
from thz_bench.problems.case import digest_of, score_case
from thz_bench.problems.playing import play
from thz_bench.runner.players import player_of
from thz_bench.runner.selection import select
from thz_bench.suites import SUITES, build, load_suite
from thz_bench.suites.suite import DATA, SHIPPED, read_suite
from thz_gym import Parameters, Scenario, evaluate

STATIC = [name for name in SUITES if SHIPPED[name][0] == "static"]

# Published results rest on these. A suite that changes needs a new version.
RELEASED = {
    "paper": (1, 50, "1cb50a8685b987b4"),
    "mixed": (1, 50, "717bd2db726acd2b"),
    "open-field": (1, 50, "bba43b43fe1f54cb"),
    "tiny": (1, 20, "c91deea09aeb37e5"),
    "large": (1, 3, "805f62ff68e66328"),
    "beamformed": (1, 50, "27eb9401dbaec2a9"),
    "unequal": (1, 50, "68424dc6504a81aa"),
    "mobile": (1, 10, "4404a8b3d76e1f69"),
    "offload": (1, 40, "04ee99c3c8423cac"),
    "fleet": (1, 20, "41769e3bb41f75c4"),
}


@pytest.mark.parametrize("name", SUITES)
def test_a_released_suite_never_changes(name):
    suite = load_suite(name)
    digest = digest_of([case.digest for case in suite.cases])
    assert (suite.version, len(suite.cases), digest) == RELEASED[name]


@pytest.mark.parametrize("name", SUITES)
def test_a_suite_is_drawn_as_its_record_says(name, tmp_path):
    kind, preset, count = SHIPPED[name]
    build.freeze(
        path := tmp_path / "first.json", name, PROBLEMS[kind], Parameters.preset(preset), 1
    )
    (first,), cases = read_suite(path).cases, load_suite(name).cases
    assert (first.digest, count) == (cases[0].digest, len(cases))


@pytest.mark.parametrize("name", STATIC)
def test_each_case_has_its_preset_a_best_known_that_scores_again_and_a_bound_below(name):
    for case in load_suite(name).cases:
        p, preset = case.scenario.parameters, Parameters.preset(name)
        assert (p.averaged(), p.unequal) == (preset.averaged(), preset.unequal)
        delay_s = evaluate(case.scenario, case.best_known_decision).mean_delay_s
        assert delay_s == pytest.approx(case.best_known_s, rel=1e-9)
        assert 0 < case.lower_bound_s <= delay_s


def test_no_two_cases_and_no_early_seed_share_a_topology():
    firsts = [case.scenario.iot_xy_m[0, 0] for n in STATIC for case in load_suite(n).cases]
    firsts += [Scenario.sample(seed=seed).iot_xy_m[0, 0] for seed in range(300)]
    assert len(set(firsts)) == len(firsts)


def test_an_altered_or_newer_file_is_refused(tmp_path):
    path, data = tmp_path / "tiny.json", json.loads((DATA / "tiny.json").read_text())
    data["cases"][3]["scenario"]["iot_xy_m"][0][0] += 1e-9
    path.write_text(json.dumps(data))
    with pytest.raises(ValueError, match=r"tiny-03 in tiny\.json was altered"):
        read_suite(path)
    path.write_text(json.dumps({**data, "format": 3}))
    with pytest.raises(ValueError, match="Upgrade thz-gym"):
        read_suite(path)


def test_building_resumes_and_only_ever_improves(tmp_path):
    path = tmp_path / "tiny.json"
    build.freeze(path, "tiny", PROBLEMS["static"], Parameters.preset("tiny"), 2)
    build.improve(path, 0.01, lambda _: None)
    build.bound(path, 0.01, lambda _: None)
    built, written = read_suite(path).cases, path.stat().st_mtime_ns
    assert [case.digest for case in built] == [case.digest for case in load_suite("tiny").cases[:2]]
    assert all(case.lower_bound_s <= case.best_known_s for case in built)
    build.freeze(path, "tiny", PROBLEMS["static"], Parameters.preset("tiny"), 2)
    build.improve(path, 0.01, lambda _: None)
    build.bound(path, 0.01, lambda _: None)
    assert not build.offer(path, 0, pdd_agent.solve(built[0].scenario, "random").decision, "x")
    assert path.stat().st_mtime_ns == written


def test_tightening_skips_proven_cases_and_adopts_a_better_decision(tmp_path):
    path, data = tmp_path / "tiny.json", json.loads((DATA / "tiny.json").read_text())
    del data["cases"][1]["best_known"], data["cases"][1]["lower_bound"]
    path.write_text(json.dumps(data))
    old = load_suite("tiny").cases
    build.offer(path, 1, pdd_agent.solve(old[1].scenario, "nearest").decision, "nearest")
    build.bound(path, 1e3, lambda _: None, gap=0.005)
    new = read_suite(path).cases
    assert [a.name for a, b in zip(old, new, strict=True) if a.stored != b.stored] == ["tiny-01"]
    assert new[1].stored["best_known"]["found_by"] == "lower_bound"
    assert 0 <= build.gap_of(new[1]) <= 0.005
    assert new[1].stored["lower_bound"]["seconds"] < 1e3  # so a smaller gap takes it up again


def test_a_bound_above_a_feasible_delay_is_never_stored(tmp_path, monkeypatch):
    path = shutil.copy(DATA / "tiny.json", tmp_path / "tiny.json")
    monkeypatch.setattr(PROBLEMS["static"], "prove", lambda *_, **__: (1e3, None))
    with pytest.raises(ValueError, match="it is no bound"):
        build.bound(path, 1e6, lambda _: None, gap=0)
    assert path.read_bytes() == (DATA / "tiny.json").read_bytes()


def test_an_episode_is_the_mean_of_its_slots_within_the_top_speed():
    suite = load_suite("mobile")
    case, (hover,) = suite.cases[0], select(suite, ["hover"], [], 0)
    decisions = play(player_of(hover, case), case).answer
    slots_s = [evaluate(*pair).mean_delay_s for pair in zip(case.scenarios, decisions, strict=True)]
    score = score_case(case, decisions)
    assert score.mean_delay_s == pytest.approx(np.mean(slots_s))
    assert score.mean_delay_s == pytest.approx(
        score.metrics["communication_s"] + score.metrics["computation_s"]
    )

    def with_jump(slot, share):
        xy_m = decisions[slot].uav_xy_m + np.array([share * case.track.reach_m, 0])
        moved = dataclasses.replace(decisions[slot], uav_xy_m=xy_m)
        return score_case(case, [*decisions[:slot], moved, *decisions[slot + 1 :]])

    for slot in (0, 40):
        assert with_jump(slot, 1.0) != score
        with pytest.raises(ValueError, match=f"Top speed: UAV 0 .* in slot {slot},"):
            with_jump(slot, 1.001)
    with pytest.raises(ValueError, match="needs 100 decisions, but has 99"):
        score_case(case, decisions[1:])
