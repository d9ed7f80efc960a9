"""The tables of `thz-gym list`. Each starts with its header."""

import pkgutil
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym

from pdd_agent.registry import SOLVERS, options_of
from thz_bench.policies import shipped
from thz_bench.runner.descriptions import solver_description, summary_of
from thz_bench.suites import SUITES, load_suite
from thz_gym.envs.registration import BUILT_IN_IDS
from thz_gym.model.parameters import PRESETS, parameter_table, size_text

Table = list[Sequence[str]]

_WIDTH = 100


def solvers() -> Table:
    """Each solver, with its options and their defaults."""
    rows: Table = [("Solver", "What it does")]
    for name in SOLVERS:
        options = {key: value for key, value in options_of(name).items() if key != "progress"}
        rows.append((name, solver_description(name)))
        rows += [("", f"Options: {_assignments(options)}")] if options else []
    return rows


def presets() -> Table:
    """Each preset, by how it differs from the defaults."""
    rows = [(name, _assignments(values) or "Nothing") for name, values in PRESETS.items()]
    return [("Preset", "Differs from the paper's Table I by"), *rows]


def parameters() -> Table:
    """Each parameter, with its default and unit."""
    return [("Parameter", "Default", "Unit", "Symbol", "Meaning"), *parameter_table()]


def environments() -> Table:
    """Each Gymnasium id."""
    classes = [pkgutil.resolve_name(str(gym.spec(env_id).entry_point)) for env_id in BUILT_IN_IDS]
    rows = zip(BUILT_IN_IDS, map(summary_of, classes), strict=True)
    return [("Environment", "Task"), *rows]


def suites() -> Table:
    """Each suite, with its size."""
    rows = [(s.name, str(len(s.cases)), size_text(s.parameters)) for s in map(load_suite, SUITES)]
    return [("Suite", "Cases", "Size"), *rows]


def policies() -> Table:
    """Each shipped policy, with its environment and what it learnt from."""
    rows = [(card.name, card.env_id, card.learnt_from) for card in shipped()]
    return [("Policy", "Environment", "Learnt from"), *rows]


def table_lines(table: Table) -> list[str]:
    """Aligned columns, with the last one wrapped to the terminal's usual width."""
    widths = [max(map(len, column)) + 2 for column in zip(*table, strict=True)][:-1]
    lines = []
    for *cells, last in table:
        start = "".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True))
        indent = " " * len(start)
        lines += textwrap.wrap(last, _WIDTH, initial_indent=start, subsequent_indent=indent)
    return lines


def _assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in values.items()
    )
