"""How every measurement plays: entries take turns on cases, which are fresh unless stored."""

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from thz_bench.measure.checkout import Foreign
from thz_bench.measure.tables import number, percent
from thz_bench.problems.base import Problem
from thz_bench.problems.case import Case, case_of
from thz_bench.problems.playing import TEST_SEED, Played, Player, play
from thz_bench.runner.players import player_of
from thz_bench.runner.selection import select
from thz_bench.statistics import bootstrap_interval
from thz_bench.suites import Suite
from thz_gym import Parameters
from thz_gym.model.arrays import Floats

Count = Annotated[int, Field(ge=1)]
Players = dict[str, Sequence[Player]]
"""By name: one player, or one for each training seed."""


class Runs(NamedTuple):
    """What one entry made of some cases."""

    delays_s: Floats  # (training seeds, cases)
    cpu_s: float  # the median, which leaves out a first call's imports
    played: Sequence[Played]  # by case, and within a case by seed


def fresh_seeds(count: int) -> range:
    """The seeds of `fresh`, from which an environment draws the same episodes."""
    return range(TEST_SEED, TEST_SEED + count)


def fresh(problem: Problem, parameters: Parameters, count: int) -> list[Case]:
    """Cases on which nothing was trained or tuned, and which are in no suite."""
    generators = map(np.random.default_rng, fresh_seeds(count))
    return [case_of(problem, problem.sample(parameters, rng)) for rng in generators]


def players_of(specs: Sequence[str], cases: Sequence[Case]) -> Players:
    """Solvers, rules, planners and families of shipped policies, as `bench --solver` takes them."""
    suite = Suite("of this measurement", 1, tuple(cases))
    return {spec: [player_of(e, cases[0]) for e in select(suite, [spec], (), 0)] for spec in specs}


def play_all(
    specs: Sequence[str], cases: Sequence[Case], others: Players | None = None
) -> Mapping[str, Runs]:
    """Play each entry on each case. They take turns, so that a busy machine slows them alike."""
    players = players_of(specs, cases) | (others or {})
    played: dict[str, list[Played]] = {name: [] for name in players}
    for case in cases:
        for name, seeds in players.items():
            played[name] += [play(player, case) for player in seeds]
    return {
        name: Runs(
            np.reshape([one.score.mean_delay_s for one in found], (len(cases), -1)).T,
            float(np.median([_cpu_s(one) for one in found])),
            found,
        )
        for name, found in played.items()
    }


def _cpu_s(one: Played) -> float:
    return one.returned.cpu_s if isinstance(one.returned, Foreign) else one.cpu_seconds


def with_interval(shares: Floats) -> str:
    """The mean of (seeds, cases) shares, and its 95% interval."""
    low, high = (number(100 * end) for end in bootstrap_interval(shares))
    return f"{percent(shares.mean())} ({low} to {high})"
