"""Networks that share their weights across IoTs, servers and UAVs, whose order means nothing.

Each is one function, written with what NumPy and torch have in common, so that the same code is
trained under torch and played without it.
"""

from collections.abc import Mapping

from thz_bench.policies.networks.assigning import assigning
from thz_bench.policies.networks.flying import flying
from thz_bench.policies.networks.layers import Network
from thz_bench.policies.networks.unfolded import unfolded

SHARED: Mapping[str, Network] = {
    "THzMEC-v0": unfolded,
    "THzMEC-Placement-v0": flying,
    "THzMEC-Assign-v0": assigning,
    "THzMEC-Mobile-v0": flying,
}
