"""One small run of every solver, environment, agent and policy, so that all kernels compile."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym

import pdd_agent
from pdd_agent.registry import solve_quietly
from thz_bench.policies import load_policy, shipped
from thz_gym import FleetEpisode, Parameters, Scenario, simulate
from thz_gym.compiled import helpers
from thz_gym.envs.mobile.track import Track
from thz_gym.envs.registration import ENV_IDS, FLEET


def warm_up(report: Callable[[float], None]) -> None:
    """Run everything once, while helpers work from the other end. `report` hears the share done."""
    helpers.expect(f"{__name__}:calls_from_the_end")
    jobs = calls()
    for done, job in enumerate(jobs, 1):
        job()
        report(done / len(jobs))


def calls_from_the_end() -> list[Callable[[], Any]]:
    """The helpers' list."""
    return calls()[::-1]


def calls() -> list[Callable[[], Any]]:
    """Small calls that together need every kernel."""
    small = Parameters.preset("tiny", n_iots=3, n_uavs=1)
    scenarios = [Scenario.sample(small.replace(arrival_spread=spread), 0) for spread in (0, 0.5)]
    jobs: list[Callable[[], Any]] = [
        partial(solve_quietly, scenario, solver)
        for solver in pdd_agent.SOLVERS
        for scenario in scenarios
    ]
    jobs.append(partial(pdd_agent.lower_bound, Scenario.sample(Parameters.preset("mixed"), 0), 1))
    jobs.append(partial(_simulate, scenarios[0]))
    jobs.append(partial(Track.sample, small, 0, n_slots=2))
    jobs += [partial(_play, env_id, _solver_agent) for env_id in ENV_IDS]
    assigning = pdd_agent.LeastAddedDelay, pdd_agent.LookAhead
    jobs += [partial(_play, "THzMEC-Assign-v0", rule) for rule in assigning]
    jobs.append(partial(_play, FLEET, pdd_agent.ByDemand))
    jobs.append(lambda: pdd_agent.plan_fleet(FleetEpisode.sample(small, 0, n_slots=2), width=2))
    policies = {card.name: card.env_id for card in shipped()}
    jobs += [partial(_play, env, partial(load_policy, name)) for name, env in policies.items()]
    return jobs


def _simulate(scenario: Scenario) -> None:
    simulate(scenario, solve_quietly(scenario, "nearest").decision, 1e4, link_queues=False)


def _solver_agent(env: Any) -> pdd_agent.PDDAgent:
    return pdd_agent.PDDAgent(env, "nearest")


def _play(env_id: str, make_agent: Callable[[Any], Any]) -> None:
    env = gym.make(env_id)
    env.step(make_agent(env).predict(env.reset(seed=0)[0])[0])
