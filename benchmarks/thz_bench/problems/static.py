"""The paper's problem: one scenario, and one decision for it."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pdd_agent.bound.driver import lower_bound, prove
from pdd_agent.registry import SOLVERS, options_of, solve_quietly
from pdd_agent.search.solvers import default_moves
from pdd_agent.solution import REWARD_SOLVER
from pdd_agent.starts import MOST_IOTS_FOR_RESTARTS, SPREAD
from thz_bench.problems.base import (
    DELAY_PARTS,
    TRANSMIT_ENERGY,
    Effort,
    Infos,
    Problem,
    Reference,
    Score,
    Slots,
)
from thz_gym import Decision, Parameters, Scenario, evaluate, score, simulate
from thz_gym.envs.core.hooks import Hook, checked_scenario
from thz_gym.envs.registration import JOINT
from thz_gym.files import results
from thz_gym.model.arrays import Floats
from thz_gym.model.parameters import NODE_SPREADS
from thz_gym.model.scenario import with_parameters
from thz_gym.support.messages import InputError

_OF_THE_TOPOLOGY = {
    "n_iots",
    "n_mecs",
    "area_m",
    "arrival_rate_per_s",
    "arrival_spread",
    *NODE_SPREADS,
}
_SEARCH_DIVISORS = (100, 20, 5)  # of its default moves, which grow with the size
_STARTS, _STARTS_WHEN_LARGE = (1, 4, 8, 64), (1, 4)
_SPREAD_STARTS = 16
_AVERAGED = "averaged"  # On equal nodes it is `pdd-plus` again.


class Static(Problem):
    """An instance is a `Scenario`, and an answer a `Decision`: a policy's last one."""

    name, key, answer_key, env_id = "static", "scenario", "decision", JOINT
    rival, metrics = "pdd", (*DELAY_PARTS, TRANSMIT_ENERGY)
    singular, plural, played_as = "case", "topologies", "single scenarios"
    effort, prove = Effort("pdd-plus", "seconds", "search_seconds"), staticmethod(prove)
    is_result_file, own_key, instance_type = True, "mec_xy_m", Scenario

    def sample(
        self, parameters: Parameters, rng: np.random.Generator, **_settings: Any
    ) -> Scenario:
        return Scenario.sample(parameters, rng)

    def sample_with(
        self, sampler: Hook, parameters: Parameters, rng: np.random.Generator, **_settings: Any
    ) -> Scenario:
        return checked_scenario(sampler(parameters, rng), parameters)

    def changed(self, instance: Scenario, changes: Mapping[str, Any]) -> Scenario:
        listed = {name for name, value in instance.parameters if isinstance(value, tuple)}
        for name in sorted(changes.keys() & (_OF_THE_TOPOLOGY | listed)):
            raise InputError(
                f"A stored scenario decides its own {name}. Draw new ones to change it."
            )
        return with_parameters(instance, **changes)

    def to_json(self, instance: Scenario) -> Any:
        return results.scenario_to_json(instance)

    def from_json(self, stored: Any) -> Scenario:
        return results.scenario_from_json(stored)

    def answer_to_json(self, answer: Decision) -> Any:
        return results.decision_to_json(answer)

    def answer_from_json(self, _instance: Scenario, stored: Any) -> Decision:
        return results.decision_from_json(stored)

    def score(self, instance: Scenario, answer: Decision) -> Score:
        exact = evaluate(instance, answer)
        parts = {
            "communication_s": float(exact.communication_delay_s.mean()),
            "computation_s": float(exact.computation_delay_s.mean()),
            TRANSMIT_ENERGY.name: float(exact.transmit_energy_j.mean()),
        }
        return Score(exact.mean_delay_s, parts)

    def reward_of(self, instance: Scenario, answer: Decision, reward: Hook) -> float:
        return score(instance, answer, reward)

    def slots_of(self, instance: Scenario, answer: Decision) -> Slots:
        exact = evaluate(instance, answer)
        delay_s = exact.communication_delay_s + exact.computation_delay_s
        return Slots(
            delay_s[None], answer.uav_xy_m[None], instance.iot_xy_m[None], instance.mec_xy_m
        )

    def answer_in(self, _instance: Scenario, infos: Infos) -> Any:
        return deque(infos, 1)[0]["decision"]

    def delays_in(self, infos: Infos) -> Floats:
        return np.asarray(deque(infos, 1)[0]["mean_delay_s"])

    def answer_of(self, _instance: Scenario, returned: Any) -> Decision:
        if not isinstance(decision := getattr(returned, "decision", returned), Decision):
            raise InputError(
                f"A solver must return a thz_gym.Decision, but it gave {type(returned).__name__}. "
                "If this is a policy, name its environment: module:callable@ENV_ID."
            )
        return decision

    def references(self, _parameters: Parameters, own_objective: bool) -> dict[str, Reference]:
        best = (
            Reference(REWARD_SOLVER, REWARD_SOLVER)
            if own_objective
            else Reference("search", "search")
        )
        return {"pdd": Reference("pdd", "pdd"), "best": best}

    def finders(self, _parameters: Parameters, own_objective: bool) -> list[Reference]:
        return [Reference(name, name) for name in ["pdd-plus", *[REWARD_SOLVER] * own_objective]]

    def default_entries(self, parameters: Parameters) -> list[str]:
        """Every solver, and some at several budgets."""
        small, moves = parameters.n_iots <= MOST_IOTS_FOR_RESTARTS, default_moves(parameters.n_iots)
        spread = f"starts={SPREAD}" + f",restarts={_SPREAD_STARTS}" * small
        return [
            *(name for name in SOLVERS if parameters.unequal or name != _AVERAGED),
            *(f"{name}:restarts=1" for name in SOLVERS if small and "restarts" in options_of(name)),
            *(f"{name}:{spread}" for name in SOLVERS if "starts" in options_of(name)),
            *(f"search:moves={moves // share}" for share in _SEARCH_DIVISORS),
            *(f"multistart:restarts={n}" for n in (_STARTS if small else _STARTS_WHEN_LARGE)),
        ]

    def first_calls(self, small: Parameters) -> list[Callable[[], Any]]:
        equal, mixed = (Scenario.sample(small.replace(arrival_spread=x), 0) for x in (0, 0.5))
        return [
            *(partial(solve_quietly, one, name) for name in SOLVERS for one in (equal, mixed)),
            partial(lower_bound, Scenario.sample(Parameters.preset("mixed"), 0), 1),
            lambda: simulate(
                equal, solve_quietly(equal, "nearest").decision, 1e4, link_queues=False
            ),
        ]


STATIC = Static()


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
