"""The decisions of a batch at one step, each built only if someone reads it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thz_gym.arrays import Floats, Ints, Plan
from thz_gym.decision import Decision, decision_of

_BUILT_AT_ONCE = 16  # So few cost little.


def decision_at(plans: Plan, origin_m: Floats, row: int) -> Decision:
    """The decision in one row of plans with a batch axis in front."""
    return decision_of(Plan._make([array[row] for array in plans]), origin_m[row])


class _Deferred(Decision):
    """Turns into a plain `Decision` on first use. Building one costs more than a step does."""

    # A frozen dataclass's own are written in Python, and would double the cost of making one.
    __init__, __setattr__, __delattr__ = object.__init__, object.__setattr__, object.__delattr__
    _copies: tuple[Plan, Floats]
    _row: int

    def _build(self) -> Decision:
        built = decision_at(*self._copies, self._row)
        self.__dict__ = vars(built)
        self.__class__ = Decision  # type: ignore[assignment]
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(self._build(), name)

    def __eq__(self, other: object) -> bool:
        return self._build() == other

    def __hash__(self) -> int:
        return hash(self._build())

    def __repr__(self) -> str:
        return repr(self._build())

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._build().__reduce_ex__(protocol)


def decisions_of(plans: Plan, origin_m: Floats, rows: Ints) -> NDArray[np.object_]:
    """A `Decision` at each of `rows` and None elsewhere. Later steps do not change them."""
    if len(origin_m) <= _BUILT_AT_ONCE:
        fresh = [decision_at(plans, origin_m, row) for row in rows.tolist()]
    else:
        copies, fresh = (Plan._make([array.copy() for array in plans]), origin_m.copy()), []
        for row in rows.tolist():
            deferred = _Deferred()
            deferred._copies, deferred._row = copies, row
            fresh.append(deferred)
    decisions = np.empty(len(origin_m), object)
    decisions[rows] = np.fromiter(fresh, object, len(rows))
    return decisions
