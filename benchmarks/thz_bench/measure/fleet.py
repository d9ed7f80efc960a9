"""Fleet: its rules, `replan` and its policies against the planner."""

import numpy as np

from pdd_agent.fleet.constants import TUNED
from pdd_agent.fleet.search import FleetSearch
from thz_bench.measure.learning import Several, families, judged, untrained
from thz_bench.measure.runs import Count, fresh, fresh_seeds, play_all, players_of, with_interval
from thz_bench.measure.tables import Table, duration, percent
from thz_bench.policies import DEFAULT_FAMILIES
from thz_bench.problems.fleet import FLEET, PLANNER, FlightLog
from thz_bench.problems.playing import Episodes
from thz_bench.statistics import gaps
from thz_gym import FleetEpisode
from thz_gym.envs.fleet.dynamics import SERVING
from thz_gym.envs.registration import record_of
from thz_gym.model.arrays import Floats

_FLEETS = ((1, 1), (2, 1), (4, 1), (4, 2), (4, 4), (8, 2), (8, 8))  # UAVs and chargers
_BATTERIES_J = (4e3, 1e4, 3e4, 1e5, 1e6)


def fleet(episodes: Several = 100, width: Count = 400, learnt: bool = True) -> Table:
    """Each player against the planner and the best rule."""
    planner, rule, rows = f"{PLANNER}:width={width}", FLEET.rival, []
    cases = fresh(FLEET, record_of(FLEET.env_id).parameters, episodes)
    players = players_of(list(TUNED), cases)
    if learnt:  # All the families have one network.
        players |= untrained(DEFAULT_FAMILIES[FLEET.env_id])
        players |= players_of(list(families(FLEET.env_id)), cases)
    runs = play_all(["replan", planner], cases, players)
    above = {name: gaps(own.delays_s, runs[planner].delays_s) for name, own in runs.items()}
    ideal_s = {case: _ideal_costs_s(case.episode) for case in cases}
    for name, own in sorted(runs.items(), key=lambda pair: pair[1].delays_s.mean()):
        placed_s = np.mean([_placed_s(ideal_s[one.case], one.answer) for one in own.played])
        closes = name != planner and max(above[name].mean(), 0) < above[rule].mean()
        rows.append(
            [
                f"`{name}`",
                "" if name == planner else with_interval(above[name]),
                "" if name == rule else judged(gaps(own.delays_s, runs[rule].delays_s)),
                with_interval(shares_closed(above[name], above[rule])) if closes else "",
                percent(1 - placed_s / own.delays_s.mean()),
                duration(own.cpu_s),
            ]
        )
    header = "Player", "Above the planner", f"Above `{rule}`", "Gap closed"
    note = f"{episodes} fresh episodes. The time is for one episode."
    return Table([*header, "Saved if ideally placed", "CPU time"], rows, note)


def fleet_grid(episodes: Count = 4, width: Count = 100, n_slots: Count = 180) -> Table:
    """The planner and `by-demand` at other fleet sizes, chargers and batteries."""
    rows, usual = [], record_of(FLEET.env_id).parameters
    for n_uavs, n_chargers in _FLEETS:
        rows.append([str(n_uavs), str(n_chargers)])
        for battery_j in _BATTERIES_J:
            settings = {"n_chargers": n_chargers, "battery_j": battery_j, "n_slots": n_slots}
            few, many = (
                Episodes(FLEET.env_id, usual.replace(n_uavs=n_uavs), fresh_seeds(count), settings)
                for count in (episodes, 8 * episodes)
            )
            rules_s = {name: many.solve(name) for name in TUNED}
            best_s = np.min(list(rules_s.values()), axis=0)[:episodes]
            worst = gaps(few.solve(PLANNER, width=width), best_s).max()
            rule = gaps(rules_s[FLEET.rival], rules_s["drain"]).mean()
            rows[-1].append(f"{worst:+.0%} / {rule:+.0%}")
    note = (
        f"First: `planner` (width {width}) above the best rule, in its worst of {episodes} "
        f"episodes. Second: `{FLEET.rival}` above `drain`, over {8 * episodes}. Episodes have "
        f"{n_slots} slots."
    )
    return Table(["UAVs", "Chargers", *(f"{j / 1e3:g} kJ" for j in _BATTERIES_J)], rows, note)


def shares_closed(own: Floats, of_rule: Floats) -> Floats:
    """Terms whose mean is 1 - mean own gap / mean gap of the rule, and varies as that does.

    They are the first-order expansion of the ratio, so that it can be given an interval.
    """
    ratio = own.mean() / of_rule.mean()
    terms: Floats = 1 - ratio + (ratio * of_rule - own) / of_rule.mean()
    return terms


def _ideal_costs_s(episode: FleetEpisode) -> Floats:
    """(T, 1 + M): what a slot adds to the score if k UAVs hover at the planner's positions."""
    search = FleetSearch.of(episode, np.random.default_rng(0))
    costs_s: Floats = search.formations.cost_s[search.arrays.demand, :, 0] / episode.active.sum()
    return costs_s


def _placed_s(ideal_s: Floats, log: FlightLog) -> float:
    return float(ideal_s[np.arange(len(ideal_s)), (log.modes == SERVING).sum(axis=1)].sum())
