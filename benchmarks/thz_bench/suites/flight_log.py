"""What is stored of a played Fleet episode: each UAV's actions, and what it then did."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thz_gym.envs.core.state import Singles
from thz_gym.envs.fleet.dynamics import MODES
from thz_gym.support.messages import InputError

FORMAT = 1
TOP_SPEED = 1000
"""Velocities are whole numbers, and this one is the top speed."""

_STORED = np.dtype("<i2")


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
        if not (isinstance(stored, Mapping) and stored.get("format") == FORMAT):
            raise InputError(f"An episode of fleet needs a flight_log of format {FORMAT}.")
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


def commands_of(action: Singles) -> NDArray[np.int16]:
    """(M, 3): each UAV's rounded velocity, within the top speed, and its wish to charge, 0 or 1."""
    parts = np.clip(action.reshape(-1, 3), -1, 1).astype(np.float64)
    velocity, wish = parts[:, :2], parts[:, 2:] > 0
    velocity /= np.maximum(np.linalg.norm(velocity, axis=1, keepdims=True), 1)
    return np.hstack([np.rint(TOP_SPEED * velocity) * ~wish, wish]).astype(np.int16)


def actions_of(commands: NDArray[np.int16]) -> Singles:
    """The actions that play commands of shape (..., M, 3)."""
    actions = (commands / [TOP_SPEED, TOP_SPEED, 1]).astype(np.float32)
    return actions.reshape(*commands.shape[:-2], -1)
