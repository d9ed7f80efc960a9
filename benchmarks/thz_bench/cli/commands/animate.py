"""`thz-gym animate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from thz_bench.cli import options


def animate(
    out: Annotated[Path, typer.Argument(metavar="FILE.gif", help="Where the animation goes.")],
    env: Annotated[
        str,
        typer.Option(
            metavar="ID", help="See `thz-gym list environments`. For your own: my_file:Mine-v0."
        ),
    ] = "THzMEC-Fleet-v0",
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"A rule ({options.RULES}), a solver ({options.SOLVERS}), planner, a shipped "
            "policy, or the folder of a training run. "
            "Default: the environment's rule.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the episode.")] = 0,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Stop after N steps. Default: at the end.")
    ] = None,
    every: Annotated[int, typer.Option(metavar="N", help="Draw one step in N.")] = 1,
    fps: Annotated[float, typer.Option(metavar="N", help="Frames per second.")] = 5.0,
) -> None:
    """Play one episode, and write it as an animated GIF."""
    import gymnasium as gym

    from thz_bench.cli.progress import progress
    from thz_gym.envs.registration import record_of
    from thz_gym.render import save_animation

    record = record_of(env)
    made = gym.make(record.env_id, render_mode="rgb_array", disable_env_checker=True)
    with progress("Animating"):
        player = _player(policy or record.rule, made, seed)
        save_animation(out, made, player, seed=seed, steps=steps, every=every, fps=fps)
    print(f"Wrote {out} ({out.stat().st_size / 1e3:,.0f} kB).")


def _player(name: str, env: Any, seed: int) -> Any:
    from pdd_agent import SOLVERS, PDDAgent, plan_fleet
    from pdd_agent.agents.rules import RULES
    from thz_bench.policies import load_policy, shipped
    from thz_bench.runner.entry import PLANNER
    from thz_gym.envs.fleet import FleetEnv
    from thz_gym.errors import InputError
    from thz_gym.parameters import unknown_name

    if name in RULES:
        return RULES[name](env)
    if name in SOLVERS:
        return PDDAgent(env, name)
    if name == PLANNER:
        if not isinstance(env.unwrapped, FleetEnv):
            raise InputError(f"{PLANNER} plays only THzMEC-Fleet-v0. Choose another --policy.")
        env.reset(seed=seed)
        return plan_fleet(env.unwrapped.episode)
    families = list(dict.fromkeys(card.family for card in shipped()))
    if not (Path(name).exists() or name in (*families, *(card.name for card in shipped()))):
        raise InputError(unknown_name("policy", name, [*RULES, PLANNER, *SOLVERS, *families]))
    return load_policy(name, env)
