"""The kernel cache, in processes of their own with a cache of their own."""

import os
import subprocess
import sys
import threading
import time
from collections import namedtuple
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from numba.core import event

from thz_gym import InputError, compiled
from thz_gym.compiled import helpers, waiting
from thz_gym.compiled.fingerprint import fingerprint
from thz_gym.model import links
from thz_gym.physics import channel

CASE = Path(__file__).parents[1] / "fixtures/cases/paper-00.json"
SCORE = f"""
import thz_gym
result = thz_gym.load_result({str(CASE)!r})
print(thz_gym.evaluate(result.scenario, result.decision).mean_delay_s)
"""
PATCH = """
import thz_gym.model.links, numpy as np
from thz_gym.compiled import formula
thz_gym.model.links.path_gain = formula(lambda d, k: np.exp(-2 * k * d) / (d * d))
"""
SMALL = """
from thz_gym.compiled import kernel
FACTOR = 2
inner = kernel(lambda x: FACTOR * x)
outer = kernel(lambda x: inner(x) + 1)
"""


@pytest.fixture
def start(tmp_path):
    """Start code with `python -c`, where `__main__` has no file."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return lambda code: subprocess.Popen([sys.executable, "-c", code], env=environment, **pipes)


@pytest.fixture
def run(start):
    def finish(code):
        process = start(code)
        out, err = process.communicate()
        assert process.returncode == 0, err
        return float(out), err

    return finish


def test_a_patch_works_with_a_cold_or_a_warm_cache_and_reaches_no_other_process(run):
    patched_s = run(PATCH + SCORE)[0]
    clean_s = run(SCORE)[0]
    assert clean_s == pytest.approx(4.8499, abs=1e-4) and patched_s > clean_s + 0.5
    assert run(PATCH + SCORE)[0] == patched_s


def test_a_patch_that_was_undone_is_not_stored_inside_a_caller(run):
    undone = "FACTOR = 5; inner(1); FACTOR = 2; print(outer(1))"
    assert run(SMALL + undone)[0] == 6
    assert run(SMALL + "print(outer(1))")[0] == 3


def test_a_damaged_file_is_compiled_again_and_unused_ones_are_removed(run, tmp_path):
    run(SMALL + "print(outer(1))")
    (first,) = (tmp_path / "thz-kernels").glob("*.kernel")
    second, _ = first.parent.glob("*.body")
    first.write_bytes(b"")
    second.write_bytes(second.read_bytes()[:-9] + b"nonsense.")
    unused = [first.with_name("old.kernel"), tmp_path / "0123456789abcdef/envs/old.nbi"]
    foreign = tmp_path / "fedcba9876543210/thesis.tex"
    for path in (*unused, foreign):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        for aged in (path, path.parent, path.parent.parent):
            os.utime(aged, (time.time() - 40 * 86_400,) * 2)
    value, said = run(SMALL + "print(outer(1))")
    assert value == 3 and "compiling" in said
    assert foreign.exists() and not any(path.exists() for path in unused)
    assert run(SMALL + "print(outer(1))") == (3, "")


def test_two_processes_that_need_a_kernel_at_once_compile_it_once(start, tmp_path):
    together = f"""
import pathlib, time
from thz_gym.compiled import cache
made, save = [], cache.save
cache.save = lambda path, parts: (made.append(path), save(path, parts))
ready = pathlib.Path({str(tmp_path / "ready")!r})
with ready.open("a") as file:
    file.write("x")
while ready.read_text() != "xx":
    time.sleep(0.01)
print(outer(1), len(made))
"""
    both = [start(SMALL + together) for _ in range(2)]
    assert sorted(process.communicate()[0] for process in both) == ["3 0\n", "3 3\n"]


def test_a_patch_that_cannot_work_is_reported(monkeypatch, caplog):
    exec(SCORE, {})
    monkeypatch.setattr(links, "path_gain", abs)
    assert "already run keep the old one" in caplog.text
    monkeypatch.setattr(channel, "clear_probability", abs)
    assert "thz_gym.model.links" in caplog.messages[-1] and "there too" in caplog.messages[-1]


def test_the_key_follows_code_and_fields_but_not_docstrings():
    def key(source, fields="a b"):
        scope = {"__name__": "example"}
        exec(source, scope)
        pair = namedtuple("Pair", fields)(1.0, 2.0)
        return fingerprint(compiled.kernel(scope["f"]), (numba.typeof(pair),))

    first = key("def f(x): return x.a + 1")
    assert key("\n\ndef f(x):\n    'Text.'\n    return x.a + 1") == first
    assert key("def f(x): return x.a + 1.0") != first
    assert key("def f(x): return x.a + 1", "b a") != first


def test_the_clock_stands_for_every_thread_while_one_compiles(monkeypatch):
    now_s, inside, leave = [0.0], threading.Event(), threading.Event()
    monkeypatch.setattr(waiting, "time", SimpleNamespace(perf_counter=lambda: now_s[0]))
    stopwatch = waiting._Stopwatch()

    def compile_slowly():
        with waiting.compiling(), waiting.compiling():
            inside.set()
            leave.wait()

    with event.install_listener("numba:compiler_lock", stopwatch):
        now_s[0] = 1.0
        (thread := threading.Thread(target=compile_slowly)).start()
        inside.wait()
        now_s[0] = 10.0
        during = stopwatch.read()
        leave.set()
        thread.join()
    now_s[0] = 12.0
    assert (during, stopwatch.read()) == ((1, 9), (3, 9))


def test_a_long_wait_shows_its_progress(monkeypatch, caplog):
    spent_s = iter([0.0, 3.0, 6.0, 9.0, 12.0])
    monkeypatch.setattr(waiting._stopwatch, "read", lambda: (0.0, next(spent_s)))
    monkeypatch.setattr(waiting, "_told_s", None)
    monkeypatch.setattr(waiting, "_done", 0)
    for _ in range(5):
        waiting.report_progress(done=1)
    assert [text.partition("kernels ")[2][:22] for text in caplog.messages] == [
        "for this first use. La",
        "(3 done, 6 s so far)",
        "(5 done, 12 s so far)",
    ]


def test_a_stored_kernel_can_return_arrays_print_raise_and_be_called_by_plain_numba(run):
    source = """
import numba, numpy as np
from thz_gym.compiled import formula, kernel
half = formula(lambda x: x / 2)
@kernel
def inner(n):
    if n < 0:
        raise ValueError("negative")
    return np.full(n, half(n))
@kernel
def outer(n):
    print(inner(n)[0])
"""
    run(source + "outer(3)")  # Only the body of `inner` is stored now.
    use = """
assert inner(2).tolist() == [1, 1] and numba.njit(lambda: half(inner(4)[0]))() == 1
try:
    outer(-1)
except ValueError:
    outer(5)
"""
    assert run(source + use)[0] == 2.5


def test_a_kernel_may_call_itself_or_yield():
    @compiled.kernel
    def fibonacci(n):
        return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

    @compiled.kernel
    def first(count):
        for n in range(count):
            yield fibonacci(n)

    assert list(first(7)) == [0, 1, 1, 2, 3, 5, 8] and fibonacci(7) == 13


def test_a_helper_fills_the_cache_and_ends_with_the_process_that_started_it(start, tmp_path):
    (tmp_path / "jobs.py").write_text(
        SMALL + "import threading\ndef calls(): return [lambda: outer(1), threading.Event().wait]"
    )
    process = start(f"""
import os, sys, time
sys.path.append({str(tmp_path)!r})
from thz_gym.compiled import cache, helpers, kernel
os.environ[helpers.VARIABLE] = "1"
helpers.expect("jobs:calls")
kernel(lambda: 0)()
(helper,) = helpers._running
while helper.poll() is None and len(list(cache.cache_folder().glob("*.kernel"))) < 2:
    time.sleep(0.01)
import jobs
from thz_gym.compiled import codegen
codegen.Entry.compile = None
assert helper.poll() is None
helper.stdin.close()  # As when this process is killed.
print(jobs.outer(1), helper.wait())
""")
    out, err = process.communicate()
    assert out == "3 0\n" and "Error" not in err, err


def test_a_bad_number_of_helpers_is_refused(monkeypatch):
    monkeypatch.setenv(helpers.VARIABLE, "many")
    monkeypatch.setattr(helpers, "_jobs", "jobs:calls")
    with pytest.raises(InputError, match="from 0 to 64"):
        helpers.start()
