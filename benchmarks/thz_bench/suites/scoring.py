"""The score of a case's answer, from `evaluate` or its kernel alone."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from thz_bench.suites.flight_log import FlightLog
from thz_bench.suites.kinds import Kind
from thz_bench.suites.replay import replay
from thz_bench.suites.suite import Case
from thz_gym import Decision, evaluate
from thz_gym.envs.fleet.settings import deadline_of
from thz_gym.envs.fleet.step import capped_s
from thz_gym.files.results import decision_from_json, decision_to_json
from thz_gym.model.evaluation import FLOAT32_ROOM
from thz_gym.support.messages import InputError

Answer = Sequence[Decision] | FlightLog
"""What an entry makes of a case: a decision, one a time slot, or in Fleet a flight log."""


class Score(NamedTuple):
    """Delays, averaged over IoTs and time slots."""

    mean_delay_s: float
    communication_s: float
    computation_s: float
    late_share: float = 0.0  # These two are counted in Fleet only.
    energy_j: float = 0.0


def score_case(case: Case, answer: Answer) -> Score:
    """Score an answer. Raises an `InputError` that names a broken rule."""
    if isinstance(answer, FlightLog):
        return _score_flight(case, answer)
    return _score_decisions(case, answer)


def answer_to_json(case: Case, answer: Answer) -> dict[str, Any]:
    """An answer under the key that it has in a record."""
    if isinstance(answer, FlightLog):
        return {"flight_log": answer.to_json()}
    stored = [decision_to_json(decision) for decision in answer]
    return {"decisions": stored} if case.mobile else {"decision": stored[0]}


def answer_from_json(case: Case, stored: Mapping[str, Any]) -> Answer:
    """The inverse of `answer_to_json`. Further keys are ignored."""
    if case.kind is Kind.FLEET:
        n_uavs = case.problem.parameters.n_uavs
        return FlightLog.from_json(stored.get("flight_log"), case.n_slots, n_uavs)
    decisions = [stored.get("decision")] if stored.get("decisions") is None else stored["decisions"]
    return [decision_from_json(decision) for decision in decisions]


def _score_flight(case: Case, log: FlightLog) -> Score:
    """The part of a capped delay that is not computation counts as communication."""
    slots, deadline_s = replay(case.episode, log), deadline_of(case.episode.parameters)
    delay_s, late_share, energy_j = (
        float(slots[f"episode_{name}"][-1]) for name in ("delay_s", "late_share", "energy_j")
    )
    queue_s = float(capped_s(slots["computation_delay_s"][slots["active"]], deadline_s).mean())
    return Score(delay_s, delay_s - queue_s, queue_s, late_share, energy_j)


def _score_decisions(case: Case, decisions: Sequence[Decision]) -> Score:
    if len(decisions) != len(case.scenarios):
        raise InputError(
            f"{case.name} needs {len(case.scenarios)} decisions, but has {len(decisions)}."
        )
    slots = []
    for slot, (scenario, decision) in enumerate(zip(case.scenarios, decisions, strict=True)):
        try:
            exact = evaluate(scenario, decision)
        except InputError as error:
            raise InputError(f"Slot {slot}: {error}" if case.mobile else error) from None
        if not math.isfinite(exact.mean_delay_s):
            raise InputError("The delay is infinite: a link is too long to carry anything.")
        parts = exact.communication_delay_s.mean(), exact.computation_delay_s.mean()
        slots.append((exact.mean_delay_s, *parts))
    if case.mobile:
        _check_speed(case, decisions)
    return Score(*np.mean(slots, axis=0).tolist())


def _check_speed(case: Case, decisions: Sequence[Decision]) -> None:
    track = case.track
    path_m = np.stack([track.uav_xy_m, *(decision.uav_xy_m for decision in decisions)])
    flown_m = np.linalg.norm(np.diff(path_m, axis=0), axis=-1)
    room_m = FLOAT32_ROOM * case.scenarios[0].parameters.area_m
    for slot, uav in np.argwhere(flown_m > track.reach_m + room_m):
        raise InputError(
            f"Top speed: UAV {uav} flies {flown_m[slot, uav]:g} m in slot {slot}, but can fly "
            f"{track.reach_m:g} m at most."
        )
