"""Ready-made functions for `sampler=`."""

import math
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thz_gym.model.arrays import Floats
from thz_gym.model.parameters import MOST_NODES, Parameters
from thz_gym.model.scenario import Scenario, nodes_in, sample_layout, scenario_on
from thz_gym.support.frozen import frozen_floats
from thz_gym.support.messages import InputError, require_count

__all__ = ["among_sites", "clustered"]

_MOST_DRAWS = 200
_OF_IOTS = ("arrival_rate_per_s", "task_bits")


def clustered(
    parameters: Parameters,
    rng: np.random.Generator,
    n_clusters: int = 3,
    spread_m: float | None = None,
) -> Scenario:
    """IoTs in Gaussian clusters around uniform centres. All else is drawn as usual.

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
    nodes = nodes_in(parameters, uniform)
    return Scenario(parameters, mirrored_m, uniform.mec_xy_m, uniform.rate_per_s, **nodes)


def among_sites(
    parameters: Parameters,
    rng: np.random.Generator,
    iot_xy_m: ArrayLike,
    mec_xy_m: ArrayLike,
    arrival_rate_per_s: ArrayLike | None = None,
    *,
    computing_units: ArrayLike | None = None,
    service_rate_per_s: ArrayLike | None = None,
    task_bits: ArrayLike | None = None,
) -> Scenario:
    """`n_iots` and `n_mecs` of the given sites, at random. A set that overloads is drawn again.

    Args:
        parameters: The numbers of nodes to take. `area_m` must hold all the sites.
        rng: The only source of randomness.
        iot_xy_m: (sites, 2) Where IoTs may stand, in metres.
        mec_xy_m: (sites, 2) Where servers may stand, in metres.
        arrival_rate_per_s: (sites,) Each IoT site's task rate. By default they are drawn as usual.
        computing_units: (sites,) Each server site's units. By default they are drawn likewise.
        service_rate_per_s: (sites,) Each server site's service rate, likewise.
        task_bits: (sites,) Each IoT site's task size, likewise.
    Returns:
        A new topology under these parameters.

    Examples:
        >>> sites = {"iot_xy_m": [[0, 0], [9, 4], [7, 7]], "mec_xy_m": [[5, 5]]}
        >>> two = thz_gym.Parameters(n_iots=2, n_mecs=1)
        >>> thz_gym.samplers.among_sites(two, np.random.default_rng(0), **sites)
        Scenario(2 IoTs, 1 server, 3 UAVs, 400 m square)
    """
    p = parameters
    iots_m = frozen_floats("iot_xy_m", iot_xy_m, points=True)
    mecs_m = frozen_floats("mec_xy_m", mec_xy_m, points=True)
    for name, count, sites in (("n_iots", p.n_iots, iots_m), ("n_mecs", p.n_mecs, mecs_m)):
        if count > len(sites):
            raise InputError(f"{name} is {count}, but there are only {len(sites)} such sites.")
    own = {
        "arrival_rate_per_s": _of_sites("arrival_rate_per_s", arrival_rate_per_s, iots_m),
        "task_bits": _of_sites("task_bits", task_bits, iots_m),
        "computing_units": _of_sites("computing_units", computing_units, mecs_m),
        "service_rate_per_s": _of_sites("service_rate_per_s", service_rate_per_s, mecs_m),
    }
    own = {name: values for name, values in own.items() if values is not None}

    def draw() -> Scenario:
        iots = np.sort(rng.choice(len(iots_m), p.n_iots, replace=False))
        mecs = np.sort(rng.choice(len(mecs_m), p.n_mecs, replace=False))
        chosen = {name: x[iots if name in _OF_IOTS else mecs] for name, x in own.items()}
        return scenario_on(p, iots_m[iots], mecs_m[mecs], rng, **chosen)

    for _ in range(_MOST_DRAWS if own else 0):
        with suppress(InputError):
            return draw()
    return draw()


def _of_sites(name: str, given: ArrayLike | None, sites_m: Floats) -> Any:
    values = None if given is None else frozen_floats(name, given)
    if values is not None and len(values) != len(sites_m):
        raise InputError(f"{name} has {len(values)} entries for {len(sites_m)} sites.")
    return values
