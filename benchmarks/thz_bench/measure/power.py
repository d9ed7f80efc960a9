"""Whether learning each UAV's power pays, beside rules at full power and at a constant share."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from pdd_agent import Descend
from pdd_agent.registry import solve_quietly
from pdd_agent.solution import REWARD_SOLVER
from thz_bench.extras import require_extra
from thz_bench.measure.runs import Count, fresh_seeds, with_interval
from thz_bench.measure.tables import Table, number
from thz_bench.problems.playing import VALIDATION_SEED
from thz_bench.rl.run import Run
from thz_bench.runner.contenders import compare
from thz_bench.statistics import gaps
from thz_gym import Decision, Parameters, Scenario
from thz_gym.envs.registration import JOINT, PLACEMENT
from thz_gym.model.scenario import with_parameters
from thz_gym.rewards import delay_and_energy

_WEIGHT = 30
_SHARES = (0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.7)
_RECIPES = {
    "`reinforce`": (JOINT, "reinforce", 200_000),
    "Placement PPO": (PLACEMENT, "ppo", 500_000),
}


def power(topologies: Count = 100, seeds: Count = 3) -> Table:
    """Policies that are trained here for delay plus energy, on `beamformed`."""
    require_extra("rl", "This measurement")
    from thz_bench.rl.controls import control
    from thz_bench.rl.training import train

    p, reward = (
        Parameters.preset("beamformed"),
        partial(delay_and_energy, seconds_per_joule=_WEIGHT),
    )
    fresh = [Scenario.sample(p, seed) for seed in fresh_seeds(topologies)]
    held_out = [Scenario.sample(p, VALIDATION_SEED + at) for at in range(topologies)]

    def costs(entries: list[Any], scenarios: list[Scenario] = fresh) -> Any:
        rows = compare({str(at): one for at, one in enumerate(entries)}, scenarios, reward)
        return -np.reshape([row["score"] for row in rows], (len(entries), -1))

    found = {
        f"`{name}`": costs([name]) for name in (REWARD_SOLVER, "pdd-plus", "multistart", "descend")
    }
    rules: dict[str, Callable[[float], Any]] = {
        "multistart": _multistart_at,
        "descend": _descend_at,
    }
    for name, at_share in rules.items():
        share = _SHARES[costs(list(map(at_share, _SHARES)), held_out).mean(axis=1).argmin()]
        found[f"`{name}` at {share:.0%} power"] = costs([at_share(share)])
    with TemporaryDirectory() as folder:
        for name, (env_id, algo, steps) in _RECIPES.items():
            own: Any = {"parameters": p, "reward": reward, "power_control": True}
            runs = [Run(env_id, algo, "", steps, s, **own) for s in range(seeds)]
            found[name] = costs([train(run, Path(folder, run.name)).parent for run in runs])
            found[f"{name}, untrained"] = costs([control(run) for run in runs])
    best = found[f"`{REWARD_SOLVER}`"]
    rival = min((name for name in found if name.endswith("power")), key=lambda n: found[n].mean())
    rows = [
        [
            name,
            number(own.mean()),
            *(with_interval(gaps(own, found[x])) for x in ("`pdd-plus`", rival)),
        ]
        for name, own in sorted(found.items(), key=lambda pair: pair[1].mean())
    ]
    note = (
        f"The cost is delay + {_WEIGHT} × energy, on {len(best[0])} topologies. Policies have "
        f"{seeds} seeds. Constant shares were picked on other topologies."
    )
    return Table(["Entry", "Cost (s)", "Above `pdd-plus`", f"Above {rival}"], rows, note)


def _multistart_at(share: float) -> Callable[[Scenario], Decision]:
    """It plans for that share of each budget, and so spends no more."""

    def solve(scenario: Scenario) -> Decision:
        weaker = with_parameters(scenario, uav_power_w=share * scenario.parameters.uav_power_w)
        return solve_quietly(weaker, "multistart").decision

    return solve


def _descend_at(share: float) -> Any:
    def rule(env: Any) -> Callable[[Any], Any]:
        descend = Descend(env)

        def act(observation: Any) -> Any:
            (action := descend.predict(observation)[0])[2::3] = 2 * share - 1
            return action

        return act

    return rule, PLACEMENT, {"power_control": True}
