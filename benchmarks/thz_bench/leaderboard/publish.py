"""From folders of records to every form of the leaderboard."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from thz_bench.leaderboard.board import build_board
from thz_bench.leaderboard.collect import collect, printable
from thz_bench.leaderboard.page import page
from thz_bench.leaderboard.tables import latex, markdown, save_csv
from thz_bench.leaderboard.terminal import print_boards
from thz_bench.suites import SUITES
from thz_gym.files.atomic import write_text


def publish(folders: Sequence[Path], out: Path, most_cases: Mapping[str, int | None]) -> bool:
    """Print the boards, write them under `out`, and end with the path of the page.

    `most_cases` cuts suites short, by name. Returns whether every record bore out its claims.
    """
    found = collect(folders)
    names = [name for name in SUITES if name in found.suites]
    boards = [build_board(found.suites[name], most_cases.get(name)) for name in names]
    print_boards(boards)
    if found.strays:
        print(
            f"Left out {len(found.strays)} result files whose scenarios are in no suite, such as "
            f"{found.strays[0]}.",
            file=sys.stderr,
        )
    for text in found.caught:
        print(f"Caught: {printable(text, len(text))}", file=sys.stderr)
    write_text(out / "leaderboard.md", markdown(boards))
    write_text(out / "leaderboard.tex", latex(boards))
    save_csv(out / "leaderboard.csv", boards)
    write_text(out / "leaderboard.html", page(boards, len(found.caught)))
    print(f"\nThe page, with Markdown, CSV and LaTeX beside it:\n{out / 'leaderboard.html'}")
    return not found.caught
