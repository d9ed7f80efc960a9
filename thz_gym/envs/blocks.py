"""The named blocks of a flat observation or action, and how kernels write them.

A kernel finds each block by name in `spans` (see `spans_of`), writes it with `put`, and closes
it with `end_block`. So blocks may be added or reordered, and a wrong size is an error.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from thz_gym.compiled import inline_kernel, lean_kernel
from thz_gym.envs.core.state import Singles
from thz_gym.model.arrays import Floats, Layout
from thz_gym.model.constants import Model
from thz_gym.model.nodes import largest_load_per_s
from thz_gym.model.parameters import Parameters

Blocks = Mapping[str, tuple[int, ...]]
"""Each block's shape, in the order in which the blocks are laid end to end."""

Spans = Any
"""For kernels, a NumPy record with a `Span` under each block's name."""
Span = Any
"""A block's `start` and `stop` in the flat vector."""


def size_of(blocks: Blocks) -> int:
    """The length of the flat vector."""
    return sum(math.prod(shape) for shape in blocks.values())


def box_of(blocks: Blocks) -> spaces.Space[Any]:
    """The space of the flat vector."""
    return spaces.Box(-1.0, 1.0, (size_of(blocks),), np.float32)


def split(blocks: Blocks, flat: Any) -> dict[str, Any]:
    """Views of the blocks of a NumPy or torch vector, with any batch axes kept in front."""
    parts, start = {}, 0
    for name, shape in blocks.items():
        end = start + math.prod(shape)
        parts[name] = flat[..., start:end].reshape((*flat.shape[:-1], *shape))
        start = end
    return parts


def join(blocks: Blocks, parts: Mapping[str, Any]) -> Any:
    """The inverse of `split`, for NumPy arrays."""
    flat = []
    for name, shape in blocks.items():
        part = np.asarray(parts[name])
        flat.append(part.reshape((*part.shape[: part.ndim - len(shape)], math.prod(shape))))
    return np.concatenate(flat, axis=-1)


def spans_of(blocks: Blocks) -> Spans:
    """Where each block lies."""
    stops = np.cumsum([math.prod(shape) for shape in blocks.values()]).tolist()
    span = np.dtype([("start", np.int64), ("stop", np.int64)])
    spans = tuple(zip([0, *stops], stops, strict=False))
    # Numba warns if one record's fields are all in another. A field of its own prevents that.
    fields = [*((name, span) for name in blocks), ("_".join(["all", *blocks]), np.int64)]
    return np.array([(*spans, 0)], fields)[0]


def topology_blocks(p: Parameters) -> Blocks:
    """The blocks that `put_topology` writes."""
    return {"iot_xy": (p.n_iots, 2), "rate": (p.n_iots,), "mec_xy": (p.n_mecs, 2)}


@lean_kernel
def put_topology(model: Model, layout: Layout, observation: Singles, spans: Spans) -> None:
    """Write the positions of IoTs and servers, and each rate as a share of a server's capacity."""
    put_points(model, observation, spans.iot_xy, layout.iot_xy_m)
    put_rates(layout, observation, spans.rate, layout.rate_per_s)
    put_points(model, observation, spans.mec_xy, layout.mec_xy_m)


@inline_kernel
def put(observation: Singles, at: int, value: float) -> int:
    """Write a value, clipped to [-1, 1] and never past the end. Returns the next index."""
    observation[np.uint64(min(at, len(observation) - 1))] = min(max(value, -1.0), 1.0)
    return at + 1


@inline_kernel
def put_ratio(observation: Singles, at: int, value: float, typical: float) -> int:
    """Write value / (value + typical), for a value from 0 up."""
    return put(observation, at, 1.0 - typical / (max(value, 0.0) + typical))


@inline_kernel
def end_block(at: int, span: Span) -> None:
    """Check that a block was written to its end, and no further."""
    if at != span.stop:
        raise RuntimeError("An observation block was written with another size than it declares.")


@inline_kernel
def put_scalar(observation: Singles, span: Span, value: float) -> None:
    """Write a block of one value."""
    end_block(put(observation, span.start, value), span)


@inline_kernel
def put_points(model: Model, observation: Singles, span: Span, xy_m: Floats) -> None:
    """Write a block of positions, so that the area runs from -1 to 1."""
    at, scale = span.start, 2.0 / model.area_m
    for point in range(len(xy_m)):
        at = put(observation, at, scale * xy_m[point, 0] - 1.0)
        at = put(observation, at, scale * xy_m[point, 1] - 1.0)
    end_block(at, span)


@inline_kernel
def put_rates(layout: Layout, observation: Singles, span: Span, rate_per_s: Floats) -> None:
    """Write a block of rates, as shares of the largest server's capacity."""
    at, max_load_per_s = span.start, largest_load_per_s(layout.servers)
    for iot in range(len(rate_per_s)):
        at = put(observation, at, rate_per_s[iot] / max_load_per_s)
    end_block(at, span)
