"""The same problem at another size."""

import math

from thz_gym.model.parameters import Parameters


def at_size(p: Parameters, n_iots: int) -> Parameters:
    """The same densities of IoTs, servers and UAVs, in no wider a spectrum.

    From `paper`, 200 IoTs give `large`.
    """
    if n_iots == p.n_iots:
        return p
    n_bands = math.ceil(p.band_count * n_iots / p.n_iots)
    return p.replace(
        n_iots=n_iots,
        n_mecs=math.ceil(p.n_mecs * n_iots / p.n_iots),
        n_uavs=math.ceil(p.n_uavs * n_iots / p.n_iots),
        n_bands=p.n_bands and n_bands,
        area_m=round(p.area_m * math.sqrt(n_iots / p.n_iots)) or p.area_m,
        bandwidth_hz=min(p.bandwidth_hz, p.bandwidth_hz * p.band_count / n_bands),
    )
