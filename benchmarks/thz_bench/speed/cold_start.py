"""The wall time of the README's example, with an empty cache of kernels and with a full one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from thz_bench.quality.checkout import require_checkout
from thz_gym.errors import InputError

EXAMPLE = """\
import gymnasium as gym, pdd_agent, thz_gym

env = gym.make("THzMEC-v0", n_iots=20)
observation, info = env.reset(seed=0)
action, _ = pdd_agent.PDDAgent(env).predict(observation)  # or your own policy
observation, reward, terminated, truncated, info = env.step(action)

bound_s = pdd_agent.lower_bound(env.unwrapped.scenario, seconds=2)
gap = info["mean_delay_s"] / bound_s - 1
print(f"{info['mean_delay_s']:.2f} s, at most {gap:.1%} above the optimum")
"""


class Start(NamedTuple):
    """Two runs of the example, each in a new process."""

    cold_s: float
    warm_s: float
    printed: str  # by the cold run


def time_start(checkout: Path | None = None, code: str = EXAMPLE) -> Start:
    """Time this code, or that in the folder `checkout`. The user's own cache is left alone."""
    variables = {} if checkout is None else {"PYTHONPATH": str(require_checkout(checkout))}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        runs = [_run(code, folder, {**variables, "NUMBA_CACHE_DIR": folder}) for _ in range(2)]
    (cold_s, printed), (warm_s, _) = runs
    return Start(cold_s, warm_s, printed)


def _run(code: str, folder: str, variables: dict[str, str]) -> tuple[float, str]:
    started_s = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise InputError(f"The example failed: {done.stderr.strip().rpartition(chr(10))[2]}")
    return time.perf_counter() - started_s, done.stdout.strip()
