"""`thz-gym train`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from thz_bench.cli import options
from thz_bench.cli.options import INTERRUPTED, option, switch

if TYPE_CHECKING:
    from thz_bench.rl.run import Run
    from thz_bench.suites import Suite

FAILED = 1
_ENV = "THzMEC-Placement-v0"
_ALGORITHMS = options.choices("thz_bench.policies.algorithms", "ALGORITHMS")


@options.with_settings
def train(
    settings: options.Settings,
    env: Annotated[
        str | None,
        option(
            "ID",
            f"Default: {_ENV}, or that of a --suite of episodes. See `thz-gym list environments`. "
            "For your own: my_file:Mine-v0.",
        ),
    ] = None,
    algo: Annotated[
        list[str] | None,
        option(
            "NAME[:KEY=VALUE,...]",
            f"{_ALGORITHMS}; the last two are for THzMEC-v0. "
            "Default: ppo; for Assign, maskable-ppo. Several, repeated or with commas, are "
            "compared. Each may have its own network, steps, warm-start, tag and settings, like "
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
        bool, switch("--warm-start", "Imitate a teacher first (ppo on THzMEC-v0 or Fleet).")
    ] = False,
    out: Annotated[
        Path | None,
        option("DIR", "The folder of the run, or of the comparison. Default: one under runs/."),
    ] = None,
    threads: Annotated[int, option("N", "For torch.", min=1, max=1024)] = 1,
    tensorboard: Annotated[
        bool, switch("--tensorboard", "Also write a TensorBoard log in the folder.")
    ] = False,
    jobs: options.Jobs = 1,
    scheduler: Annotated[
        str | None,
        option("ADDRESS", "Run on this Dask cluster, which must share --out."),
    ] = None,
    suite: Annotated[
        str | None,
        option(
            "NAME",
            f"Train on the distribution and objective of {options.SUITES}, or of a file of yours, "
            "and then play its cases. Default: only play the one that fits.",
        ),
    ] = None,
    cases: options.Cases = None,
    solver: Annotated[
        list[str] | None,
        option("NAME", "One more row of the leaderboard, as for bench."),
    ] = None,
    reward: options.Reward = None,
    sampler: options.Sampler = None,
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
    problem, chosen = _problem(settings, env, suite, reward, sampler)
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
    ranking = ranking_for(members, chosen, cases, solver or [])
    try:
        complete = Comparison(members, folder, jobs, scheduler, threads, tensorboard).run(ranking)
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    if not complete:
        raise typer.Exit(FAILED)


def _problem(
    settings: options.Settings,
    env: str | None,
    name: str | None,
    reward: str | None,
    sampler: str | None,
) -> tuple[dict[str, Any], "Suite | None"]:
    """The arguments of `Run` that say what it trains on, and the suite that it then plays."""
    from thz_bench.problems import problem_of
    from thz_bench.suites.suite import SUITES, load_suite, open_suite, suits
    from thz_gym import Parameters
    from thz_gym.envs.registration import record_of
    from thz_gym.support.messages import warn

    suite = None if name is None else load_suite(name)
    env = env or (_ENV if suite is None or suits(_ENV, suite) else suite.kind.env_id)
    changes = settings.changes(known := problem_of(env).settings)
    episodes = {key: changes.pop(key) for key in known if key in changes}
    usual = (suite or record_of(env)).parameters
    parameters = (Parameters.preset(settings.preset) if settings.preset else usual).replace(
        **changes
    )
    problem = {"env_id": env, "parameters": parameters, "reward": reward, "sampler": sampler}
    problem["episodes"] = episodes or None
    if name is None or suite is None or suite.name in SUITES:
        return problem, suite
    if suite.objective:
        suite = open_suite(name, reward or record_of(env).keywords.get("reward"))
    if not (suite.distribution or sampler):
        warn(
            f"The cases of {suite.name} came from files, so it has no distribution. The training "
            "draws uniform topologies with its parameters. --sampler gives others."
        )
    return problem | {"suite": name}, suite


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
    from thz_bench.rl.run import BEST, POLICY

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
    print(f"Its best point on the held-out episodes: {folder / BEST}")
    kind = "Stable-Baselines3 model" if checkpoint.suffix == ".zip" else "Checkpoint"
    print(f"{kind}: {checkpoint}")
    print(f"Learning curve: {folder / 'curve.png'}, with .pdf and .csv beside it")
