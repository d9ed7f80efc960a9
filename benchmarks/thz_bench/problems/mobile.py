"""Mobile: the IoTs follow a track, and every time slot has a decision of its own."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from thz_bench.problems.base import DELAY_PARTS, Infos, Problem, Reference, Score
from thz_bench.problems.static import STATIC
from thz_gym import Decision, Parameters, Track
from thz_gym.envs import registration
from thz_gym.files.results import decision_from_json, decision_to_json
from thz_gym.model.arrays import Floats
from thz_gym.model.evaluation import FLOAT32_ROOM
from thz_gym.support.messages import InputError

_MOVES_PER_IOT_IN_A_SLOT = 300
_scenarios = lru_cache(32)(Track.scenarios)  # Every entry is scored on the same ones.


class Mobile(Problem):
    """An instance is a `Track`, and an answer a `Decision` for each slot."""

    name, key, answer_key = "mobile", "track", "decisions"
    env_id = solver_env_id = registration.MOBILE
    rival, metrics, validation_episodes = "pdd", DELAY_PARTS, 4

    def sample(self, parameters: Parameters, rng: np.random.Generator) -> Track:
        return Track.sample(parameters, rng)

    def to_json(self, instance: Track) -> Any:
        return instance.to_json()

    def from_json(self, stored: Any) -> Track:
        return Track.from_json(stored)

    def answer_to_json(self, answer: Sequence[Decision]) -> Any:
        return [decision_to_json(decision) for decision in answer]

    def answer_from_json(self, _instance: Track, stored: Any) -> list[Decision]:
        if not isinstance(stored, list):
            raise InputError("An episode of mobile needs a list of decisions.")
        return [decision_from_json(decision) for decision in stored]

    def score(self, instance: Track, answer: Sequence[Decision]) -> Score:
        """The mean over the slots."""
        scenarios, slots = _scenarios(instance), []
        if len(answer) != len(scenarios):
            raise InputError(f"The case needs {len(scenarios)} decisions, but has {len(answer)}.")
        for slot, (scenario, decision) in enumerate(zip(scenarios, answer, strict=True)):
            try:
                delay_s, parts = STATIC.score(scenario, decision)
            except InputError as error:
                raise InputError(f"Slot {slot}: {error}") from None
            slots.append((delay_s, *parts.values()))
        _check_speed(instance, answer)
        delay_s, *means = np.mean(slots, axis=0).tolist()
        return Score(delay_s, dict(zip(parts, means, strict=True)))

    def answer_in(self, _instance: Track, infos: Infos) -> list[Decision]:
        return [info["decision"] for info in infos]

    def delays_in(self, infos: Infos) -> Floats:
        return np.asarray(np.mean([info["mean_delay_s"] for info in infos], axis=0))

    def references(self, parameters: Parameters) -> dict[str, Reference]:
        """Every slot is solved, so with small budgets."""
        moves = _MOVES_PER_IOT_IN_A_SLOT * parameters.n_iots
        label = f"solving afresh (search, {moves:,} moves)"
        return {
            "pdd": Reference("solving afresh (pdd, one start)", "pdd", {"restarts": 1}),
            "best": Reference(label, "search", {"moves": moves}),
        }

    def default_entries(self, _parameters: Parameters) -> list[str]:
        """An episode is a hundred problems, so only these solve each slot afresh."""
        budgets = "pdd:restarts=1", "search:moves=2000", "search:moves=20000"
        return [*budgets, "multistart:restarts=1", "multistart:restarts=4", "nearest"]

    def n_decisions(self, instance: Track) -> int:
        return len(instance.iot_xy_m)

    def first_calls(self, small: Parameters) -> list[Callable[[], Any]]:
        return [lambda: Track.sample(small, 0, n_slots=2)]


MOBILE = Mobile()


def _check_speed(track: Track, decisions: Sequence[Decision]) -> None:
    path_m = np.stack([track.uav_xy_m, *(decision.uav_xy_m for decision in decisions)])
    flown_m = np.linalg.norm(np.diff(path_m, axis=0), axis=-1)
    room_m = FLOAT32_ROOM * track.parameters.area_m
    for slot, uav in np.argwhere(flown_m > track.reach_m + room_m):
        raise InputError(
            f"Top speed: UAV {uav} flies {flown_m[slot, uav]:g} m in slot {slot}, but can fly "
            f"{track.reach_m:g} m at most."
        )
