"""`THzMEC-Fleet-v0`: serve shifts of IoTs with UAVs whose batteries run out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import Env, spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from thz_gym.envs.blocks import Blocks
from thz_gym.envs.core.batch import Batch
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.state import Objects, Singles, objects_of
from thz_gym.envs.core.topologies import Generators
from thz_gym.envs.core.validation import require_playable, require_stored_episode
from thz_gym.envs.core.vector import NativeVectorEnv
from thz_gym.envs.fleet.dynamics import SERVING
from thz_gym.envs.fleet.episode import FleetEpisode, keywords_of, setup_of
from thz_gym.envs.fleet.observation import blocks
from thz_gym.envs.fleet.service import capped_s, fill_uav_totals
from thz_gym.envs.fleet.settings import KEYWORDS, PRESET, Draw, Fleet, deadline_of, take_settings
from thz_gym.envs.fleet.setup import Setup, draw_setup
from thz_gym.envs.fleet.state import ACTIVE, CAPPED, ENERGY, LATE, PATH_POINTS, empty_fleet_state
from thz_gym.envs.fleet.step import FleetStep, play_slot
from thz_gym.envs.flight import NO_ACTIONS
from thz_gym.model.arrays import DIRECT, Bools, Floats, Ints
from thz_gym.model.decision import Decision
from thz_gym.model.scenario import Scenario, with_parameters
from thz_gym.render.output import Viewer, show_drawing
from thz_gym.support.messages import InputError

_ADVICE = "Make one for it with gym.make(id, episode=episode)."


class FleetBatch(Batch):
    """The episodes of `FleetEnv`."""

    base_id = "THzMEC-Fleet-v0"
    options = ("scenario", "episode")
    own_keywords = ("episode", *KEYWORDS)
    episode_properties = ("scenario", "episode")
    uses_deadline = True
    default_preset = PRESET
    default_info = "arrays"
    step_type = FleetStep
    draws_only_layouts = False

    def __init__(self, n: int, episode: FleetEpisode | None = None, **settings: Any) -> None:
        if isinstance(episode, dict):  # From a spec's JSON.
            episode = FleetEpisode.from_json(episode)
        if episode is not None:
            require_stored_episode("episode", episode, FleetEpisode, settings.get("scenario"))
            for name in sorted(settings.keys() & Draw._fields):
                raise InputError(f"Give an episode or {name}, which is for drawing one, not both.")
            settings["scenario"] = episode.scenario
        self.fleet, self._draw = take_settings(settings, episode.fleet if episode else Fleet())
        self.horizon, self.reach_m, self._episode = self.fleet.n_slots, self.fleet.reach_m, episode
        super().__init__(n, **settings)
        if episode is not None:
            self._require_playable(episode)

    def allocate(self, n: int) -> None:
        self.own = empty_fleet_state(self.parameters, self.fleet, n)
        self.deadline_s = deadline_of(self.parameters)

    def observation_blocks(self) -> Blocks:
        return blocks(self.parameters, self.fleet)

    def actions(self) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (3 * self.parameters.n_uavs,), np.float32)

    def bytes_per_episode(self) -> int:
        tables = 10 * (1 + self.horizon) * self.fleet.n_groups
        return super().bytes_per_episode() + tables + 16 * PATH_POINTS * self.parameters.n_uavs

    def choose(self, rows: Ints, rngs: Generators, options: Mapping[str, Any]) -> None:
        episode, scenario = options.get("episode"), options.get("scenario")
        if episode is None and scenario is None:
            episode = self._episode
        if episode is None:
            super().choose(rows, rngs, options)
            for row in rows.tolist():
                sites = self.state.iot_xy_m[row], self.origin_m[row]
                self._put(row, draw_setup(self.model, self.fleet, self._draw, *sites, rngs[row]))
        else:
            require_stored_episode("episode", episode, FleetEpisode, scenario)
            self._require_playable(episode)
            self.topologies.put(self.state, rows, episode.scenario, episode.origin_m)
            self._put(rows, setup_of(episode))

    def copy_chosen(self, sources: Ints, rows: Ints) -> None:
        super().copy_chosen(sources, rows)
        for array in self.own.setup:
            array[rows] = array[sources]

    def start(self, rows: Ints) -> None:
        self.own.active[rows], self.own.sums[rows] = True, 0.0
        self._advance(rows, NO_ACTIONS, True)

    def step(self, rows: Ints, actions: Singles) -> None:
        self._advance(rows, actions, False)

    @property
    def description(self) -> EnvDescription:
        return replace(super().description, fleet=self.fleet)

    def episode(self, row: int) -> FleetEpisode:
        """The episode that a row plays."""
        sites, setup = super().scenario(row), Setup._make(array[row] for array in self.own.setup)
        if sites.parameters.area_m != self.parameters.area_m:  # UAVs fly in the environment's.
            sites = with_parameters(sites, area_m=self.parameters.area_m)
        return FleetEpisode(sites, **keywords_of(self.fleet, setup, self.origin_m[row]))

    def has_decision(self) -> Bools:
        anyone: Bools = self.own.active.sum(axis=1) > 0
        return anyone

    def decision(self, row: int) -> Decision | None:
        """That of the active IoTs and the serving UAVs, or None if no IoT is active."""
        s, active, serving = self.state, self.own.active[row], self.own.mode[row] == SERVING
        if not active.any():
            return None
        renumbered = np.append(np.cumsum(serving) - 1, DIRECT)
        return Decision(
            s.uav_xy_m[row, serving] + self.origin_m[row],
            s.mec[row, active],
            renumbered[s.relay[row, active]],
            s.band[row, active],
            s.power_w[row, active],
        )

    def decisions(self, rows: Ints) -> Objects:
        return objects_of(self.decision, len(self.origin_m), rows)

    def scenario(self, row: int) -> Scenario:
        """The active IoTs and the serving UAVs. If no IoT is active, all the sites."""
        sites, active = super().scenario(row), self.own.active[row]
        n_serving = int((self.own.mode[row] == SERVING).sum())
        if not active.any() or (active.all() and n_serving == sites.parameters.n_uavs):
            return sites
        p = sites.parameters.replace(n_uavs=n_serving, n_bands=sites.parameters.band_count)
        rates, bits = sites.arrival_rate_per_s[active], sites.task_bits[active]
        return Scenario(p, sites.iot_xy_m[active], sites.mec_xy_m, rates, task_bits=bits)

    def scenarios(self, rows: Ints) -> Objects:
        return objects_of(self.scenario, len(self.origin_m), rows)

    def show(self, viewer: Viewer, row: int) -> NDArray[np.uint8] | None:
        from thz_gym.envs.fleet.picture import draw_fleet

        slots, info = int(self.state.steps[row]), self.outcome(np.array([row]))
        latest = np.arange(max(slots + 1 - PATH_POINTS, 0), slots + 1) % PATH_POINTS
        paths_m = self.own.paths_m[row, latest] + self.origin_m[row]
        own_info = {name: values[0] for name, values in info.items()}
        episode = self.episode(row)
        return show_drawing(
            viewer,
            episode.scenario,
            lambda blank: draw_fleet(blank, episode, slots, own_info, paths_m),
        )

    def outcome(self, rows: Ints) -> dict[str, NDArray[Any]]:
        own, shared = self.own, super().outcome(rows)
        sums = own.sums.take(rows, 0)
        count = np.maximum(sums[:, ACTIVE], 1.0)
        delay_s = shared["communication_delay_s"] + shared["computation_delay_s"]
        shape = len(rows), own.mode.shape[1]
        uav_delay_s, uav_counts = np.zeros(shape), np.zeros((2, *shape), np.int64)
        fill_uav_totals(shared["relay"], delay_s, self.deadline_s, uav_delay_s, uav_counts)
        return shared | {
            "capped_delay_s": self.state.cost_s.take(rows),
            "active": own.active.take(rows, 0),
            "late": delay_s > self.deadline_s,
            "uav_mode": own.mode.take(rows, 0),
            "uav_iots": uav_counts[0],
            "uav_late": uav_counts[1],
            "uav_delay_s": uav_delay_s,
            "battery_j": own.battery_j.take(rows, 0),
            "energy_j": own.energy_j.take(rows, 0),
            "charged_j": own.charged_j.take(rows, 0),
            "episode_delay_s": sums[:, CAPPED] / count,
            "episode_late_share": sums[:, LATE] / count,
            "episode_energy_j": sums[:, ENERGY].copy(),
        }

    def step_fields(self, rows: Ints, before_xy_m: Floats) -> dict[str, Any]:
        fields = super().step_fields(rows, before_xy_m)
        delay_s = fields["communication_delay_s"] + fields["computation_delay_s"]
        return fields | {"cost_s": capped_s(delay_s, self.deadline_s)}

    def _advance(self, rows: Ints, actions: Singles, starting: bool) -> None:
        rules = self.model, self.lookup, self.fleet, self.deadline_s
        play_slot(*rules, self.own, self.spans, self.state, rows, actions, starting)

    def _put(self, rows: Ints | int, setup: Setup) -> None:
        for target, values in zip(self.own.setup, setup, strict=True):
            target[rows] = values

    def _require_playable(self, episode: FleetEpisode) -> None:
        pairs = zip(Fleet._fields, episode.fleet, self.fleet, strict=True)
        if unlike := [f"{name} is {a:g}, not {b:g}" for name, a, b in pairs if a != b]:
            raise InputError(
                f"The episode does not fit this environment: its {'; '.join(unlike)}. {_ADVICE}"
            )
        require_playable(self.parameters, episode.scenario, _ADVICE)


class FleetEnv(SingleEnv, Env[Singles, Any]):
    """The UAVs serve IoTs that work in shifts, and take turns to charge. The future matters.

    ## Arguments
    Those of `THzMEC-v0`. The default preset is `fleet`, with 4 UAVs, and `info` is "arrays".
    The deadline is the parameter `deadline_s`, or 30 s if that is None. Also:

    - `n_slots` (360), `slot_s` (10), `uav_speed_m_per_s` (10), `battery_j` (100,000), `n_chargers`
      (1), `charger_w` (400) and `n_groups` (5). `description.fleet` holds these.
    - For random episodes, `shift_period_s` (1800), `shift_jitter_s` (100), `surprise_chance` (0.15)
      and `pad_xy_m` (None, which draws it).
    - `episode=`, or `reset(options={"episode": episode})`, plays a `FleetEpisode`.

    `reset(seed=s)` plays `FleetEpisode.sample(parameters, s)`. Steps draw no random numbers, so an
    episode and its actions decide everything.

    ## Action Space
    `Box(-1, 1, (3M,))`: for each UAV in turn, its velocity along x and y as a share of its top
    speed, and its wish to charge. A velocity longer than 1 is shortened to 1. In a slot a UAV is:

    - 0, *serving*, if its wish is at most 0, and its battery suffices for the move, the full radio
      power and a later return. It may start from the pad. It uses (P(v) + radio power) `slot_s`.
    - 1, *returning*, otherwise, until it reaches the pad. It flies straight at top speed V, and
      uses P(V) / V for each metre.
    - 2, *waiting*, or 3, *charging*, if it began the slot on the pad and does not serve. A UAV
      keeps its charger until it is full or leaves. A free charger takes the emptiest UAV.

    P is `settings.flight_power_w`. Serving UAVs keep `min_separation_m`, as in Mobile. The inner
    solver then serves the active IoTs with the serving UAVs, where these end the slot.

    ## Observation Space
    It describes the *coming* slot, with the UAVs where they are. A block whose name starts with
    `uav_` has one row per UAV. The others are global.

    - `iot_xy`, `rate` and `mec_xy` of `THzMEC-v0`, `iot_active` (I,), and `iot_group` (I,): g / G.
    - `group_size` (G,) as shares of the IoTs, `group_active` (G,), and `demand` (1,): the share of
      the IoTs that is active.
    - `group_timetable` (G, 11) and `demand_timetable` (11,): the same as the timetable announces
      them, as means over the windows between 0, 1, 4, 8, 16, 24, 32, 48, 64, 96, 128 and 192 slots
      ahead. Nobody is active after the last slot.
    - `pad_xy` (2,), `free_chargers` (1,) and `time_left` (1,), the last two as shares.
    - `cost`, `uav_xy`, `uav_offsets` and `uav_shares` of Placement. A UAV that does not serve has
      no IoTs.
    - `uav_battery` (M, 2): the share that is left, and the share that a return now would leave.
    - `uav_mode` (M, 4): one-hot, of the latest slot. `uav_to_pad` (M, 2): in sides of the area.

    ## Rewards
    The *score* is the mean, over all slots and their active IoTs, of the delay capped at the
    deadline. A reward is minus the slot's sum of capped delays, divided by the episode's mean
    number of active IoTs. So the mean reward of an episode is minus its score.

    ## Information
    The arrays of the other environments, over all I IoTs and M UAVs. An IoT that is not active has
    delays of 0, and -1 as `mec`, `relay` and `band`. `mean_delay_s` is the exact mean of the active
    IoTs, *without* the cap, or 0 if there are none. Also:

    - Of the slot: `capped_delay_s` (the same mean with the cap), `active` (I,), `late` (I,),
      `uav_mode` (M,), `battery_j` (M,) at its end, `energy_j` (M,) used and `charged_j` (M,).
    - Of each UAV in the slot (M,): `uav_iots` that it relays, `uav_late` of those, and
      `uav_delay_s`, the sum of their capped delays. The other active IoTs send directly.
    - Of the episode so far: `episode_delay_s` (the score), `episode_late_share` and
      `episode_energy_j`.

    A `Step` has these too. A reset reports the start with every IoT active, which is not scored.
    With `info="objects"`, `info["decision"]` and `scenario` hold only the active IoTs and the
    serving UAVs, for `evaluate`. That `info` is empty if no IoT is active.

    ## Episode End
    It terminates after `n_slots`.

    Examples:
        >>> env = gym.make("THzMEC-Fleet-v0", n_slots=10)
        >>> observation, info = env.reset(seed=0)
        >>> for slot in range(10):
        ...     observation, reward, terminated, truncated, info = env.step(np.zeros(12))
        >>> terminated, info["uav_mode"].tolist()
        (True, [0, 0, 0, 0])
    """

    batch_type = FleetBatch
    batch: FleetBatch

    @property
    def episode(self) -> FleetEpisode:
        """The episode that is being played, with its future. A policy must not read it."""
        self._require_reset()
        return self.batch.episode(0)


class FleetVectorEnv(NativeVectorEnv, VectorEnv[Singles, Any, Any]):
    """The vector form of `FleetEnv`."""

    batch_type = FleetBatch
