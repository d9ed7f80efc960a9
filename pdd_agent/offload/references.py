"""What Offload's rules are measured against: the best rule that sees all, and a lower bound."""

from typing import Any

import numpy as np

from pdd_agent.offload.constants import TUNED
from pdd_agent.offload.rules import Constants, DispatchRule, Seen, priced
from thz_gym.envs.offload import OffloadEnv
from thz_gym.envs.offload.env import OffloadBatch
from thz_gym.envs.offload.settings import deadline_of
from thz_gym.envs.offload.workload import Workload
from thz_gym.model.arrays import Floats, Ints


class FullInformation(DispatchRule):
    """`TunedDispatch`, but it reads every queue and every task on its way from the environment."""

    constants: Constants = TUNED["full-information"]

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._batch: OffloadBatch = env.unwrapped.batch

    def _costs(self, seen: Seen) -> Floats:
        added, held = self._batch.preview() / self._batch.conditions.unit_s
        # A late task adds no more than the deadline, but still blocks its route.
        return priced(seen, self.constants, np.maximum(added, seen["transfer"]), held)


def play_informed(workload: Workload, seed: int = 0) -> Ints:  # noqa: ARG001
    """(T,) The actions of `FullInformation`. That rule sees no future task, and draws nothing."""
    env, actions = OffloadEnv(workload=workload), np.empty(len(workload.iot), np.int64)
    rule, observation = FullInformation(env), env.reset()[0]
    for task in range(len(actions)):
        actions[task] = rule.act(observation[None])[0]
        observation = env.step(actions[task])[0]
    return actions


def no_wait_delay_s(workload: Workload) -> float:
    """The score if each task took its fastest action, and never waited. No policy goes below it."""
    env = OffloadEnv(workload=workload)
    env.reset()
    links, size, offload = env.batch.own.links[0], workload.size, workload.offload
    bits, least_s = size if offload.sizes == "known" else 1.0, np.full(len(size), np.inf)
    for link in (column[workload.iot] for column in links.T):
        work_s = size / workload.scenario.service_rate_per_s[link["server"]]
        least_s = np.minimum(least_s, bits * link["link_s"] + work_s)
    if offload.local_rate_per_s:
        least_s = np.minimum(least_s, size / offload.local_rate_per_s)
    return float(np.minimum(least_s, deadline_of(workload.parameters)).mean())
