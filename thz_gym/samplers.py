"""Ready-made functions for `sampler=`."""

import math
from numbers import Real

import numpy as np

from thz_gym.model.parameters import MOST_NODES, Parameters
from thz_gym.model.scenario import Scenario, sample_layout
from thz_gym.support.messages import InputError, require_count

__all__ = ["clustered"]


def clustered(
    parameters: Parameters,
    rng: np.random.Generator,
    n_clusters: int = 3,
    spread_m: float | None = None,
) -> Scenario:
    """IoTs in Gaussian clusters around uniform centres. Servers and rates are drawn as usual.

    An IoT that would fall outside the area is mirrored back at its edge.

    Args:
        parameters: The numbers of nodes, the area and the rates.
        rng: The only source of randomness, so that the draws follow the environment's seed.
        n_clusters: The number of centres. Each IoT takes one at random.
        spread_m: The standard deviation along each axis, in metres. Default: `area_m` / 16.

    Returns:
        A new topology under these parameters.

    Examples:
        >>> env = gym.make("THzMEC-Placement-v0", sampler=thz_gym.samplers.clustered)
        >>> scenario = thz_gym.samplers.clustered(thz_gym.Parameters(), np.random.default_rng(0))
    """
    side_m = parameters.area_m
    spread_m = side_m / 16 if spread_m is None else spread_m
    if not (isinstance(spread_m, Real) and 0 <= spread_m < math.inf):
        raise InputError(f"spread_m is {spread_m!r}, but it must be a finite number from 0 up.")
    uniform = sample_layout(parameters, rng)
    centres_m = rng.uniform(0, side_m, (require_count("n_clusters", n_clusters, MOST_NODES), 2))
    xy_m = rng.normal(centres_m[rng.integers(n_clusters, size=parameters.n_iots)], spread_m)
    mirrored_m = side_m - np.abs(side_m - xy_m % (2 * side_m))
    return Scenario(parameters, mirrored_m, uniform.mec_xy_m, uniform.rate_per_s)
