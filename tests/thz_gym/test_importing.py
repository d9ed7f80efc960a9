"""Finding a user's code by its name, and its fingerprint."""

import pickle
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import thz_gym
from thz_gym import InputError
from thz_gym.support.fingerprints import fingerprint_of
from thz_gym.support.importing import find_object


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file under a new current folder. What is imported from there is forgotten after."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write_file(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    yield write_file
    forget(tmp_path)


def forget(folder):
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(folder)):
            del sys.modules[name]


def test_each_file_gives_its_own_reward_whatever_its_name(write):
    names = ["a/reward.py", "b/reward.py", "c/random.py", "c/queue.py", "c/my-try.v2.py"]
    for right, name in enumerate(names):
        write(name, f"import random\ndef f(step): return 0 * step.cost_s[:, 0] + {right}\n")
    for right, name in [*enumerate(names)] * 2:
        env = gym.make("THzMEC-Placement-v0", preset="tiny", reward=f"{name}:f")
        env.reset(seed=0)
        assert env.step(env.action_space.sample())[1] == right
        assert pickle.loads(pickle.dumps(find_object(f"{name}:f"))) is find_object(f"{name}:f")
    assert hasattr(sys.modules["random"], "shuffle") and sys.path[-1].endswith("c")


def test_a_module_in_the_current_folder_wins_over_one_of_another_folder(write, monkeypatch):
    for folder in "ab":
        write(f"{folder}/mine.py", f"f = {folder!r}")
    assert find_object("a/mine.py:f") == "a"
    monkeypatch.chdir("b")
    assert find_object("mine:f") == "b"


def test_two_helpers_of_one_name_are_refused(write):
    for folder in "ab":
        write(f"{folder}/weights.py", f"W = {folder!r}")
        write(f"{folder}/reward.py", "from weights import W")
    assert find_object("a/reward.py:W") == "a"
    with pytest.raises(InputError, match=r"b.weights.py.*already stands for.*a.weights.py"):
        find_object("b/reward.py:W")


def test_an_edit_after_loading_is_reported_once(write, caplog):
    first = fingerprint_of(write("mine.py", "def f(): return 1") + ":f")
    write("mine.py", "def f(): return 2")
    assert find_object("mine.py:f")() == 1 and fingerprint_of("mine:f") == first
    assert caplog.text.count("has changed") == 1


FILE = """
from scale import SCALE
TABLE = {"a": 1}
def helper(x): return 2 * x
def f(x): return helper(x) * SCALE * TABLE["a"]
def other(): return 5
if __name__ == "__main__": print(7)
"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("def f(x): ", "# A note.\ndef f(x):\n  'Text.'\n  ", True),
        ("\n", "\r\n", True),
        ("return 5", "return 6", True),
        ("print(7)", "print(8)", True),
        ("2 * x", "3 * x", False),
        ('"a": 1', '"a": 1.5', False),
        ("[4]", "[5]", False),
    ],
)
def test_the_fingerprint_follows_what_the_function_can_reach(write, tmp_path, old, new, same):
    found = []
    for folder, edit in (("a", str), ("b", lambda text: text.replace(old, new))):
        write(f"{folder}/scale.py", edit("SCALE = [4]"))
        target = write(f"{folder}/mine.py", edit(FILE)) + ":f"
        found.append(fingerprint_of(target))
        assert fingerprint_of(find_object(target)) == found[-1]
        forget(tmp_path)
    assert (found[0] == found[1]) == same


def test_the_fingerprint_follows_bound_values_but_not_a_log():
    def script(weight, formula="x * WEIGHT"):
        scope = {"__name__": "__main__", "WEIGHT": weight, "LOG": [], "np": np}
        exec(f"def f(x):\n  LOG.append(x)\n  return np.abs({formula})", scope)
        return scope["f"]

    def closure(weight):
        return lambda x: weight * x

    class Reward:
        def __init__(self, weight):
            self._weight = weight

        def __call__(self, x):
            return self._weight * x

    def shipped(weight):
        return partial(thz_gym.rewards.delay_and_energy, seconds_per_joule=weight)

    for make in (script, closure, Reward, shipped):
        assert fingerprint_of(make(1)) == fingerprint_of(make(1)) != fingerprint_of(make(2))
        assert fingerprint_of(make(np.ones(2000))) != fingerprint_of(make(np.eye(1, 2000)[0]))
    used = script(1)
    used(3)
    assert fingerprint_of(used) == fingerprint_of(script(1)) != fingerprint_of(script(1, "x + 1"))
