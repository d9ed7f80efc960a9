"""What a measurement gives: a table of texts, and how its figures are written."""

from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """Rows of Markdown cells. `str` pads them, so that the columns line up in a terminal."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = [self.header, ["-" * width for width in widths], *self.rows]
        padded = [f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines]
        return "\n".join([*padded, self.note])

    def markdown(self) -> str:
        """For a page of the manual."""
        lines = [self.header, ["-"] * len(self.header), *self.rows]
        return ("".join(f"|{'|'.join(line)}|\n" for line in lines) + f"\n{self.note}").strip()


def number(value: float) -> str:
    """Two decimals below 10, three digits up to 10,000, and beyond that only the magnitude."""
    if abs(value) >= 1e4:
        return f"{value:.0e}".replace("+0", "").replace("+", "")
    return f"{value:z.{2 if abs(value) < 10 else 1 if abs(value) < 100 else 0}f}"


def percent(share: float) -> str:
    """Like "1.25%"."""
    return f"{number(100 * share)}%"


def duration(seconds: float) -> str:
    """With two digits, which is all that a CPU time repeats to."""
    rounded = float(f"{seconds:.2g}")
    return f"{rounded:g} s" if rounded >= 1 else f"{1e3 * rounded:g} ms"
