"""The entry point: gathers the commands, and turns bad input into one line."""

import io
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from thz_bench.cli import bench, pictures, solve, suite, tools, train
from thz_bench.cli.options import constant
from thz_bench.extras import MissingExtraError

BAD_INPUT = 2
COMMANDS: tuple[Callable[..., None], ...] = (
    *(pictures.animate, bench.bench, tools.compile_, bench.leaderboard, tools.list_),
    *(pictures.reproduce, solve.score, solve.simulate, solve.solve, tools.speed),
    *(suite.suite, train.train),
)
_BUG_NOTE = (
    "Unless it comes from your own code, this is a bug in thz-gym. Please report it with the "
    "command, this traceback and the output of thz-gym --version."
)


def new_app(**settings: Any) -> typer.Typer:
    """An application with plain help and tracebacks, for `run_app`."""
    return typer.Typer(
        add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None, **settings
    )


def build_app() -> typer.Typer:
    """The application, with each of `COMMANDS`."""
    app = new_app(
        help="Solve, train on and benchmark UAV-assisted terahertz edge computing.",
        no_args_is_help=True,
    )
    for command in COMMANDS:
        app.command(command.__name__.rstrip("_"))(command)
    app.callback()(_common_options)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"thz-gym {constant('thz_gym', '__version__')}")
        others = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "gymnasium"))
        print(f"Python {sys.version.split()[0]}, {others}")
        raise typer.Exit


def _common_options(
    _version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run `thz-gym`. Always ends in `SystemExit`."""
    run_app(build_app(), "thz-gym", arguments)


def run_app(app: typer.Typer, name: str, arguments: list[str] | None = None) -> None:
    """Run an application. Bad input ends in one line, and a bug of ours in its traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Redirected on Windows, it has a code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name=name)
    except Exception as error:
        from thz_gym import InputError  # Here, so that --help does not load the package.
        from thz_gym.support.importing import explained, is_users_fault

        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        elif isinstance(error, InputError | OSError | MissingExtraError):
            message = str(error)
        elif is_users_fault(error):
            message = f"Your code raised {explained(error)}."
        else:
            error.add_note(_BUG_NOTE)
            raise
        print(f"Error: {message}", file=sys.stderr)
        raise SystemExit(BAD_INPUT) from None
