"""The columns that people read, and the notes under them. Every format shows these texts."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from thz_bench.leaderboard.board import Board, Row
from thz_bench.leaderboard.collect import printable
from thz_bench.problems.base import Metric
from thz_bench.runner.descriptions import DIFFERENCES

BLANK = "-"

FRONT = "*"
FRONT_TITLE = "Quality against time: each entry of the front is better than every faster one."

_LEGEND = (
    "{better} A range of ranks is a tie: the row has no clear difference to some others, "
    "paired by case. A star marks the Pareto front of quality against time. Delays are means over "
    "{nodes}. A gap is the mean of each case's {gap}. Intervals are 95% "
    "bootstraps over seeds and cases. Wins are paired by case, and {values} within 0.01% count "
    "half. Time is the median CPU time of a decision, without compilation. A row with a failed or "
    "missing case has no averages and no rank."
)
_WORDS = {
    False: {
        "better": "Less is better.",
        "gap": "excess over its best known delay",
        "values": "delays",
    },
    True: {
        "better": "Ranks, gaps and wins follow the score, and a higher score is better.",
        "gap": "shortfall from its best known score, as a share of that score's size",
        "values": "scores",
    },
}

DOCS_LINK = "../../" + DIFFERENCES
"""Right for a board two folders deep in a clone, like benchmarks/results and runs/NAME."""


class Column(NamedTuple):
    """A heading, the value to sort by, and the text to show."""

    heading: str
    value: Callable[[Row], float | str | None]
    text: Callable[[Row], str]
    numeric: bool = True


def figure(value: float) -> str:
    """Four significant digits, or three and an exponent."""
    if 0.01 <= abs(value) < 9999.5:
        return f"{value:#.4g}".rstrip(".")
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}" if value else "0"


def legend(boards: Sequence[Board]) -> str:
    """How to read these boards."""
    kinds = sorted({board.objective is not None for board in boards})
    nodes = " or ".join(dict.fromkeys(f"{board.suite.kind.delay_of}s" for board in boards))
    if len(kinds) == 1:
        return _LEGEND.format(nodes=nodes, **_WORDS[kinds[0]])
    own = "{better} A gap is then the {gap}.".format(**_WORDS[True])
    return f"{_LEGEND.format(nodes=nodes, **_WORDS[False])} Under an own objective: {own}"


def front_columns(board: Board) -> list[Column]:
    """Quality and time. Quality is the gap, or what is ranked where there is no best known."""
    columns = [
        Column("Rank", lambda row: row.rank, _rank),
        _words("Entry", lambda row: row.name),
    ]
    if board.gap_units is None:
        columns += _ranked(board, "95% interval")
    else:
        columns.append(_plain("Gap to best", lambda row: row.gap_to_best, _gap))
        columns.append(Column("95% interval", lambda row: row.gap_low, _gap_interval))
    return [*columns, _plain("Median time", lambda row: row.cpu_s, _duration)]


def main_columns(board: Board) -> list[Column]:
    """The figures that every form shows at first."""
    columns = front_columns(board)
    if board.objective:
        del columns[-1]  # The delay and the energy take the room of the time.
    if board.gap_units is not None:
        columns.append(_ranked(board)[0])
    if board.objective:
        columns.append(_DELAY)
    for metric in board.suite.kind.metrics:
        if metric.is_main or (board.objective and metric.is_energy):
            columns.append(_column_of(metric))
    if any(row.failures or row.missing for row in board.rows):
        columns.append(_FAILURES)
    return columns


def text_columns(board: Board, rows: Sequence[Row]) -> list[Column]:
    """The comparison with the rule, where one of these rows has one, and last the description."""
    heading = f"{ranked_name(board)} against the rule"
    rule = Column(heading, lambda row: row.over_rule, partial(against_rule, board), False)
    what = _words("What it is", lambda row: row.description)
    return [rule, what] if any(row.rule for row in rows) else [what]


def ranked_name(board: Board) -> str:
    """What the rows are ranked by."""
    return "Score" if board.objective else "Delay"


def shown(board: Board, costs: Sequence[float]) -> list[float]:
    """Costs as the board shows them, in rising order: as delays, or as scores."""
    return sorted(0.0 - cost if board.objective else cost for cost in costs)


def ranks_of(row: Row) -> str:
    """Like "3", or "3-5" for a row that is tied with two others."""
    return "-".join(map(str, dict.fromkeys(row.ranks))) if row.ranks else BLANK


def against_rule(board: Board, row: Row) -> str:
    """Like "0.2 s below hover (-0.3 to -0.1)", and says so if the interval holds 0."""
    if row.over_rule is None:
        return ""
    (difference,), unit = shown(board, [row.over_rule]), "" if board.objective else " s"
    text = f"{figure(abs(difference))}{unit} {'above' if difference > 0 else 'below'} {row.rule}"
    if row.over_rule_interval is None:
        return text
    low, high = shown(board, row.over_rule_interval)
    verdict = ": no clear difference" if low <= 0 <= high else ""
    if row.too_few_seeds:
        verdict = ": the seeds differ, and are too few to tell"
    return f"{text} ({low:+.3g} to {high:+.3g}){verdict}"


def columns_of(board: Board) -> list[Column]:
    """All figures of a board. Those on training and on gaps appear only where they apply."""
    rows, columns = board.rows, front_columns(board)
    if board.gap_units is not None:
        columns += _ranked(board, "Score's interval" if board.objective else "Mean's interval")
    if board.objective:
        columns.append(_DELAY)
    columns.append(_plain("Median (s)", lambda row: row.median_s, figure))
    columns += map(_column_of, board.suite.kind.metrics)
    if board.lower_bound_s is not None:
        columns.append(_plain("Gap to bound", lambda row: row.gap_to_bound, _gap))
    columns.append(_plain(f"Wins vs {board.rival}", lambda row: row.win_rate, "{:.0%}".format))
    columns.append(_FAILURES)
    if any(row.environment for row in rows):
        columns.append(_words("Environment", lambda row: row.environment, BLANK))
    if any(row.steps for row in rows):
        columns.append(_plain("Steps", lambda row: row.steps, _count))
    if any(row.seeds for row in rows):
        columns.append(Column("Seeds (SD)", lambda row: row.seed_spread, partial(_seeds, board)))
    return columns


def notes_of(board: Board) -> list[str]:
    """What belongs under a board: its targets, its rows' remarks and failures, its machines."""
    notes = board.suite.kind.notes(board.suite.parameters)
    if board.objective:
        notes.append(objective_note(board))
    elif (best_s := board.best_costs) is not None and (bound_s := board.lower_bound_s) is not None:
        notes.append(
            f"The best known delays average {figure(best_s.mean())} s, and the lower bounds "
            f"{figure(bound_s.mean())} s."
        )
        near, close = (int((best_s / bound_s - 1 <= gap).sum()) for gap in (0.005, 0.001))
        notes.append(
            board.suite.kind.bound_note(_finders(board))
            or f"The best known delay is proven within 0.1% of the optimum on {close} of "
            f"{len(best_s)} cases, and within 0.5% on {near}."
        )
    elif best_s is not None:
        notes.append(
            f"The best known delays average {figure(best_s.mean())} s. They are the best results "
            f"of {_finders(board)}, and are not proven optimal."
        )
    for note in dict.fromkeys(row.note for row in board.rows if row.note):
        notes.append(f"{', '.join(row.name for row in board.rows if row.note == note)}: {note}.")
    for row in board.rows:
        kinds = Counter(failure.kind for _, failure in row.failures)
        for kind, count in kinds.items():
            case, first = next(pair for pair in row.failures if pair[1].kind == kind)
            others = f" and {count - 1} more" if count > 1 else ""
            cause = f"({printable(kind)}): {printable(first.message)}"
            notes.append(f"{row.name} failed on {case}{others} {cause}")
    versions = Counter(row.version for row in board.rows if row.version)
    for version, _ in versions.most_common()[1:]:
        names = ", ".join(row.name for row in board.rows if row.version == version)
        notes.append(f"{names}: made by thz-gym {version}, unlike the other rows.")
    if any(row.missing for row in board.rows):
        notes.append(
            "Some rows lack cases. Run them to the end, or compare all rows on the first few with "
            "thz-gym leaderboard --cases N."
        )
    return notes + [f"Run on {machine}." for machine in board.machines]


def objective_note(board: Board) -> str:
    """What the score of a board with its own objective is, and what its gaps are measured from."""
    assert board.objective is not None
    text = f"The score is {printable(board.objective.label)}, and higher is better."
    if (best := board.best_costs) is None:
        return f"{text} It has no proven bound."
    text += (
        f" The best known scores average {figure(-best.mean())}. They are the best results of "
        f"{_finders(board)}, and have no proven bound."
    )
    if (units := board.gap_units) is None:
        return f"{text} All are 0, so there are no gaps."
    if (units != abs(best)).any():
        text += f" They differ in sign or lie near 0, so gaps are shares of {figure(units[0])}."
    if any((row.gap_to_best or 0) < -1e-4 for row in board.rows):
        text += " A negative gap beats them."
    return text


def _finders(board: Board) -> str:
    specs = (case.stored["best_known"].get("found_by", "") for case in board.cases)
    return printable(" and ".join(sorted({spec.partition(":")[0] for spec in specs})))


def _ranked(board: Board, interval_heading: str = "") -> list[Column]:
    """The mean delay or the score, and its interval."""

    def interval(row: Row) -> str:
        return " to ".join(map(figure, shown(board, row.cost_interval or ()))) or BLANK

    def low(row: Row) -> float | None:
        return row.cost_interval and shown(board, row.cost_interval)[0]

    return [_SCORE if board.objective else _MEAN, Column(interval_heading, low, interval)]


def _column_of(metric: Metric) -> Column:
    show = "{:.2%}".format if metric.is_share else lambda value: figure(value / metric.unit)
    return _plain(metric.heading, lambda row: row.metrics.get(metric.name), show)


def _plain(
    heading: str, value: Callable[[Row], float | None], show: Callable[[float], str]
) -> Column:
    return Column(heading, value, lambda row: BLANK if (v := value(row)) is None else show(v))


def _words(heading: str, value: Callable[[Row], str | None], blank: str = "") -> Column:
    return Column(heading, value, lambda row: value(row) or blank, numeric=False)


def _rank(row: Row) -> str:
    return f"{FRONT} " * row.on_front + ranks_of(row)


def _gap_interval(row: Row) -> str:
    if row.gap_low is None or row.gap_high is None:
        return BLANK
    return f"{_gap(row.gap_low).rstrip('%')} to {_gap(row.gap_high)}"


def _gap(gap: float) -> str:
    percent = 100 * gap
    if abs(percent) < 0.005:
        return "0.00%"
    return f"{percent:.2f}%" if abs(percent) < 100 else f"{figure(percent)}%"


def _duration(seconds: float) -> str:
    if seconds >= 0.9995:
        return f"{seconds:.3g} s" if seconds < 999 else f"{seconds:.0f} s"
    return f"{1e3 * seconds:.3g} ms"


def _count(steps: float) -> str:
    size, unit = next(pair for pair in ((1e6, "M"), (1e3, "k"), (1, "")) if steps >= pair[0])
    return f"{round(steps / size, 1):g}{unit}"


def _failures(row: Row) -> str:
    failed = f"{len(row.failures)} of {row.delays_s.size}" if row.failures else "0"
    return f"{failed}, {row.missing} missing" if row.missing else failed


_MEAN = _plain("Mean (s)", lambda row: row.mean_s, figure)
_DELAY = _MEAN._replace(heading="Delay (s)")
_SCORE = _plain("Score", lambda row: row.score, figure)
_FAILURES = Column("Failures", lambda row: len(row.failures) + row.missing, _failures)


def _seeds(board: Board, row: Row) -> str:
    if row.seed_spread is None:
        return str(row.seeds or BLANK)
    return f"{row.seeds} ({row.seed_spread:.2g}{'' if board.objective else ' s'})"
