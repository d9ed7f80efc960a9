"""Tunes the rules of Fleet, and compares them with the planner: the figures of docs/fleet.md."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
import typer

from pdd_agent import ByDemand, Drain, Rotate, plan_fleet
from pdd_agent.fleet.constants import RANGES, TUNED
from pdd_agent.fleet.formations import find_formations, problem_of
from thz_bench.problems.playing import VALIDATION_SEED
from thz_gym import FleetEpisode
from thz_gym.envs.fleet.dynamics import SERVING
from thz_gym.envs.registration import FLEET
from thz_gym.model.arrays import Floats

RULES = {rule.name: rule for rule in (Drain, Rotate, ByDemand)}
FRESH_SEED = VALIDATION_SEED + 10**6  # Past the episodes on which any constant was picked.
_CANDIDATES, _ELITE = 32, 8

app = typer.Typer(add_completion=False, rich_markup_mode=None)


def _played(envs: Any, seed: int, rule: Any = None, actions: Any = None) -> dict[str, Any]:
    """The last info of episodes that a rule plays, or that follow (T, n, 3M) actions.

    The further key "serving" holds the (T, n) numbers of serving UAVs.
    """
    (observations, info), serving = envs.reset(seed=seed), []
    for slot in range(envs.description.fleet.n_slots):
        observations, *_, info = envs.step(rule.act(observations) if rule else actions[slot])
        serving.append((info["uav_mode"] == SERVING).sum(axis=1))
    return {**info, "serving": np.array(serving)}


def _ideal_costs_s(episode: FleetEpisode) -> Floats:
    """(T, 1 + M): what a slot adds to the score if k UAVs hover at the planner's positions."""
    problem = problem_of(episode)
    formations = find_formations(problem, np.random.default_rng(0))
    costs_s: Floats = formations.cost_s[problem.demand, :, 0] / episode.active.sum()
    return costs_s


@app.command()
def tune(name: str, generations: int = 40, episodes: int = 16, seed: int = 0) -> None:
    """Print the constants of a rule, from the cross-entropy method on training episodes."""
    envs = gym.make_vec(FLEET, episodes * _CANDIDATES, episodes_per_topology=_CANDIDATES, threads=1)
    rule, names, rng = RULES[name](envs), list(TUNED[name]), np.random.default_rng(seed)
    low, high = np.array([RANGES[constant] for constant in names]).T
    mean, spread, means = (low + high) / 2, (high - low) / 4, []
    for generation in range(generations):
        noise = rng.standard_normal((_CANDIDATES // 2, len(names)))
        candidates = np.clip(mean + spread * np.vstack([noise, -noise]), low, high)
        rule.constants = dict(zip(names, np.tile(candidates.T, episodes)[..., None], strict=True))
        info = _played(envs, (seed * generations + generation) * episodes, rule)
        scores = np.log(info["episode_delay_s"]).reshape(episodes, _CANDIDATES).mean(axis=0)
        elite = candidates[np.argsort(scores)[:_ELITE]]
        spread = np.sqrt(0.7 * spread**2 + 0.3 * ((elite - mean) ** 2).mean(axis=0))
        mean = mean + 0.7 * (elite.mean(axis=0) - mean)
        means.append(mean)
    found = np.mean(means[-1 - generations // 5 :], axis=0)  # Each mean follows its own episodes.
    print(dict(zip(names, found.round(3).tolist(), strict=True)))


@app.command()
def gap(episodes: int = 30, width: int = 400) -> None:
    """Each rule against the planner, on episodes that nothing was tuned on."""
    envs = gym.make_vec(FLEET, episodes, threads=1)
    plan_fleet(FleetEpisode.sample(seed=0, n_slots=2))  # Loads the kernels.
    started_s, seeds = time.process_time(), range(FRESH_SEED, FRESH_SEED + episodes)
    known = [FleetEpisode.sample(seed=seed) for seed in seeds]
    plans = [plan_fleet(episode, width=width) for episode in known]
    print(f"planner: {(time.process_time() - started_s) / episodes:.1f} CPU seconds an episode")
    infos = {name: _played(envs, FRESH_SEED, rule(envs)) for name, rule in RULES.items()}
    infos["planner"] = _played(envs, FRESH_SEED, actions=np.stack(plans, axis=1))
    ideal_s = np.stack([_ideal_costs_s(episode) for episode in known], axis=1)
    for name, info in infos.items():
        placed_s = np.take_along_axis(ideal_s, info["serving"][..., None], 2).sum() / episodes
        above = 100 * (info["episode_delay_s"] / infos["planner"]["episode_delay_s"] - 1)
        print(
            f"{name}: {info['episode_delay_s'].mean():.3f} s, {above.mean():.1f}% ± "
            f"{above.std(ddof=1) / episodes**0.5:.1f} above (least {above.min():.1f}%), "
            f"{info['episode_late_share'].mean():.2%} late, "
            f"{info['episode_energy_j'].mean() / 1e6:.2f} MJ, {placed_s:.3f} s if ideally placed"
        )


if __name__ == "__main__":
    app()
