"""The kinds of problem, their cases, and the one way to play a case.

All that differs between the kinds is in their files here. Other code asks a `Problem`.
"""

from thz_bench.problems.base import Planner, Problem
from thz_bench.problems.fleet import FLEET
from thz_bench.problems.mobile import MOBILE
from thz_bench.problems.offload import OFFLOAD
from thz_bench.problems.static import STATIC
from thz_gym.envs.registration import record_of
from thz_gym.support.messages import InputError

PROBLEMS: dict[str, Problem] = {
    problem.name: problem for problem in (STATIC, MOBILE, FLEET, OFFLOAD)
}
"""By the name that `EnvRecord.problem` gives."""


def problem_of(env_id: str | None) -> Problem:
    """The kind of problem that an environment plays, or with None the one that solvers solve."""
    if env_id is None:
        return STATIC
    if (name := record_of(env_id).problem) not in PROBLEMS:
        raise InputError(f"{env_id} plays the problem {name!r}, which PROBLEMS does not hold.")
    return PROBLEMS[name]


def planners() -> dict[str, tuple[Problem, Planner]]:
    """Every problem's planners, by the names of their entries."""
    return {name: (p, one) for p in PROBLEMS.values() for name, one in p.planners.items()}
