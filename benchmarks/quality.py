"""Measurements of the solvers, with their options as flags. They are printed, and not stored."""

from thz_bench.maintain import forward
from thz_bench.measure.stored import MEASUREMENTS

NAMES = "suites sizes hard regimes deadlines oracles controls ablations omega tiny bound"

if __name__ == "__main__":
    commands = {name: MEASUREMENTS[name] for name in NAMES.split()}
    forward(**commands, convergence=MEASUREMENTS["ablations"])
