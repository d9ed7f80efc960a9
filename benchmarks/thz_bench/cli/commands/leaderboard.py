"""`thz-gym leaderboard`."""

from pathlib import Path
from typing import Annotated

import typer


def leaderboard(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders that bench wrote.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the tables go. Default: the first folder."),
    ] = None,
    cases: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Compare on each suite's first N cases.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Print every variant and column. LaTeX gets every column.")
    ] = False,
) -> None:
    """Score stored decisions again, and rank their entries.

    Prints a table, and writes leaderboard.html, .md, .csv, .tex and a plot per suite. Exits with 1
    if a record was altered or damaged.
    """
    from thz_bench.leaderboard.collect import require_folders
    from thz_bench.leaderboard.publish import publish
    from thz_bench.runner.store import locked
    from thz_bench.suites import SUITES
    from thz_gym.files.atomic import check_writable

    out, most_cases = out or folders[0], dict.fromkeys(SUITES, cases)
    require_folders(folders)
    check_writable(out / "leaderboard.html")
    with locked(out):
        if not publish(folders, out, most_cases, everything=everything):
            raise typer.Exit(1)
