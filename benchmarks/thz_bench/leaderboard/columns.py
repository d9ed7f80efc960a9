"""The columns that people read, and the notes under them. Every format shows these texts."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from thz_bench.leaderboard.board import Board, Row
from thz_bench.leaderboard.collect import printable
from thz_bench.problems.base import Metric
from thz_bench.runner.descriptions import DIFFERENCES

BLANK = "-"

FRONT = "*"
FRONT_TITLE = "Quality against time: each entry of the front is better than every faster one."

LEGEND = (
    "Less is better. A range of ranks is a tie: the row has no clear difference to some others, "
    "paired by case. A star marks the Pareto front of quality against time. Delays are means over "
    "IoTs. A gap is the mean of each case's excess over its best known delay. Intervals are 95% "
    "bootstraps over seeds and cases. Wins are paired by case, and delays within 0.01% count half. "
    "Time is the median CPU time of a decision, without compilation. A row with a failed or "
    "missing case has no averages and no rank."
)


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


def front_columns(board: Board) -> list[Column]:
    """Quality and time. Quality is the gap, or the mean delay where there is no best known."""
    columns = [
        Column("Rank", lambda row: row.rank, _rank),
        _words("Entry", lambda row: row.name),
    ]
    if board.best_known_s is None:
        columns += [_MEAN, Column("95% interval", lambda row: row.low_s, _interval)]
    else:
        columns.append(_plain("Gap to best", lambda row: row.gap_to_best, _gap))
        columns.append(Column("95% interval", lambda row: row.gap_low, _gap_interval))
    return [*columns, _plain("Median time", lambda row: row.cpu_s, _duration)]


def main_columns(board: Board) -> list[Column]:
    """The figures that every form shows at first."""
    columns = front_columns(board)
    if board.best_known_s is not None:
        columns.append(_MEAN)
    columns += [_column_of(metric) for metric in board.suite.kind.metrics if not metric.part]
    if any(row.failures or row.missing for row in board.rows):
        columns.append(_FAILURES)
    return columns


def text_columns(rows: Sequence[Row]) -> list[Column]:
    """The comparison with the rule, where a row has one, and last the description."""
    rule = Column("Delay against the rule", lambda row: row.over_rule_s, against_rule, False)
    what = _words("What it is", lambda row: row.description)
    return [rule, what] if any(row.rule for row in rows) else [what]


def ranks_of(row: Row) -> str:
    """Like "3", or "3-5" for a row that is tied with two others."""
    return "-".join(map(str, dict.fromkeys(row.ranks))) if row.ranks else BLANK


def against_rule(row: Row) -> str:
    """Like "0.2 s below hover (-0.3 to -0.1)", and says so if the interval holds 0."""
    if row.over_rule_s is None:
        return ""
    side = "above" if row.over_rule_s > 0 else "below"
    text = f"{figure(abs(row.over_rule_s))} s {side} {row.rule}"
    low_s, high_s = row.over_rule_low_s, row.over_rule_high_s
    if low_s is None or high_s is None:
        return text
    verdict = ": no clear difference" if low_s <= 0 <= high_s else ""
    if row.too_few_seeds:
        verdict = ": the seeds differ, and are too few to tell"
    return f"{text} ({low_s:+.3g} to {high_s:+.3g}){verdict}"


def columns_of(board: Board) -> list[Column]:
    """All figures of a board. Those on training and on gaps appear only where they apply."""
    rows, columns = board.rows, front_columns(board)
    if board.best_known_s is not None:
        columns += [_MEAN, Column("Mean's interval", lambda row: row.low_s, _interval)]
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
        columns.append(Column("Seeds (SD)", lambda row: row.seed_spread_s, _seeds))
    return columns


def notes_of(board: Board) -> list[str]:
    """What belongs under a board: its targets, its rows' remarks and failures, its machines."""
    notes = board.suite.kind.notes(board.suite.parameters)
    if (best_s := board.best_known_s) is not None and (bound_s := board.lower_bound_s) is not None:
        notes.append(
            f"The best known delays average {figure(best_s.mean())} s, and the lower bounds "
            f"{figure(bound_s.mean())} s."
        )
        near, close = (int((best_s / bound_s - 1 <= gap).sum()) for gap in (0.005, 0.001))
        notes.append(
            f"The best known delay is proven within 0.1% of the optimum on {close} of "
            f"{len(best_s)} cases, and within 0.5% on {near}."
        )
    elif best_s is not None:
        finders = {case.stored["best_known"]["found_by"].partition(":")[0] for case in board.cases}
        notes.append(
            f"The best known delays average {figure(best_s.mean())} s. They are the best results "
            f"of {' and '.join(sorted(finders))}, and are not proven optimal."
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


def _interval(row: Row) -> str:
    if row.low_s is None or row.high_s is None:
        return BLANK
    return f"{figure(row.low_s)} to {figure(row.high_s)}"


def _gap(gap: float) -> str:
    percent = 100 * gap
    if abs(percent) < 1e-7:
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
_FAILURES = Column("Failures", lambda row: len(row.failures) + row.missing, _failures)


def _seeds(row: Row) -> str:
    if row.seed_spread_s is None:
        return str(row.seeds or BLANK)
    return f"{row.seeds} ({row.seed_spread_s:.2g} s)"
