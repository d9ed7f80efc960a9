import gc
import itertools
import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from thz_bench import progress
from thz_bench.cli.main import main
from thz_bench.rl import curve_figure
from thz_gym.compiled import helpers, waiting

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault(helpers.VARIABLE, "0")  # The tests' own processes have the cores.

# A job in a shell's background ignores Ctrl-C, and so would the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

# No result may depend on the machine's speed. So the clock of time budgets moves by 4 ms whenever
# it is read, and no line of progress appears.
_readings = itertools.count()
waiting._stopwatch.read = lambda: (0.004 * next(_readings), 0.0)
progress._FIRST_LINE_S = 1e6

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_finish():
    """The garbage collector would scan all modules and tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def brief_references(request, monkeypatch):
    """In the tests of the benchmark, `reward-search` is only a reference, and gets few moves."""
    if "thz_bench" in request.path.parent.parts[-2:]:
        monkeypatch.setattr("pdd_agent.reward_search.solver.MOVES", 3000)


@pytest.fixture(autouse=True)
def undrawn_curves(request, monkeypatch):
    """Drawing its curve takes most of a short training's time."""
    if not request.node.get_closest_marker("draws_curves"):
        save = curve_figure._save
        monkeypatch.setattr(curve_figure, "_save", lambda made, stem, _axes: save(made, stem, []))


@pytest.fixture
def cli(capsys):
    """Run `thz-gym` in this process, giving its exit code, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code or 0, *capsys.readouterr()

    return run
