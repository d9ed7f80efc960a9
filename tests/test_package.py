import ast
import subprocess
import sys
from pathlib import Path

import pytest

from thz_bench.problems import PROBLEMS
from thz_gym.envs.registration import BUILT_IN_IDS, record_of

ROOT = Path(__file__).parents[1]
BENCH = ROOT / "benchmarks" / "thz_bench"
LAYERS = [
    *("maintain", "cli", "figures", "measure", "experiments", "leaderboard", "runner", "rl"),
    *("policies", "suites", "problems"),
]
HELPERS = {
    "assignments",
    "clock",
    "extras",
    "functions",
    "printing",
    "progress",
    "provenance",
    "statistics",
}


def imports_of(path):
    """What a module imports, in functions too, but not when it runs as a script."""
    body = [x for x in ast.parse(path.read_bytes()).body if "'__main__'" not in ast.dump(x)[:200]]
    for node in (node for statement in body for node in ast.walk(statement)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("code", "barred"),
    [
        ("import thz_gym, pdd_agent", "torch cvxpy matplotlib pettingzoo thz_bench"),
        ("from thz_bench.cli.main import build_app; build_app()", "numpy numba thz_gym"),
    ],
)
def test_heavy_modules_load_only_when_used(code, barred):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "sys" in loaded
    assert not set(loaded) & set(barred.split())


@pytest.mark.parametrize(
    ("package", "barred"),
    [
        ("thz_gym", {"pdd_agent", "thz_bench", "torch", "cvxpy"}),
        ("pdd_agent", {"thz_bench", "torch"}),
    ],
)
def test_imports_run_one_way(package, barred):
    imported = {
        name.split(".")[0] for f in (ROOT / package).rglob("*.py") for name in imports_of(f)
    }
    assert "numpy" in imported
    assert not imported & barred


def test_the_layers_of_the_benchmark_import_downward_only():
    place = {name: at for at, name in enumerate(LAYERS)} | dict.fromkeys(HELPERS, len(LAYERS))
    pairs = {
        (path.relative_to(BENCH).parts[0].removesuffix(".py"), name.split(".")[1])
        for path in BENCH.rglob("*.py")
        for name in imports_of(path)
        if name.startswith("thz_bench.") and not path.match("thz_bench/__*__.py")
    }
    assert ("runner", "problems") in pairs
    assert [pair for pair in pairs if place[pair[0]] > place[pair[1]]] == []


def names_an_environment_or_a_kind(node):
    if isinstance(node, ast.Constant):
        return str(node.value) in (*BUILT_IN_IDS, *PROBLEMS)
    name = getattr(node, "id", getattr(node, "attr", None))
    return name in ("JOINT", "PLACEMENT", "ASSIGN", "MOBILE", "FLEET", "STATIC", "ENV_IDS")


def test_generic_code_never_compares_with_an_environment_or_a_kind_of_problem():
    own = [BENCH / "problems"]
    own += [ROOT / "thz_gym" / "envs" / record_of(env_id).name for env_id in BUILT_IN_IDS]
    found = [
        f"{path.name}: {ast.unparse(node)}"
        for package in (ROOT / "thz_gym", ROOT / "pdd_agent", BENCH)
        for path in package.rglob("*.py")
        if not any(path.with_suffix("").is_relative_to(folder) for folder in own)
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Compare | ast.MatchValue)
        for side in ast.iter_child_nodes(node)
        if any(map(names_an_environment_or_a_kind, getattr(side, "elts", [side])))
    ]
    assert found == []


def test_each_kind_of_problem_has_its_own_key_and_each_environment_a_kind():
    assert len({problem.key for problem in PROBLEMS.values()}) == len(PROBLEMS)
    assert {record_of(env_id).problem for env_id in BUILT_IN_IDS} == set(PROBLEMS)
