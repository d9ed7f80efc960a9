"""One small run of every solver, environment, agent and policy, so that all kernels compile."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import gymnasium as gym

import pdd_agent
from pdd_agent.agents.rules import RULES
from thz_bench.policies import load_policy, shipped
from thz_bench.problems import PROBLEMS
from thz_gym import InputError, Parameters
from thz_gym.compiled import helpers
from thz_gym.envs.registration import BUILT_IN_IDS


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
    jobs = [job for problem in PROBLEMS.values() for job in problem.first_calls(small)]
    agents: list[Any] = [partial(pdd_agent.PDDAgent, solver="nearest"), *RULES.values()]
    jobs += [partial(_step, env_id, agents) for env_id in BUILT_IN_IDS]
    return jobs + [partial(_step, c.env_id, [partial(load_policy, c.name)]) for c in shipped()]


def _step(env_id: str, makers: Iterable[Callable[[Any], Any]]) -> None:
    """One step under each of these agents that plays the environment."""
    env = gym.make(env_id)
    for make_agent in makers:
        try:
            agent = make_agent(env)
        except InputError:
            continue
        env.step(agent.predict(env.reset(seed=0)[0])[0])
