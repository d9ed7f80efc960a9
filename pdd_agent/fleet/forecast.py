"""Which groups will be active, as far as the observations of an episode so far can tell."""

import numpy as np

from thz_gym.envs.fleet.observation import WINDOW_EDGES
from thz_gym.model.arrays import Bools, Floats

# In slots. They are those of the default shifts, and a wrong guess lasts only until the next plan.
_JITTER = 10  # the most that a start or end misses the timetable
_EXTRA = 36  # the length of a shift that is not in the timetable
_OVERTIME = 4  # what is left of such a shift that has lasted longer
_LEAD = 2  # how early a shift is expected, since a late UAV costs more than an early one


class Forecast:
    """Give it each slot's blocks in turn, from any first slot on.

    A window of the timetable tells how many of its slots are due. The windows move with time, so
    after 64 slots they have told each slot's entry exactly.
    """

    def __init__(self, n_slots: int, n_groups: int) -> None:
        self._due_before = np.zeros((1 + n_slots, n_groups), np.int64)  # since the first slot
        self._is_told = np.zeros(1 + n_slots, np.bool_)
        self._active: Bools | None = None
        self._missed = np.zeros(n_groups, np.int64)  # slots in a row against the timetable
        self._is_early = np.zeros(n_groups, np.bool_)  # or else the group has missed a change

    def see(self, slot: int, active: Bools, windows: Floats) -> None:
        """Take the blocks `group_active` (G,) and `group_timetable` (G, 11) before a slot."""
        edges = np.minimum(np.add(slot, WINDOW_EDGES), len(self._is_told) - 1)
        counts = np.rint(windows * np.diff(WINDOW_EDGES)).astype(np.int64).T
        self._due_before[edges[1:]] = self._due_before[slot] + counts.cumsum(axis=0)
        self._is_told[edges] = True
        differs = active != (counts[0] > 0)
        if self._active is None:
            self._missed[:] = _JITTER
        else:
            self._is_early = np.where(self._missed, self._is_early, active != self._active)
        self._slot, self._active, self._missed = slot, active, differs * (self._missed + 1)

    def timetable(self) -> Bools:
        """(slots, G) From the coming slot on. A window's due slots adjoin one of its ends."""
        told = self._slot + np.flatnonzero(self._is_told[self._slot :])
        due: Bools = np.diff(self._due_before[self._slot : told[-1] + 1], axis=0) > 0
        for at in np.flatnonzero(np.diff(told) > 1):
            start, stop = told[at : at + 2] - self._slot
            count = self._due_before[told[at + 1]] - self._due_before[told[at]]
            order = np.arange(stop - start)[:, None]
            due[start:stop] = np.where(due[start - 1], order, order[::-1]) < count
        return due

    def expected(self) -> Bools:
        """(slots, G) The timetable, but a group that departs from it does so for a while."""
        assert self._active is not None
        expected = self.timetable()
        for group in np.flatnonzero(self._missed):
            is_active, missed = self._active[group], int(self._missed[group])
            agrees_in = int(np.append(expected[:, group] == is_active, True).argmax())
            if self._is_early[group] and agrees_in <= _JITTER:
                lasts = agrees_in
            elif not self._is_early[group] and missed <= _JITTER:
                lasts = 1 + (_JITTER - missed) // 2
            else:  # An extra shift, or a cancelled one.
                lasts = max(_EXTRA - missed, _OVERTIME) if is_active else agrees_in
            expected[: min(lasts, agrees_in), group] = is_active
        for _ in range(_LEAD):
            expected[1:-1] |= expected[2:]
        return expected
