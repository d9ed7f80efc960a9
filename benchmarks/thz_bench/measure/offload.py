"""Offload: its rules and policies on fresh episodes and at other settings, and its speed."""

import time
import tracemalloc
from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from pdd_agent.agents.rules import RULES
from pdd_agent.offload.references import FullInformation, no_wait_delay_s
from thz_bench.measure.learning import Several, families, judged, untrained
from thz_bench.measure.runs import Count, Players, fresh_seeds, players_of
from thz_bench.measure.speed import NUM_ENVS, REFERENCE
from thz_bench.measure.tables import Table
from thz_bench.problems.offload import INFORMED, OFFLOAD
from thz_bench.problems.playing import Acting, Episodes
from thz_bench.statistics import gaps
from thz_gym.envs.registration import record_of
from thz_gym.model.arrays import Floats

_RECORD = record_of(OFFLOAD.env_id)
_POLICY, _TEXTBOOK = "offload-ppo", OFFLOAD.rival
_BOUND = "The bound: no task waits"
_SETTINGS: Mapping[str, Mapping[str, Any]] = {
    "Fresh reports": {"report_s": 0},
    "Reports every 4 s": {"report_s": 4},
    "The paper's traffic": {"burst": 0, "sizes": "paper", "local_rate_per_s": 0},
    "1.5 times the rates": {"rate_factor": 1.5},
    "Dropping at 1.5 s": {"drop_late": True, "deadline_s": 1.5},
    "Unequal nodes": {
        "computing_units_spread": 0.5,
        "service_rate_spread": 0.5,
        "task_bits_spread": 0.8,
    },
    "40 IoTs, 8 servers": {"n_iots": 40, "n_mecs": 8, "n_uavs": 6, "area_m": 566},
}
_LOADS: Mapping[str, Mapping[str, Any]] = {
    "Default": {},
    "Links overloaded": {"preset": "paper"},
    "Servers overloaded": {"rate_factor": 3, "antenna_gain_db": 40},
}


def _episodes(count: int, **changes: Any) -> Episodes:
    own = {name: changes.pop(name) for name in OFFLOAD.settings if name in changes}
    return Episodes(_RECORD.env_id, _RECORD.parameters.replace(**changes), fresh_seeds(count), own)


def _delays_s(episodes: Episodes, names: Iterable[str], others: Players) -> dict[str, Floats]:
    """(seeds, episodes) by player, with the full-information rule last."""
    players = players_of(list(names), _episodes(1, n_tasks=1).cases) | others
    players[INFORMED] = [Acting(_RECORD.env_id, FullInformation)]
    return {
        name: np.array([seed.outcomes(episodes).delays_s for seed in seeds])
        for name, seeds in players.items()
    }


def offload(episodes: Several = 300, learnt: bool = True) -> Table:
    """Every rule and policy against the textbook rule and the strongest one."""
    fresh, policies = _episodes(episodes), list(families(_RECORD.env_id)) * learnt
    rules = [name for name, rule in RULES.items() if rule.action == _RECORD.action]
    found = _delays_s(fresh, [*rules, *policies], untrained(_POLICY) if learnt else {})
    found[_BOUND] = np.array([[no_wait_delay_s(case.workload) for case in fresh.cases]])
    rivals = _TEXTBOOK, _RECORD.rule
    rows = [
        [
            name if name == _BOUND else f"`{name}`",
            f"{own.mean():.3f} s",
            *("" if name == rival else judged(gaps(own, found[rival])) for rival in rivals),
        ]
        for name, own in sorted(found.items(), key=lambda item: item[1].mean())
    ]
    note = f"{episodes} fresh episodes. Policies have three seeds."
    return Table(["Player", "Mean delay", *(f"Above `{rival}`" for rival in rivals)], rows, note)


def offload_settings(episodes: Several = 100) -> Table:
    """The main players away from the settings at which they were tuned or trained."""
    rows, names = [], ("home", _TEXTBOOK, "two-choices", _RECORD.rule, _POLICY)
    for title, changes in _SETTINGS.items():
        found = _delays_s(_episodes(episodes, **changes), names, {})
        rule = min(names[:-1], key=lambda name: found[name].mean())
        means = (f"{own.mean():.3f}" for own in found.values())
        rows.append([title, *means, judged(gaps(found[_POLICY], found[rule]))])
    header = "Setting", *(f"`{name}`" for name in (*names, INFORMED)), "Policy above the best rule"
    return Table(list(header), rows, f"Mean delays in seconds, on {episodes} fresh episodes.")


def offload_speed(n_tasks: Count = 2400, num_envs: Count = NUM_ENVS) -> Table:
    """Whole episodes of random actions on one core, with their resets, and their memory."""
    sizes = [("Default", 10 * n_tasks), *((title, n_tasks) for title in _LOADS)]
    makers: list[tuple[str, int, str, dict[str, Any]]] = [
        (title, count, _RECORD.env_id, {"n_tasks": count, "threads": 1, **_LOADS[title]})
        for title, count in sizes
    ]
    rows = []
    for title, steps, env_id, keywords in [*makers, (REFERENCE, n_tasks, REFERENCE, {})]:
        tracemalloc.start()
        envs = gym.make_vec(env_id, num_envs, **keywords)
        held = f"{tracemalloc.get_traced_memory()[0] / (num_envs * steps):.0f}"
        tracemalloc.stop()
        rate = num_envs * steps / min(_seconds_of(envs, steps) for _ in range(3))
        rows.append([title, f"{steps:,}", f"{rate:,.0f}", held * bool(keywords)])
    header = ["Load", "Steps an episode", f"Steps a second, {num_envs} native", "Bytes a task"]
    return Table(header, rows)


def _seconds_of(envs: Any, steps: int) -> float:
    envs.action_space.seed(0)
    actions, started_s = [envs.action_space.sample() for _ in range(61)], time.perf_counter()
    envs.reset(seed=0)
    for step in range(steps):
        envs.step(actions[step % len(actions)])
    return time.perf_counter() - started_s
