"""Cases from stored files: suites, result files, tracks and episodes."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from thz_bench.problems import PROBLEMS
from thz_bench.problems.base import Problem
from thz_bench.problems.case import digest_of
from thz_bench.problems.distribution import Distribution
from thz_bench.suites.suite import SHIPPED, load_suite
from thz_gym.files.documents import read_json, require_format
from thz_gym.files.results import FORMAT
from thz_gym.support.messages import InputError, warn


def read_instances(sources: Sequence[str]) -> tuple[Problem, list[Any], Distribution | None]:
    """Each different instance in these suites, files and folders, in order.

    A single suite also gives what it was drawn from.
    """
    found = [pair for source in sources for pair in _instances_in(source)]
    if len(problems := {problem for problem, _ in found}) > 1:
        kinds = " and ".join(sorted(problem.played_as for problem in problems))
        raise InputError(f"The cases are for {kinds}, but a suite holds one kind. Make two suites.")
    problem = problems.pop()
    different = {digest_of(problem.to_json(instance)): instance for _, instance in found}
    if repeats := len(found) - len(different):
        warn(f"{repeats} of the {len(found)} cases repeat an earlier one, and are left out.")
    is_suite = len(sources) == 1 and _is_suite(sources[0])
    return (
        problem,
        list(different.values()),
        load_suite(sources[0]).distribution if is_suite else None,
    )


def _is_suite(source: str) -> bool:
    if source in SHIPPED or not Path(source).is_file():
        return source in SHIPPED
    return isinstance(data := read_json(source), dict) and isinstance(data.get("cases"), list)


def _instances_in(source: str) -> Iterator[tuple[Problem, Any]]:
    if _is_suite(source):
        yield from ((case.kind, case.instance) for case in load_suite(source).cases)
    elif (path := Path(source)).is_dir():
        if not (files := sorted(path.glob("[!.]*.json"))):
            raise InputError(f"There is no .json file in {path}. Give the folder of your cases.")
        for file in files:
            yield from _instances_in(str(file))
    else:
        data = read_json(path)
        try:
            yield _instance_of(data if isinstance(data, dict) else {})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _instance_of(data: dict[str, Any]) -> tuple[Problem, Any]:
    for problem in PROBLEMS.values():
        if problem.own_key in data:
            return problem, problem.from_json(data)
    for problem in PROBLEMS.values():
        if problem.is_result_file and problem.key in data:
            require_format("it", data.get("format", FORMAT), FORMAT)
            return problem, problem.from_json(data[problem.key])
    raise InputError(
        "it holds no case. Give a result file, a suite, or what to_json gives for a Track, a "
        "FleetEpisode or a Workload."
    )
