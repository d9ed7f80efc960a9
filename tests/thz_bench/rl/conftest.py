from importlib.util import find_spec

import pytest

from thz_bench.problems import PROBLEMS

collect_ignore_glob = [] if find_spec("sb3_contrib") else ["test_*.py"]


@pytest.fixture(autouse=True)
def few_held_out_episodes(monkeypatch):
    for problem in PROBLEMS.values():
        monkeypatch.setattr(type(problem), "validation_episodes", 2)
