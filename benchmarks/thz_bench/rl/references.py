"""The held-out episodes of a learning curve, and the methods without learning that play them."""

from collections.abc import Mapping
from typing import NamedTuple

from pdd_agent.fleet.planner import MOST_IOTS, MOST_UAVS
from thz_bench.rl.playing import VALIDATION_SEED, Episodes
from thz_bench.rl.run import Run
from thz_bench.runner.entry import PLANNER

Measured = Mapping[str, list[float]]
"""Each held-out episode's delay in seconds, by the role of the reference."""

_MOST_EPISODES = 16
_MOVES_PER_IOT_IN_A_SLOT = 300
_PLANNER_WIDTH = 200


class Reference(NamedTuple):
    """A solver or a rule, and its name in a figure."""

    label: str
    target: str
    options: Mapping[str, int]

    @property
    def spec(self) -> str:
        """As `bench --solver` takes it."""
        options = ",".join(f"{key}={value}" for key, value in self.options.items())
        return f"{self.target}:{options}" if options else self.target


def held_out(run: Run) -> Episodes:
    """Fewer where the oracle is slow."""
    count = _MOST_EPISODES * 20**2 // run.parameters.n_iots**2
    count = min(count, _MOST_EPISODES) // (4 if run.record.scored_per_slot else 1)
    seeds = range(VALIDATION_SEED, VALIDATION_SEED + max(count, 1))
    return Episodes(run.env_id, run.parameters, seeds, run.hooks)


def references_of(run: Run) -> dict[str, Reference]:
    """By role: "rule", "pdd" and "oracle". Where every slot is solved, with smaller budgets.

    Fleet has no "pdd". Its oracle is the planner, or the rule where the planner cannot run.
    """
    p, rule = run.parameters, Reference(run.record.rule, run.record.rule, {})
    if run.record.action == "fleet":
        planner = Reference(
            f"{PLANNER} (width {_PLANNER_WIDTH})", PLANNER, {"width": _PLANNER_WIDTH}
        )
        fits = p.n_iots <= MOST_IOTS and p.n_uavs <= MOST_UAVS
        return {"rule": rule, "oracle": planner if fits else rule}
    if run.record.scored_per_slot:
        moves = _MOVES_PER_IOT_IN_A_SLOT * p.n_iots
        pdd = Reference("solving afresh (pdd, one start)", "pdd", {"restarts": 1})
        oracle = Reference(f"solving afresh (search, {moves:,} moves)", "search", {"moves": moves})
    else:
        pdd, oracle = Reference("pdd", "pdd", {}), Reference("the oracle (search)", "search", {})
    return {"rule": rule, "pdd": pdd, "oracle": oracle}


def measure(run: Run, role: str) -> list[float]:
    """A reference's delay in seconds on each held-out episode."""
    _, target, options = references_of(run)[role]
    return [float(delay_s) for delay_s in held_out(run).solve(target, **options)]
