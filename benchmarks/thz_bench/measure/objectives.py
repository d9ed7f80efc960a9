"""Objectives other than mean delay: what they change, and how close `reward-search` comes."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from pdd_agent.registry import solve_quietly
from pdd_agent.solution import REWARD_SOLVER, Solution
from thz_bench.clock import timed
from thz_bench.measure.enumeration import enumerated_score
from thz_bench.measure.runs import Count, fresh_seeds
from thz_bench.measure.tables import Table, duration, percent
from thz_gym import Parameters, Scenario, Step, evaluate, score, simulate
from thz_gym.envs.scoring import Reward
from thz_gym.model.arrays import Floats
from thz_gym.model.scenario import with_parameters
from thz_gym.rewards import delay_and_energy, worst_delay
from thz_gym.rewards import queued_delay as queued

_PRESETS = ("paper", "mixed", "beamformed", "open-field")
_HALVINGS = 12
_SIMULATED_S = 2e5


def _percentile(step: Step) -> Floats:
    return np.asarray(-np.quantile(step.cost_s, 0.8, axis=1))


def _fairness(step: Step) -> Floats:
    return np.asarray(step.cost_s.mean(axis=1) ** 2 / (step.cost_s**2).mean(axis=1))


def _delay_and_power(step: Step) -> Floats:
    return np.asarray(step.reward - step.power_w.sum(axis=1))


_OBJECTIVES: Mapping[str, Reward] = {
    "Slowest IoT": worst_delay,
    "Delay + 5 × energy": partial(delay_and_energy, seconds_per_joule=5),
    "Delay + UAV watts": _delay_and_power,
    "80th percentile": _percentile,
    "Jain's fairness": _fairness,
}


def objectives(topologies: Count = 8) -> Table:
    """How far the best decision for mean delay falls short of `reward-search`, on `paper`."""
    scenarios, rows = _fresh(Parameters(), topologies), []
    usual = [solve_quietly(scenario, "pdd-plus").decision for scenario in scenarios]
    for name, reward in _OBJECTIVES.items():
        runs = [_searched(scenario, reward) for scenario in scenarios]
        scores = [score(*pair, reward) for pair in zip(scenarios, usual, strict=True)]
        cells = _shortfalls(scores, [found.score for found, _ in runs])
        rows.append([name, *cells, _median_time(runs)])
    header = [f"Objective ({topologies})", "`pdd-plus` falls short", "Worst", "`reward-search` CPU"]
    return Table(header, rows)


def reward_search(topologies: Count = 4, tiny: Count = 3) -> Table:
    """`reward-search` beside other methods: on four presets, and with 3 IoTs, 2 servers, 1 UAV."""
    usual = [one for name in _PRESETS for one in _fresh(Parameters.preset(name), topologies)]
    small = _fresh(Parameters.preset("tiny", n_iots=3, n_uavs=1), tiny)
    rows = [
        _row("Mean delay", None, usual, "`search`", [_least_mean(one) for one in usual]),
        _row("Slowest IoT", worst_delay, usual, "Bisection", [_bisected(one) for one in usual]),
    ]
    for name, reward in itertools.islice(_OBJECTIVES.items(), 3):
        known = [enumerated_score(one, reward) for one in small]
        rows.append(_row(name, reward, small, "Enumeration", known))
    note = (
        "Negative is better than the reference. The first two rows use "
        f"{', '.join(f'`{name}`' for name in _PRESETS)}. Bisection is on `deadline_s`, with "
        "`search`. Enumeration, refined by SciPy, has 3 IoTs."
    )
    return Table(["Objective", "Reference", "Shortfall", "Worst", "CPU"], rows, note)


def queued_delay(topologies: Count = 12) -> Table:
    """`queued_delay` beside `simulate` on `beamformed`, for the best decisions with and without."""
    scenarios, rows = _fresh(Parameters.preset("beamformed"), topologies), []
    for solver, options in (("search", {}), (REWARD_SOLVER, {"reward": queued})):
        pairs = [(one, solve_quietly(one, solver, 0, **options).decision) for one in scenarios]
        stable = [pair for pair in pairs if not evaluate(*pair).overloaded.any()]
        errors = [
            -score(*pair, queued) / simulate(*pair, _SIMULATED_S).mean_delay_s - 1
            for pair in stable
        ]
        cells = [percent(float(np.mean(errors))), percent(max(errors, key=abs))] if errors else []
        rows.append([f"`{solver}`", f"{len(stable)} of {topologies}", *(cells or ["", ""])])
    header = ["Solver", "No route overloaded", "`queued_delay` above `simulate`", "Worst"]
    return Table(header, rows, "On `beamformed`. `reward-search` maximises `queued_delay`.")


def _fresh(parameters: Parameters, count: int) -> list[Scenario]:
    return [Scenario.sample(parameters, seed) for seed in fresh_seeds(count)]


def _searched(scenario: Scenario, reward: Reward | None) -> tuple[Solution, float]:
    """The solution, and its CPU seconds."""
    return timed(solve_quietly, scenario, REWARD_SOLVER, reward=reward)


def _median_time(runs: Sequence[tuple[Solution, float]]) -> str:
    return duration(float(np.median([cpu_s for _, cpu_s in runs])))


def _shortfalls(scores: Sequence[float], references: Sequence[float]) -> list[str]:
    """The mean and the largest, as shares of the references."""
    shares = np.subtract(references, scores) / np.abs(references)
    return [percent(shares.mean()), percent(shares.max())]


def _row(
    name: str, reward: Reward | None, scenarios: Sequence[Scenario], method: str, known: list[float]
) -> list[str]:
    runs = [_searched(scenario, reward) for scenario in scenarios]
    cells = _shortfalls([found.score for found, _ in runs], known)
    return [f"{name} ({len(runs)})", method, *cells, _median_time(runs)]


def _least_mean(scenario: Scenario) -> float:
    return solve_quietly(scenario, "search").score


def _bisected(scenario: Scenario) -> float:
    """The best `worst_delay` that `search` reaches while its deadline is bisected."""
    free = solve_quietly(scenario, "search")
    best = score(scenario, free.decision, worst_delay)
    low_s, high_s = min(free.mean_delay_s, -best), -best
    for _ in range(_HALVINGS):
        deadline_s = (low_s + high_s) / 2
        found = solve_quietly(with_parameters(scenario, deadline_s=deadline_s), "search")
        best = max(best, score(scenario, found.decision, worst_delay))
        low_s, high_s = (deadline_s, high_s) if found.late_iots else (low_s, deadline_s)
    return best
