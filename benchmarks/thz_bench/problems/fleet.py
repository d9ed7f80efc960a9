"""Fleet: shifts of IoTs, and UAVs whose batteries run out.

An answer is a log of each UAV's actions, and of what the UAV then did. Scoring plays the log again,
and holds it to the limits of speed, energy and chargers.
"""

import base64
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from pdd_agent.fleet.commands import TOP_SPEED, actions_of, commands_of
from pdd_agent.fleet.planner import plan_fleet
from pdd_agent.fleet.search import is_plannable
from thz_bench.problems.base import (
    DELAY_PARTS,
    Effort,
    Metric,
    Planner,
    RecordedProblem,
    Recorder,
    Reference,
    Score,
    Slots,
)
from thz_gym import FleetEpisode, Parameters
from thz_gym.envs import registration
from thz_gym.envs.core.hooks import Hook
from thz_gym.envs.core.validation import checked_actions
from thz_gym.envs.fleet import FleetEnv
from thz_gym.envs.fleet.dynamics import CHARGING, MODES, SERVING
from thz_gym.envs.fleet.service import capped_s
from thz_gym.envs.fleet.settings import KEYWORDS, deadline_of
from thz_gym.envs.scoring import rewards_of
from thz_gym.files.documents import require_format
from thz_gym.support.messages import InputError

PLANNER = "planner"
_VALIDATION_WIDTH = 200
_RULES = ("by-demand", "drain", "rotate")

FORMAT = 1
_STORED = np.dtype("<i2")

_LIMITS = {(SERVING, 0): "Energy", (CHARGING, 0): "Chargers", (CHARGING, 1): "Chargers"}
"""By a logged mode and wish, the limit that can keep a UAV from that mode."""


class _FlightRecorder(Recorder):
    """Plays each action as it will be stored, and puts the log in the last `info`."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self._slots: list[tuple[Any, Any]] = []

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self._slots = []
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        commands = commands_of(checked_actions(self.action_space, action, ()))
        observation, reward, terminated, truncated, info = self.env.step(actions_of(commands))
        self._slots.append((commands, info["uav_mode"].copy()))
        if terminated:
            columns = zip(*self._slots, strict=True)
            info[self.key] = FlightLog(*(np.array(column, np.int16) for column in columns))
        return observation, reward, terminated, truncated, info


class Fleet(RecordedProblem):
    """An instance is a `FleetEpisode`, and an answer a `FlightLog`."""

    name, key, answer_key, env_id = "fleet", "episode", "flight_log", registration.FLEET
    rival, validation_episodes = registration.record_of(env_id).rule, 4
    recorder = _FlightRecorder
    metrics = (
        *DELAY_PARTS,
        Metric("late_share", "Late", is_share=True),
        Metric(
            "energy_j", "Energy (kJ)", unit=1e3, is_energy=True, axis="Energy of an episode (kJ)"
        ),
    )
    settings, own_key, instance_type = KEYWORDS, "schedule", FleetEpisode
    planners = {  # noqa: RUF012
        PLANNER: Planner(
            plan_fleet,
            "Searches offline for when and where each UAV serves. Not proven optimal.",
            partial(FleetEpisode.sample, Parameters(n_uavs=0), 0, n_slots=1),
        )
    }
    effort = Effort(PLANNER, "width", "planner_width")

    def sample(
        self, parameters: Parameters, rng: np.random.Generator, **settings: Any
    ) -> FleetEpisode:
        return FleetEpisode.sample(parameters, rng, **settings)

    def settings_of(self, instance: FleetEpisode) -> dict[str, Any]:
        return instance.fleet._asdict()

    def to_json(self, instance: FleetEpisode) -> Any:
        return instance.to_json()

    def from_json(self, stored: Any) -> FleetEpisode:
        return FleetEpisode.from_json(stored)

    def answer_to_json(self, answer: "FlightLog") -> Any:
        return answer.to_json()

    def answer_from_json(self, instance: FleetEpisode, stored: Any) -> "FlightLog":
        return FlightLog.from_json(stored, instance.fleet.n_slots, instance.parameters.n_uavs)

    def score(self, instance: FleetEpisode, answer: "FlightLog") -> Score:
        """The part of a capped delay that is not computation counts as communication."""
        slots, deadline_s = replay(instance, answer), deadline_of(instance.parameters)
        delay_s = float(slots["episode_delay_s"][-1])
        queues_s = capped_s(slots["computation_delay_s"][slots["active"]], deadline_s)
        queue_s = float(queues_s.mean()) if queues_s.size else 0.0
        totals = {name: float(slots[f"episode_{name}"][-1]) for name in ("late_share", "energy_j")}
        return Score(
            delay_s, {"communication_s": delay_s - queue_s, "computation_s": queue_s} | totals
        )

    def reward_of(self, instance: FleetEpisode, answer: "FlightLog", reward: Hook) -> float:
        env = FleetEnv(episode=instance, reward=partial(rewards_of, reward))
        env.reset()
        return sum(env.step(action)[1] for action in actions_of(answer.commands))

    def slots_of(self, instance: FleetEpisode, answer: "FlightLog") -> Slots:
        slots, sites = replay(instance, answer), instance.scenario
        delay_s = slots["communication_delay_s"] + slots["computation_delay_s"]
        return Slots(
            np.where(slots["active"], capped_s(delay_s, deadline_of(sites.parameters)), np.nan),
            np.vstack([instance.uav_xy_m[None], slots["uav_xy_m"]]),
            sites.iot_xy_m[None],
            sites.mec_xy_m,
            instance.pad_xy_m,
        )

    def answer_of(self, instance: FleetEpisode, returned: Any) -> "FlightLog":
        return log_of(instance, returned)

    def references(self, parameters: Parameters, _own_objective: bool) -> dict[str, Reference]:
        """The planner, or the rule where the planner cannot run."""
        if not is_plannable(parameters):
            return {"best": Reference(self.rival, self.rival)}
        label = f"{PLANNER} (width {_VALIDATION_WIDTH})"
        return {"best": Reference(label, PLANNER, {"width": _VALIDATION_WIDTH})}

    def finders(self, parameters: Parameters, own_objective: bool) -> list[Reference]:
        """The planner at its full width where it can run, and the rules."""
        names = self.references(parameters, own_objective)["best"].target, *_RULES
        return [Reference(name, name) for name in dict.fromkeys(names)]

    def n_decisions(self, instance: FleetEpisode) -> int:
        return instance.fleet.n_slots

    def notes(self, parameters: Parameters) -> list[str]:
        return [
            f"Each active IoT's delay is capped at the deadline of {deadline_of(parameters):g} s. "
            "Late is the share above that deadline. Energy is what all UAVs use in an episode. "
            "Time is for one slot."
        ]

    def first_calls(self, small: Parameters) -> list[Callable[[], Any]]:
        return [lambda: plan_fleet(FleetEpisode.sample(small, 0, n_slots=2), width=2)]


FLEET = Fleet()


class FlightLog(NamedTuple):
    """T slots of M UAVs."""

    commands: NDArray[np.int16]  # (T, M, 3) as `commands_of` gives them
    modes: NDArray[np.int16]  # (T, M) indices of `MODES`

    def to_json(self) -> dict[str, Any]:
        """An object for `json.dumps`. Time is the last axis, which compresses best."""
        table = np.dstack([self.commands, self.modes]).transpose(1, 2, 0).astype(_STORED)
        packed = base64.b64encode(zlib.compress(table.tobytes(), 9))
        return {"format": FORMAT, "table": packed.decode()}

    @classmethod
    def from_json(cls, stored: Any, n_slots: int, n_uavs: int) -> "FlightLog":
        """The inverse of `to_json`, for an episode of this size."""
        if not isinstance(stored, Mapping):
            raise InputError(f"An episode of fleet needs a flight_log of format {FORMAT}.")
        require_format("the flight log", stored.get("format"), FORMAT)
        size, unpacker = n_uavs * 4 * n_slots * _STORED.itemsize, zlib.decompressobj()
        try:
            data = unpacker.decompress(base64.b64decode(stored["table"], validate=True), size + 1)
        except (KeyError, TypeError, ValueError, zlib.error):
            raise InputError("The flight log's table is damaged.") from None
        if len(data) != size or not unpacker.eof:
            raise InputError(f"The flight log does not hold {n_slots} slots of {n_uavs} UAVs.")
        table = np.frombuffer(data, _STORED).reshape(n_uavs, 4, n_slots).transpose(2, 0, 1)
        if table[..., 2:].min() < 0 or table[..., 2].max() > 1 or table[..., 3].max() >= len(MODES):
            raise InputError("The flight log holds an unknown wish or mode.")
        return cls(table[..., :3], table[..., 3])


def log_of(episode: FleetEpisode, actions: Any) -> FlightLog:
    """The log of playing these actions, of shape (T, 3M), after they are rounded."""
    env = FleetEnv(episode=episode)
    env.reset()
    rows = checked_actions(env.action_space, actions, (episode.fleet.n_slots,))
    commands = np.array([commands_of(action) for action in rows])
    modes = [env.step(action)[4]["uav_mode"] for action in actions_of(commands)]
    return FlightLog(commands, np.array(modes, np.int16))


def replay(episode: FleetEpisode, log: FlightLog) -> dict[str, NDArray[Any]]:
    """Each array of `info`, with the slots in front. Raises `InputError` at a broken limit."""
    _check_speed(episode, log)
    _check_chargers(episode, log)
    env, infos = FleetEnv(episode=episode), []
    env.reset()
    for slot, (action, claimed) in enumerate(zip(actions_of(log.commands), log.modes, strict=True)):
        infos.append(info := env.step(action)[4])
        for uav in np.flatnonzero(info["uav_mode"] != claimed):
            limit = _LIMITS.get((claimed[uav], log.commands[slot, uav, 2]), "Mode")
            raise InputError(
                f"{limit}: UAV {uav} is logged as {MODES[claimed[uav]]} in slot {slot}, but it is "
                f"{MODES[info['uav_mode'][uav]]}, with {info['battery_j'][uav]:.0f} J left."
            )
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


def _check_speed(episode: FleetEpisode, log: FlightLog) -> None:
    speeds, top = np.linalg.norm(log.commands[..., :2], axis=-1), episode.fleet.uav_speed_m_per_s
    for slot, uav in np.argwhere(speeds > TOP_SPEED + 1):  # Rounding adds less than 1.
        raise InputError(
            f"Top speed: UAV {uav} is logged at {top * speeds[slot, uav] / TOP_SPEED:g} m/s in "
            f"slot {slot}, but can fly {top:g} m/s at most."
        )


def _check_chargers(episode: FleetEpisode, log: FlightLog) -> None:
    charging = (log.modes == CHARGING).sum(axis=1)
    for slot in np.flatnonzero(charging > episode.fleet.n_chargers):
        raise InputError(
            f"Chargers: {charging[slot]} UAVs are logged as charging in slot {slot}, but the pad "
            f"takes {episode.fleet.n_chargers}."
        )
