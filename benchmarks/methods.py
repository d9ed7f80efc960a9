"""The measurement `methods`, with its options as arguments. It is printed, and not stored."""

from typing import Annotated

import typer

from thz_bench.maintain import forward
from thz_bench.measure.runs import Count
from thz_bench.measure.solvers import methods


def main(
    suite: str, specs: Annotated[list[str] | None, typer.Argument()] = None, cases: Count = 50
) -> object:
    """Solve a static suite, `nearly-full` or `water-line`, with solvers like pdd:starts=spread."""
    return methods(suite, specs, cases)


if __name__ == "__main__":
    forward(main=main)
