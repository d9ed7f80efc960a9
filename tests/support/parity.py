"""Comparing what our vector forms and a library's own say of each episode."""

import gymnasium as gym
import numpy as np
import pytest

import pdd_agent
from episodes import FLEET, MOBILE, assert_same, batch_type
from thz_gym import InputError, Parameters
from thz_gym.envs.fleet.settings import KEYWORDS
from thz_gym.envs.mobile.mobility import Motion

_REFUSED = {"reset", "step", "close", "batch", "batch_type", "info_form", "require_settable"}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def comparable(value):
    """A value in a form that `assert_same` takes."""
    if isinstance(value, list | tuple):
        return type(value)(map(comparable, value))
    if isinstance(value, np.random.Generator):
        return repr(value.bit_generator.state)
    return value.unwrapped.scenario if isinstance(value, gym.Env) else value


def assert_episodes_answer_alike(ours, theirs, ask):
    """`ask(envs, name, *arguments)` gives the same for each public name of the last episode.

    Names of the wrappers that the library adds, and those in `_REFUSED`, must be refused.
    """
    outer = layer = theirs.envs[-1]
    single, names = outer.unwrapped, public(outer.unwrapped)
    while layer is not single:
        names, layer = names | public(layer), layer.env
    arguments = {
        "get_wrapper_attr": ["scenario"],
        "has_wrapper_attr": ["action_masks"],
        "set_wrapper_attr": ["note", 7],
    }
    if hasattr(single, "action_of"):
        arguments["action_of"] = [pdd_agent.solve(single.scenario, "nearest").decision]
    for name in sorted(names):
        if name in _REFUSED or not hasattr(single, name):
            with pytest.raises(InputError, match="make_vec"):
                ask(ours, name)
            continue
        found, wanted = (ask(envs, name, *arguments.get(name, ())) for envs in (ours, theirs))
        if name == "spec":  # The library's also lists its wrappers.
            found, wanted = ([(s.id, s.kwargs) for s in specs] for specs in (found, wanted))
        assert_same(comparable(found), comparable(wanted))


def keywords_of(env_id):
    """Every keyword of `gym.make` but `render_mode`."""
    own = {MOBILE: ("track", *Motion._fields), FLEET: ("episode", *KEYWORDS)}.get(env_id, ())
    own += batch_type(env_id).own_keywords
    shared = "parameters preset scenario reward sampler extra_observation info max_episode_steps"
    return [*Parameters.model_fields, *shared.split(), *own]
