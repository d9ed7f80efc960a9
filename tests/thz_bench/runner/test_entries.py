"""Specs, and the forms that a user's callable may take."""

import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdd_agent
from runs import TINY
from thz_bench.cli.options import Settings
from thz_bench.cli.solving import solver_options
from thz_bench.experiments.sweeps import parse_sweep
from thz_bench.policies import shipped
from thz_bench.problems import playing
from thz_bench.problems.case import score_case
from thz_bench.runner.entry import Entry, parse_entry
from thz_bench.runner.players import loaded, player_of
from thz_bench.runner.selection import default_specs, select
from thz_bench.suites import load_suite
from thz_bench.suites.subject import subject_of

CASE = TINY.cases[0]


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("pkg.mod:f", ("pkg.mod:f", "callable", "pkg.mod:f", None, {})),
        (
            "m:f@THzMEC-v0:b=.5,a=x",
            ("m:f:a=x,b=.5", "callable", "m:f", "THzMEC-v0", {"a": "x", "b": 0.5}),
        ),
        ("m:f:name==1+1, or so,k=None", ("=1+1, or so", "callable", "m:f", None, {"k": None})),
        ("dir/m.py:f", ("m.py:f", "callable", "dir/m.py:f", None, {})),
        ("a@b/c.zip:THzMEC-Assign-v0", ("c.zip", "model", "a@b/c.zip", "THzMEC-Assign-v0", {})),
        ("m:f@lab/A_b.c-v0", ("m:f", "callable", "m:f", "lab/A_b.c-v0", {})),
        ("m.zip@d/e.py:lab/A.b-v1", ("m.zip", "model", "m.zip", "d/e.py:lab/A.b-v1", {})),
        ("m.zip@e:Unversioned", ("m.zip", "model", "m.zip", "e:Unversioned", {})),
        ("a@b/c.zip", ("c.zip", "model", "a@b/c.zip", None, {})),
        ("runs/sac/model.zip", ("sac/model.zip", "model", "runs/sac/model.zip", None, {})),
        (
            "m.zip@THzMEC-v0:wrappers=dir/w.py:f",
            ("m.zip:wrappers=w.py:f", "model", "m.zip", "THzMEC-v0", {"wrappers": "dir/w.py:f"}),
        ),
    ],
)
def test_specs(spec, expected):
    entry = parse_entry(spec)
    assert (entry.name, entry.kind, entry.target, entry.env_id, entry.options) == expected


@pytest.mark.parametrize("target", ["runs/ppo@100k", "me@lab/placement-v2", "me@lab/f.py:solve"])
@pytest.mark.parametrize("env_id", [None, "THzMEC-v0", "my_file:lab/A.b-v0"])
def test_an_at_sign_may_be_part_of_a_path(target, env_id, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / target.partition(":")[0]).mkdir(parents=True)
    entry = parse_entry(target + f"@{env_id}" * bool(env_id) + ":name=a@b")
    assert (entry.target, entry.env_id, entry.name) == (target, env_id, "a@b")


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("pin_from", "none", None),
        ("pin_from", "NULL", None),
        ("max_outer", "1e1", 10),
        ("shrink", ".5", 0.5),
        ("slack_duals", "FALSE", False),
    ],
)
def test_an_entry_reads_a_value_as_option_does(name, text, value):
    (entry,) = select(TINY, [f"pdd:{name}={text}"], [], 0)
    for options in (entry.options, solver_options("pdd", [f"{name}={text}"])):
        assert repr(options) == repr({name: value})


def test_parameters_are_read_alike_and_a_users_code_gets_pythons_floats():
    changes = Settings(assignments=["n_iots=1e1", "deadline_s=None"]).changes()
    assert changes == {"n_iots": 10, "deadline_s": None}
    for text in ("n_uavs=1e0:3:3e0", "n_uavs=1, 2,3e0"):
        assert parse_sweep(text, subject_of()).values == [1, 2, 3]
    options = parse_entry('m:f:a=1e3,b="none",c=[1, 2],d=inf').options
    assert repr(options) == repr({"a": 1e3, "b": "none", "c": [1, 2], "d": "inf"})


def test_no_folder_has_the_name_of_a_windows_device():
    for name in ("aux", "CON", "com1", "nul."):
        folder = Entry(name=name, kind="solver", target="x").folder
        assert folder.partition(".")[0] not in ("aux", "con", "com1", "nul")


@pytest.mark.parametrize("spec", ["", "m:f:name=", "m:f:name=a\nb", "m:f:steps=-1", "m:f:a=1,a=2"])
def test_bad_specs(spec):
    with pytest.raises(ValueError, match=r"empty|must be|twice"):
        parse_entry(spec)


@given(st.lists(st.text("aA./\\<é -", min_size=1, max_size=4), min_size=2, unique=True))
def test_folders_are_safe_and_differ_even_where_case_does_not(names):
    folders = [Entry(name=name, kind="solver", target="x").folder for name in names]
    assert len(set(folders)) == len(names)
    assert all(re.fullmatch(r"[a-z0-9_-]+(\.[0-9a-f]{8})?", folder) for folder in folders)


def solver(scenario, rng, method="random"):
    return pdd_agent.solve(scenario, method, rng)


class Model:
    num_timesteps = 12

    def __init__(self, env=None):
        self.env, self.calls = env, 0

    def predict(self, _observation, state=None, deterministic=False):
        assert deterministic and state in (None, self.calls)
        self.calls += 1
        return np.zeros(4), self.calls


class Masked:
    def predict(self, _observation, action_masks):
        return np.flatnonzero(action_masks)[0]


def play(monkeypatch, found, suffix=""):
    monkeypatch.setitem(sys.modules, "outside", SimpleNamespace(f=found))
    entry = loaded(parse_entry(f"outside:f{suffix}"), TINY)
    return entry, playing.play(player_of(entry, CASE), CASE).answer


@pytest.mark.parametrize(
    "found", [solver, lambda: solver, lambda s, seed: solver(s, seed).decision]
)
def test_forms_of_a_solver(monkeypatch, found):
    entry, decision = play(monkeypatch, found)
    assert entry.env_id is None
    assert decision == pdd_agent.solve(CASE.scenario, "random", 0).decision


def test_options_reach_a_callable(monkeypatch):
    _, decision = play(monkeypatch, solver, ":method=nearest")
    assert decision == pdd_agent.solve(CASE.scenario, "nearest", 0).decision


@pytest.mark.parametrize(
    "found", [Model, Model(), lambda: Model(), lambda env: Model(env), lambda _x: np.zeros(4)]
)
def test_forms_of_a_policy(monkeypatch, found):
    (hover,) = select(TINY, ["hover"], [], 0)
    hovered = playing.play(player_of(hover, CASE), CASE).answer
    assert play(monkeypatch, found, "@THzMEC-Placement-v0")[1] == hovered


def test_a_policy_gets_its_masks_and_reports_its_steps(monkeypatch):
    assert score_case(CASE, play(monkeypatch, Masked, "@THzMEC-Assign-v0")[1]).mean_delay_s > 0
    assert play(monkeypatch, Model(), "@THzMEC-Placement-v0")[0].steps == 12


def test_a_factory_that_hides_its_purpose_is_told_how_to_show_it(monkeypatch):
    with pytest.raises(ValueError, match="name its first parameter env"):
        play(monkeypatch, lambda _world: Model(), "@THzMEC-Placement-v0")


def test_the_default_entries_are_all_that_fit():
    paper, mobile, fleet = (default_specs(load_suite(n)) for n in ("paper", "mobile", "fleet"))
    wanted = {*pdd_agent.SOLVERS, "pdd:restarts=1", "hover", "least-added-delay"}
    assert wanted - set(paper) == {"reward-search", "averaged"}  # For other problems.
    unequal = default_specs(load_suite("unequal"))
    assert set(unequal) - set(paper) >= {"averaged", "joint-reinforce-unequal-0"}
    offload = default_specs(load_suite("offload"))
    assert {card.name for card in shipped()} <= {*paper, *mobile, *fleet, *unequal, *offload}
    assert set(paper) & {card.name for card in shipped()} & set(mobile) == set()
    large = default_specs(load_suite("large"))
    assert {card.network for card in shipped() if card.name in large} == {"shared"}
    assert "search:moves=2000" in paper and "search:moves=32000" in large
    assert all(len(set(specs)) == len(specs) for specs in (paper, mobile, large))


def test_a_familys_name_enters_each_of_its_seeds():
    card = next(card for card in shipped() if card.env_id == "THzMEC-Placement-v0")
    suite = load_suite("mixed")
    entries = select(suite, [card.family], [], 0)
    assert [e.name for e in entries] == [c.name for c in shipped() if c.family == card.family]
    assert (entries[0].steps, entries[0].note) == (card.steps, "trained on paper")
    assert (
        score_case(
            suite.cases[0],
            playing.play(player_of(entries[0], suite.cases[0]), suite.cases[0]).answer,
        ).mean_delay_s
        < 20
    )
