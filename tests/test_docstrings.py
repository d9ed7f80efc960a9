"""`help()` on a public name gives its parameters and an example that runs."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module

import gymnasium as gym
import numpy as np
import pytest

import pdd_agent
import thz_bench
import thz_gym
from episodes import forget_registered_ids  # noqa: F401
from thz_gym.envs.registration import BUILT_IN_IDS
from thz_gym.model.parameters import parameter_table

MODULES = [
    "thz_gym",
    *(f"thz_gym.{name}" for name in ("render", "rewards", "samplers", "wrappers")),
    "pdd_agent",
    "thz_bench",
    *(f"thz_bench.{name}" for name in ("suites", "policies", "rl")),
]
OURS = ("thz_gym", "pdd_agent", "thz_bench")


def public_names():
    for module in MODULES:
        try:
            names = import_module(module).__all__
        except ImportError:  # Its own case below then fails, or is skipped without torch.
            names = ["__all__"]
        yield from (f"{module}:{name}" for name in names)


ENVIRONMENTS = [gym.spec(env_id).entry_point for env_id in BUILT_IN_IDS]
PUBLIC = list(public_names())
OTHERS = ["thz_gym.model.reach:warn_if_out_of_reach", "thz_gym.files.sites:Sites.scenario"]


def found(target):
    if target.startswith("thz_bench.rl"):
        pytest.importorskip("stable_baselines3")
    return pkgutil.resolve_name(target)


def with_methods(thing):
    """A function, or a class and the public methods that we wrote for it. Nothing for data."""
    if not callable(thing):
        return []
    members = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else []
    return [thing, *(method for name, method in members if is_our_method(name, method))]


def is_our_method(name, method):
    return not name.startswith("_") and (getattr(method, "__module__", "") or "").startswith(OURS)


def parameter_names(thing):
    if thing is thz_gym.Parameters:
        return set(thing.model_fields)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return set()
    return set(inspect.signature(thing).parameters) - {"self"}


@pytest.mark.parametrize("target", PUBLIC + OTHERS)
def test_every_parameter_is_described(target):
    for thing in with_methods(found(target)):
        text = inspect.getdoc(thing)
        assert text, thing
        prose = text.partition("Examples:")[0]
        described = set(re.findall(r"^ +\**(\w+):", prose, re.M) + re.findall(r"`(\w+)`", prose))
        described |= set(re.findall(r":param (\w+):", prose))  # Inherited from Stable-Baselines3.
        assert parameter_names(thing) <= described, thing


@pytest.mark.parametrize("target", PUBLIC + OTHERS + ENVIRONMENTS)
def test_there_is_an_example_and_it_runs(target, tmp_path, monkeypatch):
    things = with_methods(found(target))
    assert not things or ">>>" in things[0].__doc__
    monkeypatch.chdir(tmp_path)
    names = {
        "np": np,
        "gym": gym,
        "thz_gym": thz_gym,
        "pdd_agent": pdd_agent,
        "thz_bench": thz_bench,
    }
    for thing in things:
        examples = doctest.DocTestParser().get_doctest(thing.__doc__ or "", names, target, None, 0)
        report = []
        doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
            examples, out=report.append
        )
        assert not report, "".join(report)


def test_parameters_lists_each_one_with_its_unit():
    for name, default, unit, *_ in parameter_table():
        (line,) = re.findall(rf"^ +{name}: .*", thz_gym.Parameters.__doc__, re.M)
        assert not unit or f"in {unit}" in line
        assert line.endswith(f"Default: {default}.")
