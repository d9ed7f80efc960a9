"""An edit to an observation must not be able to change a solver's answer."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# `planner` also plays the rules, but its search does not.
PLAYERS = (
    "pdd_agent.agents",
    "pdd_agent.offload",
    *(f"pdd_agent.fleet.{name}" for name in ("rules", "replan", "forecast", "planner")),
)
PLANNER = tuple(f"pdd_agent.fleet.{name}" for name in ("beam", "commands", "formations", "search"))
SCORING = ("thz_gym.envs.scoring", "thz_gym.envs.step")  # `reward-search` needs a `Step`.


def modules_in(folder):
    paths = (path for path in (ROOT / folder).rglob("*.py") if path.stem != "__init__")
    return {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}


MODULES = modules_in("thz_gym") | modules_in("pdd_agent")
MODULES |= {f"thz_gym.{n}": ROOT / "thz_gym" / n / "__init__.py" for n in ("compiled", "render")}


def reached_from(modules, but=SCORING):
    """These and all that they import, however indirectly, also inside functions."""
    reached, waiting = set(), list(modules)
    while waiting:
        name = waiting.pop()
        if name in reached or name in but or not name.startswith(("thz_gym", "pdd_agent")):
            continue
        reached.add(name)
        for node in ast.walk(ast.parse(MODULES[name].read_bytes())):
            if isinstance(node, ast.Import):
                waiting += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                waiting += [name if name in MODULES else node.module for name in names]
    return reached


def test_no_solver_imports_code_of_observations():
    """All such code imports `blocks`, as the players show."""
    solvers = [name for name in modules_in("pdd_agent") if not name.startswith(PLAYERS)]
    assert set(PLANNER) < set(solvers)
    assert "thz_gym.envs.blocks" in reached_from(["pdd_agent.fleet.rules"])
    assert "thz_gym.envs.blocks" not in reached_from(solvers)


def test_a_step_is_made_without_code_of_observations():
    """`hooks` only finds a user's function and checks what it returns."""
    reached = reached_from(SCORING, but=["thz_gym.envs.core.hooks"])
    assert "thz_gym.envs.cost" in reached
    assert "thz_gym.envs.blocks" not in reached


@pytest.mark.parametrize("folder", ["thz_gym/inner_solver", "pdd_agent"])
def test_only_the_players_and_the_planner_import_an_environment(folder):
    reached = reached_from(
        name for name in modules_in(folder) if not name.startswith(PLAYERS + PLANNER)
    )
    assert "thz_gym.model.arrays" in reached
    assert [name for name in reached if name.startswith("thz_gym.envs")] == []
