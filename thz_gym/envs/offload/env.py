"""`THzMEC-Offload-v0`: each task chooses its server, from reports that are getting old."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from gymnasium import Env, spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from thz_gym.envs.blocks import Blocks
from thz_gym.envs.core.batch import Batch
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.single import SingleEnv
from thz_gym.envs.core.state import Singles
from thz_gym.envs.core.topologies import Generators
from thz_gym.envs.core.validation import require_playable, require_stored_episode
from thz_gym.envs.core.vector import NativeVectorEnv
from thz_gym.envs.offload.deployment import checked_decision, deploy, deployment_of
from thz_gym.envs.offload.observation import blocks
from thz_gym.envs.offload.settings import KEYWORDS, PRESET, Offload, Traffic, take_settings
from thz_gym.envs.offload.state import LINK, TASK, Queues, conditions_of, empty_queues
from thz_gym.envs.offload.step import OffloadStep, begin, play_tasks, preview, settle
from thz_gym.envs.offload.tasks import Tasks, checked_tasks, draw_tasks, first_tasks
from thz_gym.envs.offload.workload import Workload, tasks_of
from thz_gym.files.task_table import COLUMNS, OUTCOMES
from thz_gym.model.arrays import Floats, Ints
from thz_gym.model.decision import Decision, plan_of
from thz_gym.model.scenario import Scenario, with_parameters
from thz_gym.render.output import Viewer, show_drawing
from thz_gym.support.messages import InputError, warn

_ADVICE = "Make one for it with gym.make(id, workload=workload)."
_NO_ACTIONS = np.empty((0, 0), np.int64)


class OffloadBatch(Batch):
    """The episodes of `OffloadEnv`."""

    base_id = "THzMEC-Offload-v0"
    options = ("scenario", "workload")
    own_keywords = ("workload", "tasks", "deployment", *KEYWORDS)
    episode_properties = ("scenario", "deployment", "workload")
    episode_methods = ("task_table",)
    uses_deadline = True
    default_preset = PRESET
    default_info = "arrays"
    info_forms = ("arrays",)
    step_type = OffloadStep
    draws_only_layouts = False
    runs_in_threads = False  # A step is too short to repay the hand-over.
    has_node_blocks = False

    def __init__(
        self,
        n: int,
        workload: Workload | None = None,
        tasks: Any = None,
        deployment: Any = None,
        **settings: Any,
    ) -> None:
        if isinstance(workload, dict):  # From a spec's JSON.
            workload = Workload.from_json(workload)
        given = {name: settings[name] for name in Traffic._fields if name in settings}
        if workload is not None:
            require_stored_episode("workload", workload, Workload, settings.get("scenario"))
            if tasks is not None or deployment is not None:
                raise InputError("A workload has its own tasks and deployment. Leave those out.")
            settings["scenario"] = workload.scenario
            tasks, deployment = tasks_of(workload), workload.deployment
        if "deadline_s" in settings and "scenario" in settings:
            settings["scenario"] = _with_deadline(settings["scenario"], settings["deadline_s"])
        self.offload, self._traffic = take_settings(
            settings, workload.offload if workload else Offload()
        )
        self._deployment, self.horizon = deployment_of(deployment), self._traffic.n_tasks
        self._given_tasks, self._has_own_count = tasks, "n_tasks" in given
        self._deployed: tuple[Scenario, Decision] | None = None
        for name, nothing in (("burst", 0), ("rate_factor", 1)):
            if tasks is not None and given.get(name, nothing) != nothing:
                raise InputError(f"Give tasks or {name}, which is for drawing them, not both.")
        super().__init__(n, **settings)
        if isinstance(self._deployment, Decision) and settings.get("scenario") is not None:
            checked_decision(self._deployment, settings["scenario"])

    def read_keywords(self) -> None:
        p, given = self.parameters, vars(self).pop("_given_tasks")
        self._tasks = None if given is None else checked_tasks(given, p.n_iots)
        if self._tasks is not None:
            self.horizon = self.horizon if self._has_own_count else len(self._tasks.iot)
            self._tasks = first_tasks(self._tasks, self.horizon)

    def allocate(self, n: int) -> None:
        self.own = empty_queues(self.parameters, n, self.horizon)
        self.conditions = conditions_of(self.parameters, self.offload)

    def observation_blocks(self) -> Blocks:
        return blocks(self.parameters)

    def actions(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.offload.n_actions(self.parameters))

    def bytes_per_episode(self) -> int:
        p = self.parameters
        own = (TASK.itemsize + 16) * self.horizon + LINK.itemsize * p.n_iots * p.n_mecs
        return super().bytes_per_episode() + own + 8 * p.n_mecs * int(np.max(p.computing_units))

    def choose(self, rows: Ints, rngs: Generators, options: Mapping[str, Any]) -> None:
        if (workload := options.get("workload")) is not None:
            require_stored_episode("workload", workload, Workload, options.get("scenario"))
            self._require_playable(workload)
            self.topologies.put(self.state, rows, workload.scenario, workload.scenario.origin_m)
            self._put_decision(rows, workload.deployment, workload.scenario)
            self._put_tasks(rows, tasks_of(workload))
            return
        given = _with_deadline(options.get("scenario"), self.parameters.deadline_s)
        super().choose(rows, rngs, {"scenario": given})
        s = self.state
        for row in rows.tolist():
            sites = s.iot_xy_m[row], s.rate_per_s[row]
            self._put_tasks(row, self._tasks or draw_tasks(self._traffic, *sites, rngs[row]))
        if self._deployment is None:
            deploy(self.model, self.lookup, s, rows)
            return
        for row in rows.tolist():
            scenario = self.scenario(row)
            if self._deployed is None or self._deployed[0] != scenario:
                if self._deployed and isinstance(self._deployment, Decision):
                    _warn_once_of_decision()
                self._deployed = scenario, checked_decision(self._deployment, scenario)
            self._put_decision(row, self._deployed[1], scenario)

    def copy_chosen(self, sources: Ints, rows: Ints) -> None:
        super().copy_chosen(sources, rows)
        for array in (*self.plans, *(self.own.tasks[name] for name in Tasks._fields)):
            array[rows] = array[sources]

    def start(self, rows: Ints) -> None:
        own, units = self.own, self.state.servers["units"][rows].sum(axis=1).max(initial=0)
        if (more := units - own.free_s.shape[1]) > 0:  # A scenario may bring any servers.
            own = self.own = own._replace(free_s=np.pad(own.free_s, [(0, 0), (0, more)]))
        own.totals[rows], own.free_s[rows] = 0, 0.0
        begin(self.model, self.state, own, rows)
        self._advance(rows, _NO_ACTIONS)

    def step(self, rows: Ints, actions: Ints) -> None:
        self.play_many(rows, actions.reshape(-1, 1))

    def play_many(self, rows: Ints, actions: Ints) -> None:
        """Play (n, count) checked actions in one call, without the user's functions."""
        if self._advance(rows, actions):
            for row in rows[self.state.steps[rows] == self.horizon].tolist():
                settle(self.conditions, self.own, row)
                capped_s = np.minimum(self.own.tasks["delay_s"][row], self.conditions.deadline_s)
                totals = self.own.totals[row]
                totals["capped_s"] = capped_s.sum()
                totals["p95_s"], totals["p99_s"] = _percentiles(capped_s)

    def preview(self) -> Floats:
        """(2, n, J) What `step.preview` tells of the next tasks. A policy must not read it."""
        return preview(self.conditions, self.own, self.state.steps)

    @property
    def description(self) -> EnvDescription:
        return replace(super().description, offload=self.offload)

    def acting_iot(self, row: int) -> int:
        return int(self.own.tasks["iot"][row, min(self.state.steps[row], self.horizon - 1)])

    def deployment(self, row: int) -> Decision:
        """The static decision under a row's episode."""
        decision = self.decision(row)
        assert decision is not None
        return decision

    def workload(self, row: int) -> Workload:
        """The episode that a row plays."""
        tasks = {name: self.own.tasks[row][name] for name in Tasks._fields}
        return Workload(self.scenario(row), tasks, self.deployment(row), **self.offload._asdict())

    def task_table(self, row: int) -> dict[str, NDArray[Any]]:
        """A row's tasks so far, as `OffloadEnv.task_table` gives them."""
        tasks, delay_s = self.own.tasks[row, : self.state.steps[row]], self._delays_s(row)
        found = {"delay_s": delay_s, "dropped": np.isinf(delay_s) & self.offload.drop_late}
        names = [name for name in (*COLUMNS, *OUTCOMES) if name not in found]
        found |= {name: tasks[name].astype(f"{TASK[name].kind}8") for name in names}
        return {name: found[name] for name in (*COLUMNS, *OUTCOMES)}

    def show(self, viewer: Viewer, row: int) -> NDArray[np.uint8] | None:
        from thz_gym.envs.offload.picture import draw_offload

        scenario, servers = self.scenario(row), self.own.servers[row]
        parts = self.deployment(row), self.task_table(row), servers["backlog_s"], self.horizon
        return show_drawing(viewer, scenario, lambda blank: draw_offload(blank, scenario, *parts))

    def outcome(self, rows: Ints) -> dict[str, NDArray[Any]]:
        totals, count = self.own.totals.take(rows), np.maximum(self.state.steps.take(rows), 1.0)
        return {
            "episode_delay_s": totals["capped_s"] / count,
            "episode_late_share": totals["late"] / count,
            "episode_dropped_share": totals["dropped"] / count,
            "episode_energy_j": totals["energy_j"].copy(),
            "episode_p95_delay_s": totals["p95_s"].copy(),
            "episode_p99_delay_s": totals["p99_s"].copy(),
        }

    def step_fields(self, rows: Ints, before_xy_m: Floats) -> dict[str, Any]:
        steps, deadline_s = self.state.steps.take(rows), self.conditions.deadline_s
        task, began = self.own.tasks[rows, steps - 1], steps > 0
        coming = self.own.tasks[rows, np.minimum(steps, self.horizon - 1)]
        delay_s, energy_j = (np.where(began, task[name], 0.0) for name in ("delay_s", "energy_j"))
        capped_s, is_sent = np.minimum(delay_s, deadline_s), began & (task["server"] >= 0)
        route_s = np.where(is_sent, np.fmin(task["reach_s"] - task["time_s"], capped_s), 0.0)
        of_task = {
            "communication_delay_s": route_s,
            "computation_delay_s": capped_s - route_s,
            "cost_s": capped_s,
            "transmit_energy_j": energy_j,
        }
        is_its = task["iot"][:, None] == np.arange(self.parameters.n_iots)
        return {
            **Batch.outcome(self, rows),
            **super().step_fields(rows, before_xy_m),
            **{name: is_its * values[:, None] for name, values in of_task.items()},
            **{name: np.where(began, task[name], np.int64(-1)) for name in ("iot", "server")},
            "mean_delay_s": capped_s.copy(),
            "task_delay_s": capped_s,
            "task_energy_j": energy_j,
            "task_late": delay_s > deadline_s,
            "added_late": self.own.totals["added_late"].take(rows).astype(np.int64),
            "next_iot": coming["iot"].astype(np.int64),
            "next_time_s": coming["time_s"].copy(),
        }

    def _advance(self, rows: Ints, actions: Ints) -> bool:
        """Whether an episode has ended."""
        s, rules = self.state, (self.conditions, self.own, self.spans)
        return play_tasks(*rules, s.steps, s.reward, s.observation, rows, actions)

    def _delays_s(self, row: int) -> Floats:
        """Of a row's tasks so far, if no more came."""
        own = Queues._make(array[row : row + 1].copy() for array in self.own)
        settle(self.conditions, own, 0)
        delays_s: Floats = own.tasks["delay_s"][0, : self.state.steps[row]].copy()
        return delays_s

    def _put_tasks(self, rows: Ints | int, tasks: Tasks) -> None:
        for name, values in zip(Tasks._fields, tasks, strict=True):
            self.own.tasks[name][rows] = values

    def _put_decision(self, rows: Ints | int, decision: Decision, scenario: Scenario) -> None:
        for target, values in zip(self.plans, plan_of(decision, scenario.origin_m), strict=True):
            target[rows] = values

    def _require_playable(self, workload: Workload) -> None:
        theirs, ours = (*workload.offload, len(workload.iot)), (*self.offload, self.horizon)
        pairs = zip((*Offload._fields, "n_tasks"), theirs, ours, strict=True)
        if unlike := [f"{name} is {a!r}, not {b!r}" for name, a, b in pairs if a != b]:
            raise InputError(
                f"The workload does not fit this environment: its {'; '.join(unlike)}. {_ADVICE}"
            )
        require_playable(self.parameters, workload.scenario, _ADVICE)


def _percentiles(values: Floats) -> Floats:
    """The 95th and 99th, as `np.percentile` gives them in several times as long."""
    places = np.array([0.95, 0.99]) * (len(values) - 1)
    return np.asarray(np.interp(places, np.arange(len(values)), np.sort(values)))


def _with_deadline(scenario: Any, deadline_s: float | None) -> Any:
    """A scenario without a deadline takes the environment's."""
    if not isinstance(scenario, Scenario) or scenario.parameters.deadline_s is not None:
        return scenario
    return scenario if deadline_s is None else with_parameters(scenario, deadline_s=deadline_s)


@cache
def _warn_once_of_decision() -> None:
    warn(
        "The deployment is one Decision, but the topology has changed. Also give the scenario= "
        "that it was made for, or give a function as deployment=."
    )


class OffloadEnv(SingleEnv, Env[Singles, Any]):
    """Each task chooses its server or its IoT's own CPU, from reports that are getting old.

    A static decision, the *deployment*, fixes the UAVs and each IoT's relay, power, sub-band and
    *home* server. A step is one task. The task waits for its IoT's route and then at its server,
    first come first served, as in `simulate`.

    ## Arguments
    Those of `THzMEC-v0`. The default preset is `beamformed`, and `info` holds only arrays. The
    deadline is the parameter `deadline_s`, or 10 s if that is None. Also:

    - `n_tasks` (2400), and `burst` (0.6): each quarter of the IoTs is busy or quiet for 20 s on
      average, at 1 ± `burst` times its rates. `rate_factor` (1) multiplies all rates.
    - `sizes`: with "known", a size is exponential with mean 1, its IoT knows it, and bits and work
      follow it. With "paper", bits are fixed, and the size is only the work, which is unknown.
    - `report_s` (1): the time between the servers' broadcasts. 0 gives fresh values.
    - `local_rate_per_s` (1; 0 for no CPU) and `local_power_w` (1) of each IoT's CPU.
    - `drop_late` (False): a task that would start on a route, CPU or server after its deadline
      leaves that queue.
    - `deployment`: a `Decision`, or a function from a scenario to one, such as `pdd_agent.solve`.
      By default each reset finds a quick good one.
    - `tasks`: your own, as a file or as the columns `time_s`, `iot` and `size`.
    - `workload=`, or `reset(options={"workload": workload})`, plays a `Workload`.

    `reset(seed=s)` plays `Workload.sample(parameters, s)`. Steps draw no random numbers.

    ## Action Space
    `Discrete(J + 1)`: 0 is the home server, the other servers follow by their link's delay, and J
    is the IoT's own CPU. Without a CPU it is `Discrete(J)`. To each server the IoT uses its relay
    or the direct link, whichever is faster.

    ## Observation Space
    What the IoT with the next task knows. An amount x is shown as (x - 1) / (x + 1). Times count in
    units of u = 2 / μ, and rates in 1 / u. These have shape (J,), in the order of the actions:

    - `delay`: the task's delay if the last report still held.
    - `link`: the time on the route for size 1. `transfer` and `work`: this task's times on the
      route and on a unit. `units`: half the server's units. `load`: its planned utilisation.
    - `backlog`: the work that the server held at the last report, for each unit.
      `mean_backlog`: the reports' mean over about 8 s.
    - `sent`: the backlog that this IoT has added there in about the last 2 s.

    These have shape (1,): `local_delay`, `size`, `local_work`, `route_backlog`, `cpu_backlog`,
    `report_age`, `rate` (as planned), `recent_rate` (over about 8 s), and the IoT's own
    `last_action`. These blocks show unequal nodes too, so those add none.

    ## Rewards
    The *score* is the mean delay of all tasks, each capped at the deadline. A reward is minus the
    rise in the total capped delay of all tasks so far, as if no more came. So the rewards add up
    to minus `n_tasks` times the score. `thz_gym.rewards.task_cost` adds energy and lateness.

    ## Information
    Of the tasks so far: `episode_delay_s` (the score), `episode_late_share`,
    `episode_dropped_share` and `episode_energy_j`. `episode_p95_delay_s` and `episode_p99_delay_s`
    are percentiles of the capped delays, and 0 until the last step.

    ## Episode End
    It terminates after `n_tasks`. `task_table()` then lists them all.

    Examples:
        >>> env = gym.make("THzMEC-Offload-v0", n_tasks=10)
        >>> observation, info = env.reset(seed=0)
        >>> for task in range(10):
        ...     observation, reward, terminated, truncated, info = env.step(0)
        >>> terminated, env.unwrapped.task_table()["delay_s"].shape
        (True, (10,))
    """

    batch_type = OffloadBatch
    batch: OffloadBatch

    @property
    def deployment(self) -> Decision:
        """The static decision under the episode, for `scenario`."""
        self._require_reset()
        return self.batch.deployment(0)

    @property
    def workload(self) -> Workload:
        """The episode that is being played, with its future. A policy must not read it."""
        self._require_reset()
        return self.batch.workload(0)

    def task_table(self) -> dict[str, NDArray[Any]]:
        """The tasks so far, as if no more came. `tasks=` can play this table again.

        Returns:
            Arrays with one item per task: `time_s`, `iot`, `size`, `action`, `server` (-1 for the
            IoT's CPU), `link_s` and `work_s` (both without waiting), `delay_s` (not capped, and
            infinite for a dropped task), `dropped` and `energy_j`.
        """
        self._require_reset()
        return self.batch.task_table(0)


class OffloadVectorEnv(NativeVectorEnv, VectorEnv[Singles, Any, Any]):
    """The vector form of `OffloadEnv`."""

    batch_type = OffloadBatch
