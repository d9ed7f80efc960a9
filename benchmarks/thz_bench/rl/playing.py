"""The delays that agents and solvers reach on seeded episodes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pdd_agent import PDDAgent, plan_fleet
from pdd_agent.agents.rules import RULES
from pdd_agent.registry import solve_quietly
from thz_bench.runner.entry import PLANNER
from thz_gym.envs.registration import EnvRecord, record_of
from thz_gym.model.arrays import Floats
from thz_gym.model.parameters import Parameters

VALIDATION_SEED = 2**40
TEST_SEED = 2**41
TRAINING_SEED = 2**42
"""Where the three disjoint ranges of episode seeds begin. Small seeds are left to users."""


def episode_seed(seed: int, stage: int) -> int:
    """A seed far from every validation and test episode's, and new at each resumption."""
    return TRAINING_SEED + int(np.random.default_rng([seed, stage]).integers(2**60))


class Played(NamedTuple):
    """One entry per episode."""

    delays_s: Floats  # exact: the final one, the mean over the slots, or Fleet's score
    returns: Floats  # the sum of the rewards


@dataclass(frozen=True)
class Episodes:
    """The same episodes, for each player in turn."""

    env_id: str
    parameters: Parameters
    seeds: range
    hooks: Mapping[str, Any] = field(default_factory=dict)  # `reward` and `sampler`

    @property
    def record(self) -> EnvRecord:
        """That of the environment."""
        return record_of(self.env_id)

    def play(self, make_agent: Callable[[Any], Any]) -> Played:
        """Play them all at once, with the agent that `make_agent(env)` gives."""
        env = self._env()
        agent = make_agent(env)
        return self._play(env, lambda observations: agent.predict(observations)[0])

    def solve(self, solver: str, **options: Any) -> Floats:
        """Each episode's delay under a rule, `planner`, or a solver (of every slot in Mobile)."""
        if solver in RULES:
            return self.play(RULES[solver]).delays_s
        if solver == PLANNER:
            return self._plan(**options)
        if self.record.scored_per_slot:
            return self.play(lambda env: PDDAgent(env, solver, **options)).delays_s
        env = self._env()
        env.reset(seed=self.seeds.start)
        return np.array([solve_quietly(s, solver, **options).mean_delay_s for s in env.scenarios])

    def rule(self) -> tuple[str, Floats]:
        """The name and the delays of the rule that a policy must beat."""
        return self.record.rule, self.solve(self.record.rule)

    def _plan(self, **options: Any) -> Floats:
        env = self._env()
        env.reset(seed=self.seeds.start)
        plans = [plan_fleet(env.batch.episode(row), **options) for row in range(env.num_envs)]
        actions = iter(np.stack(plans, axis=1))
        return self._play(env, lambda _observations: next(actions)).delays_s

    def _play(self, env: Any, act: Callable[[Any], Any]) -> Played:
        delays_s, returns, over = [], np.zeros(len(self.seeds)), False
        observations, _ = env.reset(seed=self.seeds.start)
        while not over:
            observations, rewards, *ended, info = env.step(act(observations))
            delays_s.append(info["mean_delay_s"])
            returns += rewards
            over = bool(np.any(ended))
        if self.record.action == "fleet":
            return Played(info["episode_delay_s"], returns)
        per_slot = self.record.scored_per_slot
        return Played(np.mean(delays_s, axis=0) if per_slot else delays_s[-1], returns)

    def _env(self) -> Any:
        return self.record.make_vec(self.parameters, len(self.seeds), **self.hooks)
