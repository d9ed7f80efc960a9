"""A user's module of entries. Tests copy it into the folder in which they run `bench`."""

import ctypes
import dataclasses
import os
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np

import pdd_agent
from thz_bench.suites import load_suite


def _place(scenario):
    return [case.scenario for case in load_suite("tiny").cases].index(scenario)


def _hang():
    """Start a child, say who we are, and never return to the interpreter or release it."""
    child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
    Path("pids.draft").write_text(f"{os.getpid()} {child.pid}")
    Path("pids.draft").rename("pids")
    ctypes.PyDLL(None).sleep(600)


def unruly(scenario):
    print("noise on standard output, which may lack \u03b3")
    good = pdd_agent.solve(scenario, "nearest").decision
    match _place(scenario):
        case 0:
            raise KeyError("no such thing")
        case 1:
            sys.exit(0)
        case 2:
            os._exit(3)
        case 3:
            _hang()
        case 4:
            return dataclasses.replace(good, band=[0] * 5)
        case 5:
            return None
    return good


def stalls_once(scenario):
    """Draws on the global generator, and hangs on the third case the first time."""
    with Path("calls").open("a") as calls:
        print(_place(scenario), file=calls)
    if _place(scenario) == 2 and not Path("pids").exists():
        _hang()
    return pdd_agent.solve(scenario, "random", seed=np.random.randint(10**6))  # noqa: NPY002


def compiles_slowly():
    """On a clock of its own, compiling takes 1,000 s and the rest 1 s."""
    now_s = [0.0]
    time.perf_counter = lambda: now_s[0]

    def one():
        return 1

    @numba.extending.overload(one)
    def _():
        now_s[0] += 1000
        return one

    def solve(_scenario):
        numba.njit(lambda: one())()
        now_s[0] += 1
        return load_suite("tiny").cases[0].best_known_decision

    return solve


def stays(env):
    return lambda _observation: np.zeros(env.action_space.shape)
