"""The commands that draw: `reproduce` and `animate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from thz_bench.cli import options
from thz_bench.cli.options import option, switch

_ANSWERS = ".answers.jsonl"
_FIGURES = options.choices(
    "thz_bench.experiments.figures", "FIGURES", "JOURNAL_ONLY", "OF_ANY_PROBLEM"
)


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
            "Any parameter or setting of episodes: n_uavs=1,2,4 or uav_altitude_m=10:50:5 "
            "(first:last:count). A keyword of --reward gives delay against energy. "
            "May be repeated.",
        ),
    ] = None,
    solver: Annotated[
        list[str] | None,
        option(
            "NAME[:KEY=VALUE,...]",
            f"A solver ({options.SOLVERS}), or a rule, planner or shipped policy, as for bench. "
            "May be repeated. By default, the paper's six solvers.",
        ),
    ] = None,
    agent: Annotated[
        list[str] | None, option("SPEC", "Your own entry, as for bench. This runs its code.")
    ] = None,
    suite: Annotated[
        str | None, option("NAME", "Take the distribution and the objective of this suite or file.")
    ] = None,
    env: options.DrawingEnv = None,
    sampler: options.Sampler = None,
    reward: options.Reward = None,
    topologies: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10_000,
            help="How many to average: 50, or 2 with --quick.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the first topology.")] = 0,
    jobs: options.Jobs = 1,
    image_format: Annotated[
        str, option("SUFFIX", "Of the images: png, pdf, svg...", "--format")
    ] = "png",
) -> None:
    """Draw the paper's figures, or those of your study, fit to print and with their data as CSV.

    The same command resumes: no answer that is stored in --out is looked for again.
    """
    from thz_bench.experiments import figures
    from thz_bench.experiments.study import QUICK_TOPOLOGIES, TOPOLOGIES, Study
    from thz_bench.progress import progress
    from thz_bench.runner.selection import require_ours
    from thz_gym.files.writing import check_writable, locked
    from thz_gym.render import output

    subject = settings.subject(suite, env, sampler=sampler, reward=reward)
    seeds = subject.seeds(seed, topologies, QUICK_TOPOLOGIES if quick else TOPOLOGIES)
    require_ours(solver or ())
    entries = list(dict.fromkeys([*(agent or ()), *(solver or ())])) or figures.default_entries(
        subject
    )
    chosen = figures.choose(figure or (), sweep or (), subject, settings.preset_name)
    images = {name: out / f"{name}.{image_format.lower().lstrip('.')}" for name in chosen}
    for image in images.values():
        output.image_format(image)
        check_writable(image)
    if figure or not sweep:  # A sweep may change the very parameter that makes these infeasible.
        subject.instances({}, seeds[:1])

    with locked(out):
        study = Study(subject, entries, seeds, quick, jobs, out / _ANSWERS)
        for number, (name, image) in enumerate(images.items(), 1):
            try:
                with progress(f"{name} ({number} of {len(chosen)})") as study.report:
                    done = "Wrote" if figures.make(study, image, chosen[name]) else "Kept"
            except KeyboardInterrupt:
                print("Stopped. The same command resumes.", file=sys.stderr)
                raise
            print(f"{done} {image} and {image.with_suffix('.csv')}", flush=True)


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

    from thz_bench.policies import load_policy
    from thz_bench.progress import progress
    from thz_gym.envs.registration import record_of
    from thz_gym.render import save_animation

    record = record_of(env)
    keywords: Any = (
        load_policy(policy).card.env_keywords if policy and Path(policy).exists() else {}
    )
    made = gym.make(record.env_id, render_mode="rgb_array", disable_env_checker=True, **keywords)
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
