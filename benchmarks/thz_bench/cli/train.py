"""`thz-gym train`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from thz_bench.cli import options
from thz_bench.cli.options import option, switch

if TYPE_CHECKING:
    from thz_bench.rl.run import Run

FAILED, INTERRUPTED = 1, 130
_ALGORITHMS = options.choices("thz_bench.policies.algorithms", "ALGORITHMS")


@options.with_settings
def train(
    settings: options.Settings,
    env: options.Env = "THzMEC-Placement-v0",
    algo: Annotated[
        list[str] | None,
        option(
            "NAME[:KEY=VALUE,...]",
            f"{_ALGORITHMS}; the last two are for THzMEC-v0. "
            "Default: ppo; for Assign, maskable-ppo. Several, repeated or with commas, are "
            "compared. Each may have its own network, steps, warm-start and settings, like "
            "ppo:steps=50000,learning_rate=1e-3. See --show-settings.",
        ),
    ] = None,
    network: Annotated[
        str,
        option(
            "NAME",
            "shared (weights shared across nodes), mlp (a plain one), or stock (the "
            "library's defaults throughout). Default: shared, "
            "but mlp for sac, td3 and THzMEC-v0 without --warm-start.",
        ),
    ] = "",
    steps: Annotated[
        str | None,
        option("N", "In all, like 2e5. Default: a few minutes' worth."),
    ] = None,
    seed: Annotated[
        list[str] | None,
        option(
            "N",
            "Of the weights and the episodes. Default: 0. Several, like 0,1,2 or 0-2, are "
            "compared.",
        ),
    ] = None,
    warm_start: Annotated[
        bool, switch("--warm-start", "Imitate search first (ppo on THzMEC-v0).")
    ] = False,
    out: Annotated[
        Path | None,
        option("DIR", "The folder of the run, or of the comparison. Default: one under runs/."),
    ] = None,
    threads: Annotated[int, option("N", "For torch.", min=1, max=1024)] = 1,
    tensorboard: Annotated[
        bool, switch("--tensorboard", "Also write a TensorBoard log in the folder.")
    ] = False,
    jobs: Annotated[int, option("N", "Runs at a time, on this machine.", min=1, max=1024)] = 1,
    scheduler: Annotated[
        str | None,
        option("ADDRESS", "Run on this Dask cluster, which must share --out."),
    ] = None,
    suite: Annotated[
        str | None,
        option("NAME", f"Of the leaderboard: {options.SUITES}. Default: the one that fits."),
    ] = None,
    cases: options.Cases = None,
    solver: Annotated[
        list[str] | None,
        option("NAME", "One more row of the leaderboard, as for bench."),
    ] = None,
    reward: Annotated[
        str | None,
        option("MODULE:FUNCTION", "Like thz_gym.rewards:worst_delay."),
    ] = None,
    sampler: Annotated[
        str | None,
        option("MODULE:FUNCTION", "Like thz_gym.samplers:clustered."),
    ] = None,
    power_control: Annotated[
        bool,
        switch(
            "--power-control",
            "Also learn each UAV's share of its power budget (Placement, Mobile, reinforce).",
        ),
    ] = False,
    show_settings: Annotated[
        bool, switch("--show-settings", "List what --algo takes, with this run's values, and stop.")
    ] = False,
) -> None:
    """Train a policy, or compare several. After Ctrl-C or a kill, the same command resumes.

    A comparison ends with a figure and a leaderboard. With --scheduler, --suite, --cases or
    --solver, one run is a comparison too.
    """
    from thz_bench.experiments.members import plan, steps_of
    from thz_bench.extras import require_extra

    require_extra("rl", "Training")
    parameters = settings.parameters(env)
    problem = {"env_id": env, "parameters": parameters, "reward": reward, "sampler": sampler}
    count = None if steps is None else steps_of(steps)
    common = problem | {"network": network, "steps": count, "warm_start": warm_start}
    common["power_control"] = power_control
    members = plan(algo or [""], seed or ["0"], common)
    run = members[0].run
    if show_settings:
        for family, one in {member.family: member.run for member in members}.items():
            _show_settings(family, one)
        return
    if len(members) == 1 and not solver and (scheduler, suite, cases) == (None, None, None):
        _train_one(run, out or Path("runs") / run.name, threads, tensorboard)
        return

    from thz_bench.experiments.comparison import Comparison
    from thz_bench.experiments.ranking import ranking_for

    folder = out or Path("runs") / f"{run.record.name}-comparison"
    ranking = ranking_for(members, suite, cases, solver or [])
    try:
        complete = Comparison(members, folder, jobs, scheduler, threads, tensorboard).run(ranking)
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    if not complete:
        raise typer.Exit(FAILED)


def _show_settings(family: str, run: "Run") -> None:
    from thz_bench.policies.settings import text_of

    print(f"{family}, for {run.steps:,} steps:")
    for name, (value, allowed) in run.tunable.items():
        print(f"  {name:<24} {'by size' if value is None else text_of(value):<10} {allowed}")
    if not run.tunable:
        print("  The library's defaults, which take no settings.")


def _train_one(run: "Run", folder: Path, threads: int, tensorboard: bool) -> None:
    import torch

    from thz_bench.progress import progress
    from thz_bench.rl import training
    from thz_bench.rl.run import POLICY

    torch.set_num_threads(threads)
    try:
        with progress(f"Training {run.name}") as report:
            checkpoint = training.train(
                run,
                folder,
                report,
                lambda line: print(line, file=sys.stderr),
                tensorboard=tensorboard,
            )
    except KeyboardInterrupt:
        saved = (folder / POLICY).exists()
        advice = "The same command resumes." if saved else "There was no checkpoint yet."
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    print(f"{run.env_id}: {run.card(0, 0).label}")
    print(f"Policy: {folder / POLICY}")
    kind = "Stable-Baselines3 model" if checkpoint.suffix == ".zip" else "Checkpoint"
    print(f"{kind}: {checkpoint}")
    print(f"Learning curve: {folder / 'curve.png'} and curve.csv")
