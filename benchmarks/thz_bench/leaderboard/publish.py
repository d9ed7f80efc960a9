"""From folders of records to every form of the leaderboard, the HTML page too."""

import sys
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import jinja2

from thz_bench.leaderboard import columns
from thz_bench.leaderboard.board import Board, build_board
from thz_bench.leaderboard.collect import collect, printable
from thz_bench.leaderboard.latex import column_table, latex
from thz_bench.leaderboard.plots import delay_plot, front_plot
from thz_bench.leaderboard.tables import markdown, plot_name, save_csv
from thz_bench.leaderboard.terminal import print_boards
from thz_bench.runner.entry import Entry
from thz_bench.suites import SUITES, Suite
from thz_gym.files.writing import write_text
from thz_gym.support.messages import InputError


def page(boards: Sequence[Board], front_plots: Mapping[str, str], caught: int) -> str:
    """The page, with these SVGs by suite. `caught` counts the altered or damaged records."""
    jinja = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = jinja.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    return template.render(
        boards=boards, front_plots=front_plots, caught=caught, texts=columns, delay_plot=delay_plot
    )


def publish(
    folders: Sequence[Path],
    out: Path,
    most_cases: Mapping[str | None, int | None],
    named: Collection[Entry] = (),
    everything: bool = False,
    own: Sequence[Suite] = (),
    only: str | None = None,
) -> bool:
    """Print the boards, write them under `out`, and end with the path of the page.

    `most_cases` cuts suites short, by name, or under None all of them. The `named` entries are
    never folded away, and `everything` prints all rows and columns. `own` holds any users' suites.
    `only` names one suite to show. Returns whether every record bore out its claims.
    """
    found = collect(folders, own)
    names = [
        name for name in (*SUITES, *sorted(found.suites.keys() - {*SUITES})) if name in found.suites
    ]
    if only is not None and only not in names:
        raise InputError(f"These folders hold results of {', '.join(names)}, but none of {only}.")
    shown = {entry.family or entry.name for entry in named}
    boards = [
        build_board(found.suites[name], most_cases.get(name, most_cases.get(None)), shown)
        for name in ([only] if only else names)
    ]
    print_boards(boards, everything)
    if found.strays:
        print(
            f"Left out {len(found.strays)} result files whose scenarios are in no suite, such as "
            f"{found.strays[0]}.",
            file=sys.stderr,
        )
    for text in found.caught:
        print(f"Caught: {printable(text, len(text))}", file=sys.stderr)
    plots = {}
    for board in boards:
        write_text(out / f"table-{board.suite.name}.tex", column_table(board))
        if board.front:
            plots[board.suite.name] = front_plot(board)
            write_text(out / plot_name(board), plots[board.suite.name])
    write_text(out / "leaderboard.md", markdown(boards))
    write_text(out / "leaderboard.tex", latex(boards, everything))
    save_csv(out / "leaderboard.csv", boards)
    write_text(out / "leaderboard.html", page(boards, plots, len(found.caught)))
    print(f"\nThe page, with Markdown, CSV and LaTeX beside it:\n{out / 'leaderboard.html'}")
    return not found.caught
