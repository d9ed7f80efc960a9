import ast
import importlib
import re
import runpy
from types import ModuleType

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import thz_gym
from pages import ROOT, blocks
from thz_gym.physics.absorption import absorption_per_m

EXAMPLES = ROOT / "examples"
SCRIPTS = sorted(EXAMPLES.glob("*.py"))
NOTEBOOK = EXAMPLES / "tour.ipynb"
MAPPO = EXAMPLES / "mappo.py"  # It needs skrl, so `make test-libraries` runs it.
PACKAGES = {"thz_gym", "pdd_agent", "thz_bench"}


def code_of(path):
    if path.suffix == ".py":
        return path.read_text(encoding="utf-8")
    return "\n".join(c.source for c in nbformat.read(path, 4).cells if c.cell_type == "code")


def dotted_names(code):
    """All that the code imports, and each chain of attributes, such as `thz_gym.rewards.x`."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                assert not (alias.asname and alias.name.split(".")[0] in PACKAGES)
                yield alias.name
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute):
            chain = ast.unparse(node)
            yield chain if re.fullmatch(r"[\w.]+", chain) else f"result.{node.attr}"


def is_allowed(name):
    """Not Numba, not private, and in the `__all__` of each module of ours on the way."""
    top, *rest = name.split(".")
    if top == "numba" or any(part.startswith("_") for part in rest):
        return False
    found = importlib.import_module(top) if top in PACKAGES else None
    for part in rest:
        if not isinstance(found, ModuleType):
            break
        if part not in getattr(found, "__all__", ()):
            return False
        found = getattr(found, part)
    return True


@pytest.mark.parametrize("path", [*SCRIPTS, NOTEBOOK], ids=lambda p: p.name)
def test_an_example_is_short_and_uses_only_public_names(path):
    code = code_of(path)
    assert len(code.splitlines()) < 40
    assert [name for name in dotted_names(code) if not is_allowed(name)] == []


@pytest.mark.parametrize(
    "code",
    [
        "import numba",
        "from thz_gym.compiled import kernel",
        "thz_gym.model.links.path_gain",
        "thz_gym.samplers.sample_layout",
        "scenario._packing",
    ],
)
def test_the_check_of_names_refuses(code):
    assert not all(map(is_allowed, dotted_names(code)))


@pytest.mark.parametrize("path", [p for p in SCRIPTS if p != MAPPO], ids=lambda p: p.name)
def test_a_script_runs(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


def test_the_guide_shows_the_example_environment():
    heading, code = blocks(ROOT / "docs" / "guide" / "own-environment.md", "python")[-1].split(
        "\n", 1
    )
    assert heading == "# examples/own_environment.py"
    assert code in code_of(EXAMPLES / "own_environment.py")


def test_rain_adds_the_recommendations_attenuation_to_clear_air():
    in_rain = runpy.run_path(str(EXAMPLES / "rain.py"))["in_rain"]
    p = thz_gym.Parameters()
    air = p.temperature_k, p.pressure_hpa, p.water_vapour_g_per_m3
    dry, wet = (in_rain(mm_per_h).absorption.at(p.band_centres_hz) for mm_per_h in (0, 25))
    np.testing.assert_allclose(dry, absorption_per_m(p.band_centres_hz, *air), rtol=1e-4)
    # Equations (2) and (3) of ITU-R P.838-3 give k = 1.6083 and α = 0.62755 at 350 GHz.
    db_over_1_km = -10 * np.log10(np.exp(-(wet - dry)[9:11].mean() * 1000))
    assert db_over_1_km == pytest.approx(1.6083 * 25**0.62755, rel=2e-3)


def test_the_notebook_is_stored_without_outputs_and_draws_its_maps(tmp_path, monkeypatch):
    notebook = nbformat.read(NOTEBOOK, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    monkeypatch.delenv("MPLBACKEND")
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [[out for out in cell.outputs if out.get("name") != "stderr"] for cell in cells]
    (scenario,), (solution,), (plot,), printed = shown
    assert "image/png" in scenario.data
    assert "image/png" in solution.data
    assert "image/png" in plot.data
    assert "above the optimum" in printed[0].text
