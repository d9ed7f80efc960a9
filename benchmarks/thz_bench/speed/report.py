"""The tables of `thz-gym speed`, as Markdown that also reads well in a terminal."""

from collections.abc import Iterable, Mapping, Sequence

from thz_bench.speed.cold_start import Start
from thz_bench.speed.environments import Rate
from thz_bench.speed.solvers import Timing

ONE_START, ONE_CVXPY_START = "pdd:restarts=1", "pdd:restarts=1,backend=cvxpy"


def solver_table(timings: Mapping[str, Sequence[Timing]]) -> str:
    """One row a solver, one column a size; then how the two back ends compare."""
    sizes = [f"{timing.n_iots} IoTs" for timing in next(iter(timings.values()))]
    rows = [[name, *map(_cell, row)] for name, row in timings.items()]
    ratios = [
        f"At {fast.n_iots} IoTs, a start of pdd is {slow.seconds / fast.seconds:.0f} times faster "
        "with the kernels than with cvxpy."
        for fast, slow in zip(
            timings.get(ONE_START, ()), timings.get(ONE_CVXPY_START, ()), strict=False
        )
        if fast.seconds and slow.seconds
    ]
    return "\n".join([markdown_table(["Solver", *sizes], rows), *ratios])


def environment_table(rates: Sequence[Rate]) -> str:
    """One row for each form of each environment."""
    rows = [[r.env_id, r.form, f"{r.steps_per_s:,.0f}", f"{r.times_reference:.2f}"] for r in rates]
    return markdown_table(["Environment", "Form", "Steps/s", "Times CartPole-v1"], rows)


def start_table(starts: Mapping[str, Start]) -> str:
    """One row for each version of the code."""
    rows = [[key, f"{s.cold_s:.1f} s", f"{s.warm_s:.1f} s", s.printed] for key, s in starts.items()]
    return markdown_table(["The README's example", "Empty cache", "Full cache", "It prints"], rows)


def simulation_table(costs: Iterable[tuple[int, float, float]]) -> str:
    """One row for each length of a simulation."""
    rows = [[f"{tasks:,}", f"{seconds:.3f} s", f"{mb:.2f} MB"] for tasks, seconds, mb in costs]
    return markdown_table(["Simulated tasks", "CPU time", "Peak memory"], rows)


def _cell(timing: Timing) -> str:
    if timing.seconds is None:
        return timing.note
    memory = "" if timing.peak_mb is None else f", {timing.peak_mb:.0f} MB"
    return f"{timing.seconds:.3g} s{memory}"


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells, padded so that the columns line up."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)
