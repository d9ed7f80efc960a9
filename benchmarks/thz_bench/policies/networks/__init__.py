"""Networks that share their weights across IoTs, servers and UAVs, whose order means nothing.

Each is one function, written with what NumPy and torch have in common, so that the same code is
trained under torch and played without it.
"""

from collections.abc import Mapping

from thz_bench.policies.networks.assigning import assigning
from thz_bench.policies.networks.flying import flying
from thz_bench.policies.networks.layers import Network
from thz_bench.policies.networks.unfolded import unfolded
from thz_gym.envs.registration import record_of
from thz_gym.support.messages import InputError

SHARED: Mapping[str, Network] = {"unfolded": unfolded, "flying": flying, "assigning": assigning}


def shared_network(base_id: str) -> Network:
    """The network that an environment's record names."""
    name = record_of(base_id).training.network
    if name is None or name not in SHARED:
        raise InputError(f"No shared network is written for {base_id}. Use the network mlp.")
    return SHARED[name]
