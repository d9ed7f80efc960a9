"""The constants of the tuned rules, from the cross-entropy method."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdd_agent.agents.rules import RULES
from pdd_agent.fleet import constants as fleet
from pdd_agent.offload import constants as offload
from pdd_agent.offload.references import FullInformation
from thz_bench.problems.playing import Episodes
from thz_gym.envs.registration import built_in_ids, record_of
from thz_gym.support.messages import InputError, require_known

_CANDIDATES, _ELITE = 32, 8
_SHARED_EPISODES = {"episodes_per_topology": _CANDIDATES, "threads": 1}


class _Tunable(NamedTuple):
    rule: Any  # a `Rule` with the attribute `constants`
    ranges: Mapping[str, tuple[float, float]]


_TUNABLE = {
    **{
        name: _Tunable(RULES[name], {constant: fleet.RANGES[constant] for constant in constants})
        for name, constants in fleet.TUNED.items()
    },
    **{
        name: _Tunable(RULES.get(name, FullInformation), ranges)
        for name, ranges in offload.RANGES.items()
    },
}


def tuned_constants(name: str, generations: int, episodes: int, seed: int) -> dict[str, float]:
    """A rule's constants, tuned on small seeds: none of those is ever measured."""
    require_known("rule", [name], _TUNABLE)
    if min(generations, episodes) < 1 or seed < 0:
        raise InputError("Give at least one generation and one episode, and a seed from 0 up.")
    (rule, ranges), rng = _TUNABLE[name], np.random.default_rng(seed)
    record = record_of(built_in_ids(lambda record: record.action == rule.action)[0])
    low, high = np.array(list(ranges.values())).T
    mean, spread, means = (low + high) / 2, (high - low) / 4, []
    for generation in range(generations):
        noise = rng.standard_normal((_CANDIDATES // 2, len(ranges)))
        candidates = np.clip(mean + spread * np.vstack([noise, -noise]), low, high)
        constants = dict(zip(ranges, np.tile(candidates.T, episodes)[..., None], strict=True))
        first = (seed * generations + generation) * episodes
        seeds = range(first, first + episodes * _CANDIDATES)
        batch = Episodes(record.env_id, record.parameters, seeds, _SHARED_EPISODES)
        delays_s = batch.play(partial(_with_constants, rule, constants)).delays_s
        scores = np.log(delays_s).reshape(episodes, -1).mean(axis=0)
        elite = candidates[np.argsort(scores)[:_ELITE]]
        spread = np.sqrt(0.7 * spread**2 + 0.3 * ((elite - mean) ** 2).mean(axis=0))
        mean = mean + 0.7 * (elite.mean(axis=0) - mean)
        means.append(mean)
    found = np.mean(means[-1 - generations // 5 :], axis=0)  # Each mean follows its own episodes.
    return dict(zip(ranges, found.round(3).tolist(), strict=True))


def _with_constants(rule: Any, constants: Mapping[str, Any], envs: Any) -> Any:
    player = rule(envs)
    player.constants = constants
    return player
