"""The untrained control of a run: the same network, with sensible constants and nothing learnt.

A network's first weights are chosen so that it explores well, and some play absurdly: they use
blocked links, or never take off again. Beside those, any training would look like a large gain.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pdd_agent.fleet.constants import TUNED
from thz_bench.policies.portable import Policy
from thz_bench.rl.run import Run
from thz_bench.rl.training import learner_type
from thz_gym.envs.blocks import split
from thz_gym.envs.joint import action_blocks
from thz_gym.envs.uavs import offsets_m

_Weights = dict[str, Any]
_STEEP = 100.0  # Such a weight drowns the small random ones beside it.


def control(run: Run) -> Policy:
    """The network with which a run starts, before any warm start, under the constants below."""
    weights = dict(learner_type(run)(run).weights())
    if run.algo == "reinforce":
        weights["direct"][0] = 1.0  # Blockage makes a direct link dearer than a relay's hop.
    elif run.network == "mlp" and run.record.action == "decision":
        _avoid_direct_links(run, weights)
    elif run.network == "shared" and (adjust := _SHARED.get(run.record.training.network)):
        adjust(run, weights)
    return Policy(replace(run, warm_start=False).card(0, 0), weights, run.description)


def _avoid_direct_links(run: Run, weights: _Weights) -> None:
    last_bias = weights[max(name for name in weights if name.endswith(".bias"))]
    split(action_blocks(run.parameters), last_bias)["route"][:, 0] = -1.0


def _descend(run: Run, weights: _Weights) -> None:
    """Each UAV flies to the weighted mean of its IoTs and servers, the sixth of its vectors."""
    unit_m = offsets_m(run.parameters, np.array([0.5**0.5]))[0]  # This observes one unit.
    weights["weights.bias"][5] = unit_m / (8 * run.description.reach_m)  # It is 8 times the way.


def _add_least_delay(_run: Run, weights: _Weights) -> None:
    weights["delays.weight"][0, 0] = -_STEEP


def _take_off_when_charged(_run: Run, weights: _Weights) -> None:
    """At the threshold of `drain`. The first unit of both layers carries 4 times the battery."""
    for layer in ("own", "common", "others", "both"):
        weights[f"switch_{layer}.weight"][0] = 0.0
    weights["switch_own.weight"][0, 0] = weights["switch_both.weight"][0, 0] = 1.0
    weights["switch_own.bias"][0] = 2.0
    weights["switch.weight"][1, 0] = _STEEP
    weights["switch.bias"][1] = -_STEEP * 4 * TUNED["drain"]["launch"]


_SHARED: dict[str | None, Callable[[Run, _Weights], None]] = {
    "flying": _descend,
    "assigning": _add_least_delay,
    "fleet": _take_off_when_charged,
}
