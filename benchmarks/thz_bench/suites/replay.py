"""Playing a flight log again, and holding it to the limits of speed, energy and chargers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thz_bench.suites.flight_log import TOP_SPEED, FlightLog, actions_of, commands_of
from thz_gym import FleetEpisode
from thz_gym.envs.core.validation import checked_actions
from thz_gym.envs.fleet import FleetEnv
from thz_gym.envs.fleet.dynamics import CHARGING, MODES, SERVING
from thz_gym.support.messages import InputError

_LIMITS = {(SERVING, 0): "Energy", (CHARGING, 0): "Chargers", (CHARGING, 1): "Chargers"}
"""By a logged mode and wish, the limit that can keep a UAV from that mode."""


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
