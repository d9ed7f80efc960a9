"""The commands that draw: `reproduce` and `animate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from thz_bench.cli import options
from thz_bench.cli.options import option, switch

_TOPOLOGIES, _QUICK_TOPOLOGIES = 50, 2
_FIGURES = options.choices("thz_bench.experiments.figures", "FIGURES", "JOURNAL_ONLY")


@options.with_settings
def reproduce(
    settings: options.Settings,
    out: Annotated[Path, option("DIR", "Where the files go.")] = Path("runs/figures"),
    quick: Annotated[
        bool, switch("--quick", "Fewer topologies and points: under 3 minutes.")
    ] = False,
    figure: Annotated[
        list[str] | None,
        option("NAME", f"Only this figure; may be repeated. One of {_FIGURES}."),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        option(
            "NAME=VALUES",
            "Delay against any parameter: n_uavs=1,2,4 or uav_altitude_m=10:50:5 "
            "(first:last:count). May be repeated.",
        ),
    ] = None,
    solver: Annotated[
        list[str] | None,
        option("NAME", f"One of {options.SOLVERS}. May be repeated. By default, the paper's six."),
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
        str, option("SUFFIX", "Of the images: png, pdf, svg...", "--format")
    ] = "png",
) -> None:
    """Draw the paper's result figures, or sweep any parameter, as images and CSV.

    A figure that is there already, from the same settings and code, is kept.
    """
    from pdd_agent.registry import check_options
    from thz_bench.experiments import figures
    from thz_bench.experiments.chart import Folder
    from thz_bench.experiments.study import PAPER_SOLVERS, Study
    from thz_bench.progress import progress
    from thz_gym import Scenario
    from thz_gym.files.writing import check_writable, locked
    from thz_gym.render import output

    count = topologies or (_QUICK_TOPOLOGIES if quick else _TOPOLOGIES)
    solvers = tuple(dict.fromkeys(solver or PAPER_SOLVERS))
    study = Study(settings.parameters(), solvers, range(seed, seed + count), quick, jobs)
    chosen = figures.choose(figure or (), sweep or (), settings.preset_name)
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
                done = "Wrote" if figures.make(study, folder, name, draw) else "Kept"
            print(f"{done} {folder.image(name)} and {folder.table(name)}", flush=True)


def animate(
    out: Annotated[Path, typer.Argument(metavar="FILE.gif", help="Where the animation goes.")],
    env: options.Env = "THzMEC-Fleet-v0",
    policy: Annotated[
        str | None,
        option(
            "NAME",
            f"A rule ({options.RULES}), a solver ({options.SOLVERS}), planner, a shipped "
            "policy, or the folder of a training run. "
            "Default: the environment's rule.",
        ),
    ] = None,
    seed: Annotated[int, option("N", "Of the episode.", min=0)] = 0,
    steps: Annotated[int | None, option("N", "Stop after N steps. Default: at the end.")] = None,
    every: Annotated[int, option("N", "Draw one step in N.")] = 1,
    fps: Annotated[float, option("N", "Frames per second.")] = 5.0,
) -> None:
    """Play one episode, and write it as an animated GIF."""
    import gymnasium as gym

    from thz_bench.progress import progress
    from thz_gym.envs.registration import record_of
    from thz_gym.render import save_animation

    record = record_of(env)
    made = gym.make(record.env_id, render_mode="rgb_array", disable_env_checker=True)
    with progress("Animating"):
        player = _player(policy or record.rule, made, seed)
        save_animation(out, made, player, seed=seed, steps=steps, every=every, fps=fps)
    print(f"Wrote {out} ({out.stat().st_size / 1e3:,.0f} kB).")


def _player(name: str, env: Any, seed: int) -> Any:
    from pdd_agent import SOLVERS, PDDAgent
    from pdd_agent.agents.rules import RULES
    from thz_bench.policies import load_policy, shipped
    from thz_bench.problems import planners, problem_of
    from thz_gym.envs.core.description import describe
    from thz_gym.support.messages import InputError, unknown_name

    if name in RULES:
        return RULES[name](env)
    if name in SOLVERS:
        return PDDAgent(env, name)
    if name in planners():
        problem, planner = planners()[name]
        if problem is not problem_of(describe(env).base_id):
            raise InputError(f"{name} plays only {problem.env_id}. Choose another --policy.")
        env.reset(seed=seed)
        return planner.plan(getattr(env.unwrapped, problem.key))
    families = list(dict.fromkeys(card.family for card in shipped()))
    if not (Path(name).exists() or name in (*families, *(card.name for card in shipped()))):
        raise InputError(unknown_name("policy", name, [*RULES, *planners(), *SOLVERS, *families]))
    return load_policy(name, env)
