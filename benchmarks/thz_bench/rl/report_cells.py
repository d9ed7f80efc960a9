"""The players and the cells that the tables of `report` share."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from thz_bench.leaderboard.statistics import bootstrap_interval
from thz_bench.policies import PolicyCard, load_policy
from thz_bench.rl.controls import control
from thz_bench.rl.playing import Episodes
from thz_bench.rl.run import Run
from thz_gym.arrays import Floats

MakeAgent = Callable[[Any], Any]


def trained_agents(cards: Iterable[PolicyCard], samples: int) -> list[MakeAgent]:
    """The shipped policies of these cards."""
    return [partial(load_policy, card.name, samples=samples) for card in cards]


def untrained_agents(cards: Iterable[PolicyCard], samples: int = 1) -> list[MakeAgent]:
    """Their networks with sensible constants, and nothing learnt."""
    runs = (Run(c.env_id, c.algorithm, c.network, c.steps, c.seed, c.warm_start) for c in cards)
    return [control(run).with_samples(samples).for_env for run in runs]


def delays_of(episodes: Episodes, agents: Iterable[MakeAgent]) -> Floats:
    """(agents, episodes)."""
    return np.array([episodes.play(make_agent).delays_s for make_agent in agents])


def percent(gap: float) -> str:
    """A share as a percentage, with about three digits."""
    return f"{_number(100 * gap)}%"


def _number(value: float) -> str:
    if abs(value) >= 1e4:
        return f"{value:.0e}".replace("+0", "").replace("+", "")
    return f"{value:.{2 if abs(value) < 10 else 1 if abs(value) < 100 else 0}f}"


def with_interval(values: Floats) -> str:
    """The mean of (seeds, episodes) shares, and its 95% interval."""
    low, high = (_number(100 * end) for end in bootstrap_interval(values))
    return f"{percent(values.mean())} ({low} to {high})"
