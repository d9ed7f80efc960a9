"""Fleet's actions as whole numbers, in which plans are made and flight logs are stored."""

import numpy as np
from numpy.typing import NDArray

from thz_gym.envs.core.state import Singles

TOP_SPEED = 1000
"""Velocities are whole numbers, and this one is the top speed."""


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
