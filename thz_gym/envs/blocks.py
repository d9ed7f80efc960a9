"""The named parts of a flat observation or action."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from thz_gym.parameters import Parameters

Blocks = Mapping[str, tuple[int, ...]]
"""Each part's shape, in the order in which the parts are laid end to end."""


def topology_blocks(p: Parameters) -> Blocks:
    """The parts that every observation starts with."""
    return {"iot_xy": (p.n_iots, 2), "rate": (p.n_iots,), "mec_xy": (p.n_mecs, 2)}


def size_of(blocks: Blocks) -> int:
    """The length of the flat vector."""
    return sum(math.prod(shape) for shape in blocks.values())


def box_of(blocks: Blocks) -> spaces.Space[Any]:
    """The space of the flat vector."""
    return spaces.Box(-1.0, 1.0, (size_of(blocks),), np.float32)


def split(blocks: Blocks, flat: Any) -> dict[str, Any]:
    """Views of the parts of a NumPy or torch vector, with any batch axes kept in front."""
    parts, start = {}, 0
    for name, shape in blocks.items():
        end = start + math.prod(shape)
        parts[name] = flat[..., start:end].reshape((*flat.shape[:-1], *shape))
        start = end
    return parts
