"""A warning for delays that no real system would accept: which links cause them, and what helps.

Advice is tried before it is given, with the plan of the solver `nearest` at seed 0.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from thz_gym.model.arrays import DIRECT
from thz_gym.model.constants import model_of
from thz_gym.model.decision import Decision, decision_of
from thz_gym.model.evaluation import Evaluation, evaluate
from thz_gym.model.parameters import PAPER_SPECTRUM_HZ, Parameters, round_down
from thz_gym.model.scenario import Scenario, arrays_of, with_parameters
from thz_gym.responses.start import kmeans_plan
from thz_gym.support.messages import InputError, warn

LONGEST_USEFUL_DELAY_S = 1000.0
"""A route or a server that takes longer for one task is out of reach."""

_MOST_SHOWN = 3
_MOST_PAIRS_TRIED = 1_000_000  # of an IoT and a UAV or server
_LEAST_SPEED_UP = 3.0  # for a change to be advised
_DEFAULTS = Parameters()
_LINK_PARAMETERS = (
    "absorption",
    "water_vapour_g_per_m3",
    "base_frequency_hz",
    "bandwidth_hz",
    "noise_dbm_per_hz",
    "task_bits",
    "iot_power_w",
    "uav_power_w",
    "uav_altitude_m",
)

Names = Sequence[str] | None
Changes = dict[str, Any]


def is_out_of_reach(score: Evaluation) -> bool:
    """Whether any route or server takes over `LONGEST_USEFUL_DELAY_S`."""
    slowest_s = max(score.communication_delay_s.max(), score.computation_delay_s.max())
    return bool(slowest_s > LONGEST_USEFUL_DELAY_S)


def warn_if_out_of_reach(
    scenario: Scenario, decision: Decision, iot_names: Names = None, mec_names: Names = None
) -> None:
    """Warn of the routes and servers that take over `LONGEST_USEFUL_DELAY_S` for one task.

    Args:
        scenario: The problem.
        decision: A feasible answer to it.
        iot_names: (I,) to show in place of the IoTs' indices.
        mec_names: (J,) likewise for the servers.

    Examples:
        >>> from thz_gym.model.reach import warn_if_out_of_reach
        >>> scenario = thz_gym.Scenario.sample(seed=0)
        >>> warn_if_out_of_reach(scenario, pdd_agent.solve(scenario, "nearest").decision)
    """
    score = evaluate(scenario, decision)
    slow = np.flatnonzero(score.communication_delay_s > LONGEST_USEFUL_DELAY_S)
    if slow.size:
        slow = slow[np.argsort(-score.communication_delay_s[slow], kind="stable")]
        routes = "; ".join(
            f"IoT {_name(iot_names, iot)} to server {_name(mec_names, decision.mec[iot])} takes "
            f"{score.communication_delay_s[iot]:.2g} s ({_route(scenario, decision, iot)})"
            for iot in slow[:_MOST_SHOWN]
        )
        warn(
            f"{slow.size} of {len(decision.mec)} links are out of reach: one task takes over "
            f"{LONGEST_USEFUL_DELAY_S:g} s to send. The slowest: {routes}. {_advice(scenario)}"
        )
    if score.computation_delay_s.max() > LONGEST_USEFUL_DELAY_S:
        mec = decision.mec[score.computation_delay_s.argmax()]
        warn(
            f"Server {_name(mec_names, mec)} takes {score.computation_delay_s.max():.2g} s for one "
            f"task, with a load of {score.server_load_per_s[mec]:g}/s and a capacity of "
            f"{scenario.server_capacity_per_s[mec]:g}/s. Raise service_rate_per_s."
        )


def _name(names: Names, index: int) -> str:
    return f"{names[index][:40]!r}" if names else str(index)


def _route(scenario: Scenario, decision: Decision, iot: int) -> str:
    """The hops' lengths along the ground, and the absorption on them."""
    start, end = scenario.iot_xy_m[iot], scenario.mec_xy_m[decision.mec[iot]]
    uav, band = decision.relay[iot], decision.band[iot]
    if uav == DIRECT:
        hops = f"{math.dist(start, end):.0f} m direct"
    else:
        up_m, down_m = (math.dist(decision.uav_xy_m[uav], point) for point in (start, end))
        hops = f"{up_m:.0f} m to UAV {uav}, then {down_m:.0f} m"
    p = scenario.parameters
    per_m = model_of(p).absorption_per_m[band]
    return f"{hops}, at {p.band_centres_hz[band] / 1e9:.4g} GHz where K is {per_m:.2g}/m"


def _advice(scenario: Scenario) -> str:
    """Keep each kind of change that helps much, until every link is in reach."""
    changes: Changes = {}
    best = _trial(scenario, changes)
    for options in _remedies(scenario.parameters):
        if best is None or _in_reach(best):
            break
        tried = [
            (option, score)
            for option in options
            if (score := _trial(scenario, changes | option)) is not None
        ]
        enough = next((pair for pair in tried if _in_reach(pair[1])), None)
        found = enough or min(tried, key=lambda pair: _cost(pair[1]), default=None)
        if found and (enough or _cost(found[1]) < _cost(best) - math.log(_LEAST_SPEED_UP)):
            changes, best = changes | found[0], found[1]
    if best is None or not _in_reach(best):
        return (
            "Check the positions and their units. Shorter hops help: more UAVs (n_uavs), or "
            "servers nearer to the IoTs. So do antenna_gain_db and sub-bands with a low K."
        )
    for name in list(changes):  # A later change may have made an earlier one needless.
        fewer = {other: value for other, value in changes.items() if other != name}
        if (score := _trial(scenario, fewer)) is not None and _in_reach(score):
            changes, best = fewer, score
    result = f"the solver nearest reaches every IoT, with a mean delay of {best.mean_delay_s:.3g} s"
    if not changes:
        return f"A better decision exists: {result}."
    settings = (
        "ITU's K in place of the absorption table" if value is None else f"{name}={value:g}"
        for name, value in changes.items()
    )
    return f"With {' and '.join(settings)}, {result}."


def _remedies(p: Parameters) -> Iterator[list[Changes]]:
    """Each kind of change, as its options from the mildest up."""
    narrow = {"bandwidth_hz": float(f"{round_down(PAPER_SPECTRUM_HZ / p.band_count):g}")}
    for name in _LINK_PARAMETERS:
        if getattr(p, name) != getattr(_DEFAULTS, name):
            yield [{name: getattr(_DEFAULTS, name)}]
    if p.band_count * p.bandwidth_hz > PAPER_SPECTRUM_HZ:
        yield [narrow, narrow | {"base_frequency_hz": _DEFAULTS.base_frequency_hz}]
    counts = {min(max(p.n_uavs, 1) * 2**step, p.n_iots) for step in range(8)}
    yield [{"n_uavs": count} for count in sorted(counts) if count > p.n_uavs]
    yield [{"antenna_gain_db": db} for db in range(10, 101, 10) if db > p.antenna_gain_db]
    yield [{"base_frequency_hz": 1.3e11}]  # In the D band, K is a tenth of that at 340 GHz.


def _trial(scenario: Scenario, changes: Changes) -> Evaluation | None:
    """How `nearest` does under these changes. None if they conflict, or the trial would be slow."""
    try:
        p = scenario.parameters.replace(**changes)
        if p.n_iots * (p.n_uavs + p.n_mecs) > _MOST_PAIRS_TRIED:
            return None
        changed = with_parameters(scenario, **changes)
        plan = kmeans_plan(*arrays_of(changed), np.random.default_rng(0).random(p.n_uavs))
        return evaluate(changed, decision_of(plan, changed.origin_m))
    except InputError:
        return None


def _in_reach(score: Evaluation) -> bool:
    return bool(score.communication_delay_s.max() <= LONGEST_USEFUL_DELAY_S)


def _cost(score: Evaluation) -> float:
    return math.log(score.communication_delay_s.max())
