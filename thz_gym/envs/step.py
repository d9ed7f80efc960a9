"""What a user's reward, observation or dynamics is told about a step."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from thz_gym.compiled import kernel
from thz_gym.envs.core.state import State, layout_at, plan_at
from thz_gym.envs.cost import softened_s
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.constants import Model
from thz_gym.model.links import squared_m2, transmit_energy_j


@dataclass(frozen=True, repr=False, eq=False)
class Step:
    """The state of n episodes just after a step. `reward=` and `extra_observation=` receive it.

    Every field is a NumPy array with a batch axis in front, also in a single environment. A vector
    environment leaves out episodes that only reset in this call. The arrays are copies.
    I, J and M are the numbers of IoTs, servers and UAVs.

    Attributes:
        reward: (n,) The environment's built-in reward.
        mean_delay_s: (n,) The exact mean delay, in seconds.
        communication_delay_s: (n, I) Each IoT's delay on its route.
        computation_delay_s: (n, I) Each IoT's delay at its server.
        cost_s: (n, I) Each IoT's total delay d, but 60 (1 + ln(d / 60)) above 60 s. Built-in
            rewards use its mean, since one blocked link would hide all else from a learner.
        transmit_energy_j: (n, I) Joules that the IoT and its relay radiate for one task: each
            hop's power times its delay.
        flown_m: (n, M) How far each UAV flew in this step. 0 at a reset and in `THzMEC-v0`.
        uav_xy_m: (n, M, 2) The UAVs' positions.
        mec: (n, I) Each IoT's server.
        relay: (n, I) Each IoT's UAV, or -1 for a direct link.
        band: (n, I) Each IoT's sub-band.
        power_w: (n, I) The power that its UAV spends on each IoT.
        iot_xy_m: (n, I, 2) The IoTs' positions.
        mec_xy_m: (n, J, 2) The servers' positions.
        arrival_rate_per_s: (n, I) Each IoT's task rate.
        origin_m: (n, 2) The lower left corner of the area.
        steps: (n,) How many steps each episode has taken.
        last: (n,) Whether this was the episode's last step. `max_episode_steps` is not counted.
        episode: (n,) Each episode's index in the vector environment.
        task_bits: (n, I) The size of each IoT's tasks.
        computing_units: (n, J) Each server's units.
        service_rate_per_s: (n, J) The tasks per second that one unit of each server serves.
    Examples:
        >>> def short_flights(step):
        ...     return step.reward - 0.001 * step.flown_m.sum(axis=1)
        >>> env = gym.make("THzMEC-Mobile-v0", reward=short_flights)
    """

    reward: Floats
    mean_delay_s: Floats
    communication_delay_s: Floats
    computation_delay_s: Floats
    cost_s: Floats
    transmit_energy_j: Floats
    flown_m: Floats
    uav_xy_m: Floats
    mec: Ints
    relay: Ints
    band: Ints
    power_w: Floats
    iot_xy_m: Floats
    mec_xy_m: Floats
    arrival_rate_per_s: Floats
    origin_m: Floats
    steps: Ints
    last: Bools
    episode: Ints
    task_bits: Floats = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)
    computing_units: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64), kw_only=True)
    service_rate_per_s: Floats = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)

    def __repr__(self) -> str:
        names = (f.name for f in fields(self) if f.name in vars(self))  # Old pickles have fewer.
        return f"Step({len(self.episode)} episodes: {', '.join(names)})"


_DERIVED = (
    *("cost_s", "transmit_energy_j", "flown_m", "iot_xy_m", "mec_xy_m", "arrival_rate_per_s"),
    *("task_bits", "computing_units", "service_rate_per_s"),
)


def derived_fields(
    model: Model, state: State, rows: Ints, origin_m: Floats, before_xy_m: Floats
) -> dict[str, Any]:
    """The fields of these rows that follow from their topologies and plans, by name."""
    return dict(zip(_DERIVED, _derived(model, state, rows, origin_m, before_xy_m), strict=True))


@kernel
def _derived(
    model: Model, state: State, rows: Ints, origin_m: Floats, before_xy_m: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats, Ints, Floats]:
    n, n_iots, n_mecs = len(rows), state.mec.shape[1], state.mec_xy_m.shape[1]
    cost_s, energy_j = np.empty((n, n_iots)), np.empty((n, n_iots))
    flown_m = np.empty((n, model.n_uavs))
    iot_xy_m, mec_xy_m = np.empty((n, n_iots, 2)), np.empty((n, n_mecs, 2))
    rate_per_s, bits = np.empty((n, n_iots)), np.empty((n, n_iots))
    units, service_per_s = np.empty((n, n_mecs), np.int64), np.empty((n, n_mecs))
    for at, row in enumerate(rows):
        layout, plan = layout_at(state, row), plan_at(state, row)
        for iot in range(n_iots):
            route_s = state.communication_s[row, iot]
            cost_s[at, iot] = softened_s(route_s + state.computation_s[row, iot])
            energy_j[at, iot] = transmit_energy_j(model, layout, plan, iot, route_s)
            rate_per_s[at, iot], bits[at, iot] = layout.rate_per_s[iot], layout.task_bits[iot]
        for mec in range(n_mecs):
            server = layout.servers[mec]
            units[at, mec], service_per_s[at, mec] = server.units, server.service_rate_per_s
        for uav in range(model.n_uavs):
            flown_m[at, uav] = np.sqrt(squared_m2(plan.uav_xy_m, uav, before_xy_m[row], uav))
        for axis in range(2):
            for iot in range(n_iots):
                iot_xy_m[at, iot, axis] = layout.iot_xy_m[iot, axis] + origin_m[row, axis]
            for mec in range(n_mecs):
                mec_xy_m[at, mec, axis] = layout.mec_xy_m[mec, axis] + origin_m[row, axis]
    return cost_s, energy_j, flown_m, iot_xy_m, mec_xy_m, rate_per_s, bits, units, service_per_s
