"""Vectors of the plane as complex numbers, for kernels."""

import math

from thz_gym.compiled import inline_kernel


@inline_kernel
def squared(vector: complex) -> float:
    """Its length, squared."""
    return vector.real**2 + vector.imag**2


@inline_kernel
def length(vector: complex) -> float:
    """Faster than `abs`, which guards against overflow."""
    return math.sqrt(squared(vector))
