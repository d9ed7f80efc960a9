"""The networks, and one record for each environment's network with shared weights.

Such a network shares its weights across IoTs, servers and UAVs, whose order means nothing. Each is
written with what NumPy and torch have in common, so that the same code is trained under torch and
played without it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from thz_bench.policies.networks import assigning, fleet, flying, unfolded
from thz_bench.policies.networks.layers import Control, Forward, Tensor
from thz_gym.envs.registration import record_of
from thz_gym.model.parameters import Parameters
from thz_gym.support.messages import InputError


@dataclass(frozen=True)
class NetworkRecord:
    """All that training and playing need to know of a network with shared weights."""

    forward: Forward | None = None  # for the algorithms of Stable-Baselines3
    own_algorithm: str | None = None  # or else the key in `OWN_ALGORITHMS` that trains and plays it
    control: Control | None = None  # None if its first weights play sensibly
    needs_warm_start: bool = False  # Without one, an MLP is the default.
    largest_batch: Callable[[Parameters], int] | None = None  # that fits the memory in training
    # Whether a wrapper has made observations unreadable. None if it can read any numbers.
    cannot_read: Callable[[Mapping[str, Tensor]], bool] | None = None


SHARED = {
    "unfolded": NetworkRecord(
        unfolded.unfolded, needs_warm_start=True, largest_batch=unfolded.largest_batch
    ),
    "flying": NetworkRecord(
        flying.flying, control=flying.descend, cannot_read=flying.has_long_offsets
    ),
    "assigning": NetworkRecord(assigning.assigning, control=assigning.add_least_delay),
    "fleet": NetworkRecord(own_algorithm="fleet-ppo", control=fleet.take_off_when_charged),
    "dispatching": NetworkRecord(own_algorithm="offload-ppo"),
}
"""By the name that `EnvRecord.training.network` gives."""


def shared_network(base_id: str) -> NetworkRecord:
    """The network that an environment's record names."""
    name = record_of(base_id).training.network
    if name is None or name not in SHARED:
        raise InputError(f"No shared network is written for {base_id}. Use the network mlp.")
    return SHARED[name]
