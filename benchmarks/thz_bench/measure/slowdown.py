"""The CPU time of everyday calls, beside that of another checkout."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from thz_bench.measure.checkout import ROOT, running_in
from thz_bench.measure.tables import Table, duration, percent
from thz_gym.envs.registration import BUILT_IN_IDS, PLACEMENT

# It uses only public names, which every release has.
_WORKER = """
import functools, json, logging, sys, time
import gymnasium as gym, pdd_agent, thz_gym

logging.disable(logging.WARNING)
scenario = thz_gym.Scenario.sample(seed=0)
decision = pdd_agent.solve(scenario, "search").decision
episode, worst = thz_gym.FleetEpisode.sample(seed=0, n_slots=20), thz_gym.rewards.worst_delay


@functools.cache
def made(env_id, n, reward):
    env = gym.make_vec(env_id, n, threads=1, reward=reward) if n else gym.make(env_id)
    env.action_space.seed(0)
    return env, [env.action_space.sample() for _ in range(61)]


def play(env_id, n, steps, reward=None):
    env, actions = made(env_id, n, reward)
    env.reset(seed=0)
    for step in range(steps):
        ends = env.step(actions[step % len(actions)])[2:4]
        if not n and any(ends):
            env.reset()


for line in sys.stdin:
    code, started_s = compile(json.loads(line), "job", "exec"), time.process_time()
    exec(code)
    print(time.process_time() - started_s, flush=True)
"""

_SOLVED = {"nearest": 50, "multistart": 10, "search": 3, "pdd": 1, "pdd-plus": 1}
JOBS = {
    "1,000 `Scenario.sample`": "for s in range(1000): thz_gym.Scenario.sample(seed=s)",
    "1,000 `evaluate`": "for _ in range(1000): thz_gym.evaluate(scenario, decision)",
    "`simulate`": "thz_gym.simulate(scenario, decision, link_queues=False)",
    **{
        f"{count} `{name}`": f"for s in range({count}): pdd_agent.solve(scenario, {name!r}, s)"
        for name, count in _SOLVED.items()
    },
    "`reward-search`": "pdd_agent.solve(scenario, 'reward-search', moves=10_000)",
    "`lower_bound`": "pdd_agent.lower_bound(scenario, 60, gap=0.01, known=decision, workers=1)",
    "`plan_fleet`": "pdd_agent.plan_fleet(episode, width=20)",
    **{f"{env_id}, 2,000 steps": f"play({env_id!r}, 0, 2000)" for env_id in BUILT_IN_IDS},
    **{f"{env_id}, 256 × 50": f"play({env_id!r}, 256, 50)" for env_id in BUILT_IN_IDS},
    "With a reward, 2,000 steps": f"play({PLACEMENT!r}, 0, 2000, worst)",
    "With a reward, 256 × 50": f"play({PLACEMENT!r}, 256, 50, worst)",
}


def slowdown(
    baseline: Path, jobs: Mapping[str, str] = JOBS, processes: int = 5, turns: int = 7
) -> Table:
    """Both checkouts take turns at each job. The change is the median over the pairs of turns.

    The same code is some percent faster in one process than in another, so each gets several.
    """
    pairs: dict[str, list[list[float]]] = {title: [] for title in jobs}
    for _ in range(processes):
        with running_in(baseline, _WORKER) as theirs, running_in(ROOT, _WORKER) as ours:
            for title, job in jobs.items():
                pairs[title] += [[theirs(job), ours(job)] for _ in range(1 + turns)][1:]
    rows = []
    for title, seconds in zip(pairs, np.array(list(pairs.values())), strict=True):
        change = np.median(seconds[:, 1] / np.maximum(seconds[:, 0], 1e-9)) - 1
        rows.append([title, *map(duration, np.median(seconds, axis=0)), percent(change)])
    return Table(["Job", "Baseline", "This code", "Slower by"], rows)
