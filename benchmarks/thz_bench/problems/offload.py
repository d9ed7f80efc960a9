"""Offload: each task chooses its server. An answer is the action of each task.

Scoring plays the actions again. Every list of actions is feasible.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from pdd_agent.offload.references import no_wait_delay_s, play_informed
from thz_bench.problems.base import (
    Metric,
    Planner,
    RecordedProblem,
    Recorder,
    Reference,
    Score,
    Slots,
)
from thz_gym import Parameters, Workload
from thz_gym.envs import registration
from thz_gym.envs.core.hooks import Hook
from thz_gym.envs.core.validation import checked_actions
from thz_gym.envs.offload import OffloadEnv
from thz_gym.envs.offload.settings import KEYWORDS, deadline_of
from thz_gym.envs.offload.workload import packed, tasks_of, unpacked
from thz_gym.envs.scoring import rewards_of
from thz_gym.files.documents import require_format
from thz_gym.model.arrays import Ints
from thz_gym.support.messages import InputError

INFORMED = "full-information"
FORMAT = 1

_ROW = np.zeros(1, np.int64)
_ROUNDING = 1 - 1e-9  # so that the bound holds in floating point too


def _prove(instance: Workload, _seconds: float, **_effort: Any) -> tuple[float, None]:
    return _ROUNDING * no_wait_delay_s(instance), None


class _ActionRecorder(Recorder):
    def step(self, action: Any) -> Any:
        *results, info = self.env.step(action)
        if results[2]:
            info[self.key] = self.env.get_wrapper_attr("task_table")()["action"]
        return *results, info


class Offload(RecordedProblem):
    """An instance is a `Workload`, and an answer an array of its tasks' actions."""

    name, key, answer_key, env_id = "offload", "workload", "actions", registration.OFFLOAD
    rival, delay_of, step = "least-delay", "task", "task"
    figures, compared = ("delays",), ("least-delay", "two-choices", "home", "offload-ppo")
    sweeps = ("arrival_rate_per_s=0.3:1.5:5", "n_iots=8:24:5", "report_s=0,0.5,1,2,4")
    recorder = _ActionRecorder
    metrics = (
        Metric("p95_delay_s", "95% (s)", is_minor=True),
        Metric("p99_delay_s", "99% (s)"),
        Metric("late_share", "Late", is_share=True),
        Metric("dropped_share", "Dropped", is_share=True, is_minor=True),
        Metric("local_share", "Local", is_share=True, is_minor=True),
        Metric("energy_j", "Energy (J/task)", is_energy=True, axis="Energy of a task (J)"),
    )
    settings, own_key, instance_type = KEYWORDS, "tasks", Workload
    planners = {  # noqa: RUF012
        INFORMED: Planner(
            play_informed,
            "The tuned rule, with every queue and every task on its way in sight.",
            partial(Workload.sample, None, 0, n_tasks=1),
            heading="Reference, not ranked: knows more than the observation",
            is_ranked=False,
            takes_seed=False,
        )
    }
    prove = staticmethod(_prove)

    def sample(self, parameters: Parameters, rng: np.random.Generator, **settings: Any) -> Workload:
        return Workload.sample(parameters, rng, **settings)

    def settings_of(self, instance: Workload) -> dict[str, Any]:
        return {"n_tasks": len(instance.iot), **instance.offload._asdict()}

    def changed(self, instance: Workload, changes: Mapping[str, Any]) -> Workload:
        if fixed := {
            name: x for name, x in changes.items() if name not in instance.offload._fields
        }:
            super().changed(instance, fixed)
        tasks, settings = tasks_of(instance), instance.offload._asdict() | dict(changes)
        return Workload(instance.scenario, tasks, instance.deployment, **settings)

    def to_json(self, instance: Workload) -> Any:
        return instance.to_json()

    def from_json(self, stored: Any) -> Workload:
        return Workload.from_json(stored)

    def answer_to_json(self, answer: Ints) -> Any:
        return {"format": FORMAT, "column": packed(answer)}

    def answer_from_json(self, _instance: Workload, stored: Any) -> Ints:
        if not isinstance(stored, Mapping):
            raise InputError(f"An episode of offload needs actions of format {FORMAT}.")
        require_format("the actions", stored.get("format"), FORMAT)
        return unpacked("actions", stored.get("column"))

    def score(self, instance: Workload, answer: Ints) -> Score:
        totals = _replayed(instance, answer).batch.outcome(_ROW)
        found = {name.removeprefix("episode_"): x.item() for name, x in totals.items()}
        found["energy_j"] /= len(answer)
        found["local_share"] = float(np.mean(answer == instance.parameters.n_mecs))
        return Score(found.pop("delay_s"), found)

    def reward_of(self, instance: Workload, answer: Ints, reward: Hook) -> float:
        env = OffloadEnv(workload=instance, reward=partial(rewards_of, reward))
        env.reset()
        return sum(env.step(int(action))[1] for action in answer)

    def slots_of(self, instance: Workload, answer: Ints) -> Slots:
        delay_s, sites = _replayed(instance, answer).task_table()["delay_s"], instance.scenario
        capped_s = np.minimum(delay_s, deadline_of(sites.parameters))[None]
        return Slots(
            capped_s, instance.deployment.uav_xy_m[None], sites.iot_xy_m[None], sites.mec_xy_m
        )

    def answer_of(self, instance: Workload, returned: Any) -> Ints:
        return _checked(instance, returned)

    def references(self, _parameters: Parameters, _own_objective: bool) -> dict[str, Reference]:
        return {"best": Reference(INFORMED, INFORMED)}

    def finders(self, parameters: Parameters, own_objective: bool) -> list[Reference]:
        """With full information and without, since the constants suit the default settings."""
        names = "tuned-dispatch", "first-policy-iteration", "least-delay", "home"
        return [*super().finders(parameters, own_objective), *(Reference(n, n) for n in names)]

    def n_decisions(self, instance: Workload) -> int:
        return len(instance.iot)

    def notes(self, parameters: Parameters) -> list[str]:
        return [
            f"Each task's delay is capped at the deadline of {deadline_of(parameters):g} s, also "
            "in the percentiles. Late is the share above that deadline. Time is for one task."
        ]

    def bound_note(self, finders: str) -> str:
        return (
            f"The best known are the results of {finders}, and are not proven optimal. The bound "
            "is the delay if no task ever waited, which no policy can go below."
        )

    def first_calls(self, small: Parameters) -> list[Callable[[], Any]]:
        def play_and_score() -> Score:
            workload = Workload.sample(small, 0, n_tasks=2)
            return self.score(workload, play_informed(workload))

        return [play_and_score]


OFFLOAD = Offload()


def _checked(workload: Workload, actions: Any) -> Ints:
    space = gym.spaces.Discrete(workload.offload.n_actions(workload.parameters))
    found: Ints = checked_actions(space, actions, (len(workload.iot),))
    return found


def _replayed(workload: Workload, actions: Ints) -> OffloadEnv:
    env = OffloadEnv(workload=workload)
    env.reset()
    env.batch.play_many(_ROW, _checked(workload, actions)[None])
    return env
