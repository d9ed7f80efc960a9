"""Stable-Baselines3's algorithms at their defaults, outside Offload, which has its own table."""

from pathlib import Path

import numpy as np

from thz_bench.extras import require_extra
from thz_bench.measure.runs import Count, fresh_seeds
from thz_bench.measure.tables import Table, duration, number
from thz_bench.policies import load_policy
from thz_bench.problems.playing import Episodes
from thz_bench.rl.run import Run
from thz_gym.envs.registration import ASSIGN, FLEET, JOINT, MOBILE, PLACEMENT
from thz_gym.model.arrays import Floats

_STEPS = {"ppo": 300_000, "dqn": 300_000, "sac": 30_000, "td3": 30_000}
_CONTINUOUS = "ppo", "sac", "td3"
_ALGORITHMS = {
    JOINT: _CONTINUOUS,
    PLACEMENT: _CONTINUOUS,
    ASSIGN: ("ppo", "dqn"),
    MOBILE: _CONTINUOUS,
    FLEET: ("ppo",),  # The steps of SAC and TD3 would be under 100 episodes.
}


def stock(episodes: Count = 100, seeds: Count = 3, folder: str = "runs/stock") -> Table:
    """Train each, or resume its run in `folder`, and play fresh episodes."""
    require_extra("rl", "This measurement")
    import torch

    from thz_bench.rl.controls import control
    from thz_bench.rl.training import train

    torch.set_num_threads(1)
    rows = []
    for env_id, algorithms in _ALGORITHMS.items():
        for algo in algorithms:
            runs = [Run(env_id, algo, "stock", _STEPS[algo], seed) for seed in range(seeds)]
            policies = [load_policy(train(run, Path(folder, run.name)).parent) for run in runs]
            fresh, rule = (
                Episodes(env_id, runs[0].parameters, fresh_seeds(episodes)),
                runs[0].record.rule,
            )
            own_s, before_s = (
                np.array([fresh.play(policy.for_env).delays_s for policy in group])
                for group in (policies, map(control, runs))
            )
            rule_s = fresh.solve(rule)
            rows.append(
                [
                    f"`{runs[0].card(0, 0).family}`",
                    f"{_STEPS[algo]:,}",
                    duration(max(policy.card.cpu_seconds for policy in policies)),
                    ", ".join(map(_median, own_s)),
                    _median(before_s),
                    f"`{rule}` {_median(rule_s)}",
                    f"{(own_s < rule_s).mean():.0%}",
                ]
            )
    note = (
        f"Median delays in seconds, on {episodes} fresh episodes, since a few blocked links can "
        "decide a mean. Wins are the share of the episodes below the rule."
    )
    header = "Run", "Steps", "CPU time", "Each seed", "Untrained", "Rule", "Wins"
    return Table(list(header), rows, note)


def _median(delays_s: Floats) -> str:
    median_s = float(np.median(delays_s))
    return number(median_s) if median_s < 1e4 else f"{median_s:.0e}"
