"""Workers share their compilations."""

import os
import subprocess
import sys

MODULE = """
import time
from pathlib import Path

import numba
from numba.core import event

from thz_bench.runner.clock import Clock, watch_compilation


@numba.njit(cache=True)
def double(x):
    return 2 * x


class Slow(event.Listener):
    def on_start(self, _):
        print("compiled")
        time.sleep(0.5)

    def on_end(self, _):
        pass


event.register("numba:compile", Slow())
watch_compilation(Clock(lambda _: None))
with open("ready", "a") as ready:
    ready.write("x")
while Path("ready").read_text() != "xx":
    time.sleep(0.01)
print(double(21))
"""


def test_two_processes_that_need_a_kernel_at_once_compile_it_once(tmp_path):
    (tmp_path / "shared.py").write_text(MODULE)
    settings = {"cwd": tmp_path, "env": {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}}
    both = [
        subprocess.Popen([sys.executable, "shared.py"], stdout=subprocess.PIPE, **settings)
        for _ in range(2)
    ]
    said = sorted(process.communicate(timeout=120)[0].split() for process in both)
    assert said == [[b"42"], [b"compiled", b"42"]]
