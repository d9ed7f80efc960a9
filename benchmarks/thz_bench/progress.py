"""Progress on standard error: a bar on a terminal, and a line now and then anywhere else."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_FIRST_LINE_S, _BETWEEN_LINES_S = 2.0, 5.0

Report = Callable[[float], None]


@contextmanager
def progress(label: str) -> Iterator[Report]:
    """Yield a function that takes the fraction done. Work that never calls it shows its time."""
    with (_bar if sys.stderr.isatty() else _lines)(label) as report:
        yield report


@contextmanager
def _bar(label: str) -> Iterator[Report]:
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda fraction: bar.update(task, total=1.0, completed=fraction)


@contextmanager
def _lines(label: str) -> Iterator[Report]:
    start, ended, done = time.monotonic(), threading.Event(), ""

    def report(fraction: float) -> None:
        nonlocal done
        done = f"{fraction:.0%} done, "

    def tell() -> None:
        pause_s = _FIRST_LINE_S
        while not ended.wait(pause_s):
            print(f"{label}: {done}{time.monotonic() - start:.0f} s so far", file=sys.stderr)
            pause_s = _BETWEEN_LINES_S

    teller = threading.Thread(target=tell, daemon=True)
    teller.start()
    try:
        yield report
    finally:
        ended.set()
        teller.join()
