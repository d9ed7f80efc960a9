"""`maintain tune`, and the measurement `fleet` without the policy, which is only printed."""

from thz_bench.maintain import forward, tune
from thz_bench.measure.fleet import fleet
from thz_bench.measure.runs import Count


def gap(episodes: Count = 30, width: Count = 400) -> object:
    """Each rule against the planner."""
    return fleet(episodes, width, learnt=False)


if __name__ == "__main__":
    forward(tune=tune, gap=gap)
