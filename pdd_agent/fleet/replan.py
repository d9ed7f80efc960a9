"""`Replan`: the planner's search as a policy, on a forecast in place of the schedule."""

from typing import Any

import numpy as np

from pdd_agent.agents.base import Rule, in_metres, observed_scenario
from pdd_agent.fleet.beam import Start
from pdd_agent.fleet.forecast import Forecast
from pdd_agent.fleet.rules import Seen
from pdd_agent.fleet.search import FleetSearch, require_plannable
from thz_gym.envs.blocks import split
from thz_gym.envs.core.state import Singles
from thz_gym.envs.fleet.settings import Fleet
from thz_gym.model.arrays import Floats
from thz_gym.model.parameters import Parameters
from thz_gym.model.scenario import layout_of

_WIDTH, _HORIZON = 32, 24  # the states and the slots of one beam search
_INTERVAL = 8  # the most slots between plans
_VALUED, _COMPARED = 160, 64  # the slots in which energy is valued; again if the first ones change
_EFFORT, _MEMO_SIZE = 0.5, 2**15
_SITES = ("iot_xy", "mec_xy", "pad_xy", "rate", "iot_group")


class Replan(Rule):
    """Plans again as the episode unfolds, from the timetable and the demand so far.

    It runs the search of `plan_fleet` every few slots, and whenever the demand surprises it. It
    reads only observations, and never the schedule. For each row of a batch it remembers the
    episode so far, so give it the slots in order. Any other observation starts a new memory.

    Args:
        env: Fleet, or a variant. It may be wrapped, or a vector environment.

    Raises:
        TooLargeError: Above 200 IoTs or 12 UAVs.

    Examples:
        >>> env = gym.make("THzMEC-Fleet-v0", n_slots=20)
        >>> action, _ = pdd_agent.Replan(env).predict(env.reset(seed=0)[0])
    """

    action = "fleet"

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        assert self.description.fleet is not None
        self.fleet = self.description.fleet
        require_plannable("Replan", self.parameters)
        self._episodes: dict[int, _Episode] = {}

    def act(self, observations: Singles) -> Singles:
        actions = np.empty((len(observations), 3 * self.parameters.n_uavs), np.float32)
        for row, observation in enumerate(observations if actions.size else ()):
            seen = split(self.blocks, observation.astype(np.float64))
            slot = round((1 - seen["time_left"][0]) * self.fleet.n_slots)
            slot = min(max(slot, 0), self.fleet.n_slots - 1)
            if row not in self._episodes or not self._episodes[row].goes_on_with(slot, seen):
                self._episodes[row] = _Episode(self.parameters, self.fleet, seen)
            actions[row] = self._episodes[row].act(slot, seen)
        return actions


def observed_start(p: Parameters, fleet: Fleet, pad_xy_m: Floats, seen: Seen) -> Start:
    """The UAVs in the blocks of one observation. Those that have landed are exactly on the pad."""
    xy_m = (pad_xy_m - p.area_m * seen["uav_to_pad"]).clip(0, p.area_m)
    return Start(xy_m, fleet.battery_j * seen["uav_battery"][:, 0], seen["uav_mode"].argmax(axis=1))


class _Episode:
    """What `Replan` remembers of one episode."""

    def __init__(self, p: Parameters, fleet: Fleet, seen: Seen) -> None:
        self._p, self._fleet, self._sites = p, fleet, [seen[name] for name in _SITES]
        layout = layout_of(observed_scenario(p, seen), np.zeros(2))
        pad_xy_m, rng = in_metres(p, seen["pad_xy"]), np.random.default_rng(0)
        self._search = FleetSearch(p, layout, fleet, pad_xy_m, rng, _EFFORT, _MEMO_SIZE)
        self._group = (
            np.rint(seen["iot_group"] * fleet.n_groups).astype(int).clip(0, fleet.n_groups - 1)
        )
        self._forecast = Forecast(fleet.n_slots, fleet.n_groups)
        self._expected = np.zeros((0, fleet.n_groups), np.bool_)  # from slot `_expected_at` on
        self._expected_at = self._planned_at = self._slot = -_HORIZON

    def goes_on_with(self, slot: int, seen: Seen) -> bool:
        """Whether an observation is this episode's next."""
        same = (np.array_equal(seen[name], x) for name, x in zip(_SITES, self._sites, strict=True))
        return slot == self._slot + 1 and all(same)

    def act(self, slot: int, seen: Seen) -> Singles:
        """The action of the latest plan, or of a new one."""
        self._slot, active = slot, seen["group_active"] > 0
        self._forecast.see(slot, active, seen["group_timetable"])
        is_due = slot >= self._planned_at + _INTERVAL
        if is_due or (active != self._expected[slot - self._expected_at]).any():
            self._expect(slot)
            start = observed_start(self._p, self._fleet, self._search.arrays.pad_xy_m, seen)
            self._actions = self._search.plan(start, slot - self._expected_at, _HORIZON, _WIDTH)
            self._planned_at = slot
        action: Singles = self._actions[slot - self._planned_at]
        return action

    def _expect(self, slot: int) -> None:
        expected, age = self._forecast.expected()[:_VALUED], slot - self._expected_at
        is_same = np.array_equal(self._expected[age:][:_COMPARED], expected[:_COMPARED])
        if is_same and age < _HORIZON:
            return
        # Formations swing by the slot's parity, so the search's first slot is always even.
        self._expected = np.vstack([expected[: slot % 2], expected])
        self._expected_at = slot - slot % 2
        self._search.expect(self._expected[:, self._group])
