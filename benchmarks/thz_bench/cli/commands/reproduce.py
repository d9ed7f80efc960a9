"""`thz-gym reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from thz_bench.cli import options

_TOPOLOGIES, _QUICK_TOPOLOGIES = 50, 2
_FIGURES = options.choices("thz_bench.figures.catalogue", "FIGURES", "JOURNAL_ONLY")


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path(
        "runs/figures"
    ),
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer topologies and points: under 3 minutes.")
    ] = False,
    figure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"Only this figure; may be repeated. One of {_FIGURES}.",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES",
            help="Delay against any parameter: n_uavs=1,2,4 or uav_altitude_m=10:50:5 "
            "(first:last:count). May be repeated.",
        ),
    ] = None,
    solver: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"One of {options.SOLVERS}. May be repeated. By default, the paper's six.",
        ),
    ] = None,
    topologies: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10_000,
            help=f"How many to average: {_TOPOLOGIES}, or {_QUICK_TOPOLOGIES} with --quick.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the first topology.")] = 0,
    jobs: Annotated[int, typer.Option(min=1, max=1024, help="How many processes solve.")] = 1,
    image_format: Annotated[
        str, typer.Option("--format", metavar="SUFFIX", help="Of the images: png, pdf, svg...")
    ] = "png",
    preset: options.Preset = "paper",
    config: options.Config = None,
    assignments: options.Set = None,
    absorption: options.Absorption = None,
    frequency_unit: options.FrequencyUnit = None,
    absorption_unit: options.AbsorptionUnit = None,
    mole_fraction: options.MoleFraction = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    absorption_columns: options.AbsorptionColumns = None,
) -> None:
    """Draw the paper's result figures, or sweep any parameter, as images and CSV.

    A figure that is there already, from the same settings and code, is kept.
    """
    from pdd_agent.registry import check_options
    from thz_bench.cli.progress import progress
    from thz_bench.figures import catalogue
    from thz_bench.figures.chart import Folder
    from thz_bench.figures.study import PAPER_SOLVERS, Study
    from thz_bench.runner.store import locked
    from thz_gym import Scenario
    from thz_gym.files.atomic import check_writable
    from thz_gym.render import output

    table = (absorption, frequency_unit, absorption_unit, mole_fraction)
    settings = options.Settings(
        preset, config, assignments, *table, encoding, decimal, absorption_columns
    )
    count = topologies or (_QUICK_TOPOLOGIES if quick else _TOPOLOGIES)
    solvers = tuple(dict.fromkeys(solver or PAPER_SOLVERS))
    study = Study(settings.parameters(), solvers, range(seed, seed + count), quick, jobs)
    chosen = catalogue.choose(figure or (), sweep or (), preset)
    folder = Folder(out, image_format.lower().lstrip("."))
    for name in chosen:
        output.image_format(folder.image(name))
        check_writable(folder.image(name))
    for name in solvers:
        check_options(name, {})
    if figure or not sweep:  # A sweep may change the very parameter that makes these infeasible.
        Scenario.sample(study.parameters, seed)

    with locked(out):
        for number, (name, draw) in enumerate(chosen.items(), 1):
            with progress(f"{name} ({number} of {len(chosen)})") as study.report:
                done = "Wrote" if catalogue.make(study, folder, name, draw) else "Kept"
            print(f"{done} {folder.image(name)} and {folder.table(name)}", flush=True)
