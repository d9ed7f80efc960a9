"""Read-only arrays, the immutable records that hold them, and objects that must stay writable."""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.model.arrays import Floats, Ints
from thz_gym.support.messages import InputError


class Frozen:
    """Equality, hashing and pickling by value, for a frozen dataclass of arrays."""

    # The last two are for records that are built on first use. A dict for each would be slow.
    __slots__ = ("__dict__", "__weakref__", "_builder", "_row")

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, f.name) for f in fields(self) if f.compare)  # type: ignore[arg-type]

    def _key(self) -> tuple[Any, ...]:
        return tuple((v + 0).tobytes() if isinstance(v, np.ndarray) else v for v in self._values())

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(state)


class Writable:
    """Owns its arrays after unpickling. joblib, Ray and Dask hand over shared, read-only ones.

    Two attributes must not be the same array, since each gets a copy of its own.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: _owned(value) for name, value in state.items()})


def _owned(value: Any) -> Any:
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_owned, value))
    return np.array(value) if isinstance(value, np.ndarray) else value


def frozen_floats(name: str, values: ArrayLike, *, points: bool = False) -> Floats:
    """A read-only copy of finite numbers, of shape (n,), or (n, 2) for `points`."""
    form = "a list of [x, y] pairs" if points else "a flat list of numbers"
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be {form}, but is {values!r:.60}.") from None
    if points and array.shape == (0,):
        array = np.empty((0, 2))
    if array.ndim == 0 or array.shape[1:] != ((2,) if points else ()):
        raise InputError(f"{name} must be {form}, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(array))[0, 0]
        raise InputError(f"{name}[{row}] is {array[row]}, but it must be finite.")
    array.flags.writeable = False
    return array


def frozen_indices(name: str, values: ArrayLike) -> Ints:
    """A read-only copy of whole numbers, of shape (n,)."""
    numbers = frozen_floats(name, values)
    bad = np.flatnonzero((numbers % 1 != 0) | (np.abs(numbers) > 2**53))
    if bad.size:
        raise InputError(f"{name}[{bad[0]}] is {numbers[bad[0]]:g}, but it must be a whole index.")
    array = numbers.astype(np.int64)
    array.flags.writeable = False
    return array
