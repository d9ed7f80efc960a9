"""Mobile: the IoTs follow a track, and every time slot has a decision of its own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from thz_bench.problems.base import Infos, Problem, Reference, Score, Slots
from thz_bench.problems.static import STATIC
from thz_gym import Decision, Parameters, Track
from thz_gym.envs import registration
from thz_gym.envs.core.hooks import Hook
from thz_gym.envs.mobile.mobility import Motion
from thz_gym.envs.scoring import rewards_of, step_of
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
    rival, metrics, validation_episodes = "pdd", STATIC.metrics, 4
    settings, own_key, instance_type = Motion._fields, "start", Track

    def sample(self, parameters: Parameters, rng: np.random.Generator, **settings: Any) -> Track:
        return Track.sample(parameters, rng, **settings)

    def settings_of(self, instance: Track) -> dict[str, Any]:
        return instance.motion._asdict()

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
                delay_s, parts, _ = STATIC.score(scenario, decision)
            except InputError as error:
                raise InputError(f"Slot {slot}: {error}") from None
            slots.append((delay_s, *parts.values()))
        _check_speed(instance, answer)
        delay_s, *means = np.mean(slots, axis=0).tolist()
        return Score(delay_s, dict(zip(parts, means, strict=True)))

    def reward_of(self, instance: Track, answer: Sequence[Decision], reward: Hook) -> float:
        flown_m, total = _flown_m(instance, answer), 0.0
        for slot, pair in enumerate(zip(_scenarios(instance), answer, strict=True)):
            step = replace(
                step_of(*pair),
                flown_m=flown_m[slot, None],
                origin_m=np.array([instance.origin_m]),
                steps=np.array([slot + 1]),
                last=np.array([slot + 1 == len(answer)]),
            )
            total += rewards_of(reward, step).item()
        return total

    def slots_of(self, instance: Track, answer: Sequence[Decision]) -> Slots:
        slots = map(STATIC.slots_of, _scenarios(instance), answer)
        return Slots(
            np.vstack([slot.delay_s for slot in slots]),
            _path_m(instance, answer),
            np.vstack([instance.start.iot_xy_m[None], instance.iot_xy_m]),
            instance.start.mec_xy_m,
        )

    def answer_in(self, _instance: Track, infos: Infos) -> list[Decision]:
        return [info["decision"] for info in infos]

    def delays_in(self, infos: Infos) -> Floats:
        return np.asarray(np.mean([info["mean_delay_s"] for info in infos], axis=0))

    def references(self, parameters: Parameters, _own_objective: bool) -> dict[str, Reference]:
        """Every slot is solved, so with small budgets."""
        moves = _MOVES_PER_IOT_IN_A_SLOT * parameters.n_iots
        label = f"solving afresh (search, {moves:,} moves)"
        return {
            "pdd": Reference("solving afresh (pdd, one start)", "pdd", {"restarts": 1}),
            "best": Reference(label, "search", {"moves": moves}),
        }

    def finders(self, parameters: Parameters, own_objective: bool) -> list[Reference]:
        rules = [Reference(name, name) for name in ("descend", "hover")]
        return [*super().finders(parameters, own_objective), *rules]

    def default_entries(self, _parameters: Parameters) -> list[str]:
        """An episode is a hundred problems, so only these solve each slot afresh."""
        budgets = "pdd:restarts=1", "search:moves=2000", "search:moves=20000"
        return [*budgets, "multistart:restarts=1", "multistart:restarts=4", "nearest"]

    def n_decisions(self, instance: Track) -> int:
        return len(instance.iot_xy_m)

    def first_calls(self, small: Parameters) -> list[Callable[[], Any]]:
        return [lambda: Track.sample(small, 0, n_slots=2)]


MOBILE = Mobile()


def _path_m(track: Track, decisions: Sequence[Decision]) -> Floats:
    return np.stack([track.uav_xy_m, *(decision.uav_xy_m for decision in decisions)])


def _flown_m(track: Track, decisions: Sequence[Decision]) -> Floats:
    return np.asarray(np.linalg.norm(np.diff(_path_m(track, decisions), axis=0), axis=-1))


def _check_speed(track: Track, decisions: Sequence[Decision]) -> None:
    flown_m, room_m = _flown_m(track, decisions), FLOAT32_ROOM * track.parameters.area_m
    for slot, uav in np.argwhere(flown_m > track.reach_m + room_m):
        raise InputError(
            f"Top speed: UAV {uav} flies {flown_m[slot, uav]:g} m in slot {slot}, but can fly "
            f"{track.reach_m:g} m at most."
        )
