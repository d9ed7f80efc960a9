"""The planner's three stages for one topology. What they find is kept from plan to plan."""

from typing import Self

import numpy as np

from pdd_agent.fleet.beam import Memo, Start, search_beam
from pdd_agent.fleet.formations import (
    EpisodeArrays,
    empty_formations,
    find_values,
    search_work,
    with_formations,
)
from thz_gym.envs.core.state import Singles
from thz_gym.envs.fleet.episode import FleetEpisode
from thz_gym.envs.fleet.settings import Fleet, deadline_of
from thz_gym.inner_solver.lookup import lookup_of
from thz_gym.model.arrays import Bools, Floats, Layout
from thz_gym.model.constants import model_of
from thz_gym.model.limits import require_size
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import layout_of

_MOST_IOTS, _MOST_UAVS = 200, 12
_MOST_WORK = 15.0  # of `search_work`, in one call. Beyond it, each formation gets less effort.


def is_plannable(p: Parameters) -> bool:
    """Whether the search takes this many nodes."""
    return p.n_iots <= _MOST_IOTS and p.n_uavs <= _MOST_UAVS


def require_plannable(name: str, p: Parameters, advice: str = "Use the rule ByDemand.") -> None:
    """Raise `TooLargeError` unless it does."""
    sizes = {"IoTs": (p.n_iots, _MOST_IOTS), "UAVs": (p.n_uavs, _MOST_UAVS)}
    require_size(name, advice, **sizes)


class FleetSearch:
    """Call `expect`, and then `plan` from any states. Positions are from the area's corner."""

    def __init__(
        self,
        p: Parameters,
        layout: Layout,
        fleet: Fleet,
        pad_xy_m: Floats,
        rng: np.random.Generator,
        effort: float,
        memo_size: int,
    ) -> None:
        model, none = model_of(p), (np.zeros((0, p.n_iots), np.bool_), np.zeros(0, np.int64))
        lookup = lookup_of(model, p.n_iots)
        self.arrays = EpisodeArrays(model, lookup, layout, fleet, deadline_of(p), pad_xy_m, *none)
        self.formations, self._rng, self._effort = empty_formations(self.arrays), rng, effort
        self._memo = Memo(np.zeros(memo_size, np.int64), np.zeros(memo_size))
        self._demands: dict[bytes, int] = {}

    @classmethod
    def of(
        cls,
        episode: FleetEpisode,
        rng: np.random.Generator,
        effort: float = 1.0,
        memo_size: int = 2**18,
    ) -> Self:
        """One that expects an episode's whole schedule."""
        layout, pad_m = layout_of(episode.scenario, episode.origin_m), episode.pad_xy_m
        search = cls(
            episode.parameters,
            layout,
            episode.fleet,
            pad_m - episode.origin_m,
            rng,
            effort,
            memo_size,
        )
        search.expect(episode.active)
        return search

    def expect(self, active: Bools) -> None:
        """Take these (T, I) IoTs as active in the slots from 0 on, and nobody after those."""
        known = self._demands
        demand = np.array([known.setdefault(row.tobytes(), len(known)) for row in active])
        every = np.frombuffer(bytearray().join(known), np.bool_).reshape(len(known), -1)
        self.arrays = self.arrays._replace(active=every, demand=demand)
        work = search_work(self.arrays, every[len(self.formations.cost_s) :])
        effort = self._effort * _MOST_WORK / max(work, _MOST_WORK)
        self.formations = with_formations(self.arrays, self.formations, effort, self._rng)
        self._values = find_values(self.arrays, self.formations)

    def plan(self, start: Start, first: int, n_slots: int, width: int) -> Singles:
        """(slots, 3M) Actions from slot `first` on, for up to this many of the expected slots."""
        slots = range(first, min(first + n_slots, len(self.arrays.demand)))
        found = self.formations, self._values, self._memo
        return search_beam(self.arrays, *found, start, slots, width)
