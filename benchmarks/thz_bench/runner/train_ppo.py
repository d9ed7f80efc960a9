"""The entry of `bench --train-ppo`: PPO with an MLP on the whole problem, as `train` tunes it."""

from pathlib import Path

from thz_bench.cli.progress import progress
from thz_bench.extras import require_extra
from thz_bench.rl.run import Run
from thz_bench.suites import Suite
from thz_bench.suites.kinds import Kind
from thz_gym.envs.registration import JOINT
from thz_gym.errors import InputError


def trained_ppo(suite: Suite, steps: int, seed: int, out: Path, one_of_many: bool) -> str:
    """Train on fresh topologies of the suite's kind, or resume that, and give the model's spec."""
    if suite.kind is not Kind.STATIC:
        raise InputError(f"--train-ppo trains on {JOINT}, which does not play {suite.name}.")
    require_extra("rl", "--train-ppo")
    from thz_bench.rl.training import train

    run = Run(
        env_id=JOINT, algo="ppo", network="mlp", steps=steps, seed=seed, parameters=suite.parameters
    )
    with progress("Training PPO") as report:
        model = train(run, out / "trained" / f"{suite.name}-{steps}-{seed}", report=report)
    return f"{model}@{JOINT}:name=ppo-{steps}" + f" {seed},family=ppo-{steps}" * one_of_many
