"""Fleet: its rules and its policy against the planner."""

import numpy as np

from pdd_agent.fleet.constants import TUNED
from pdd_agent.fleet.formations import episode_arrays, find_formations
from thz_bench.measure.learning import Several, families, judged, untrained
from thz_bench.measure.runs import Count, fresh, fresh_seeds, play_all, players_of, with_interval
from thz_bench.measure.tables import Table, percent
from thz_bench.problems.fleet import FLEET, PLANNER, FlightLog
from thz_bench.problems.playing import Episodes
from thz_bench.statistics import gaps
from thz_gym import FleetEpisode
from thz_gym.envs.fleet.dynamics import SERVING
from thz_gym.envs.registration import record_of
from thz_gym.model.arrays import Floats

_UNPLANNED = 10  # The others also play this many times as many episodes as the slow planner.


def fleet(episodes: Several = 30, width: Count = 400, learnt: bool = True) -> Table:
    """Each player against the planner, and on more episodes against the best rule."""
    p, planner = record_of(FLEET.env_id).parameters, f"{PLANNER}:width={width}"
    cases = fresh(FLEET, p, episodes)
    many = Episodes(FLEET.env_id, p, fresh_seeds(_UNPLANNED * episodes))
    players, policies = players_of(list(TUNED), cases), list(families(FLEET.env_id)) * learnt
    for family in policies:
        players |= untrained(family) | players_of([family], cases)
    runs, rows = play_all([planner], cases, players), []
    many_s = {
        n: np.array([s.outcomes(many).delays_s for s in seeds]) for n, seeds in players.items()
    }
    above = {name: gaps(own.delays_s, runs[planner].delays_s) for name, own in runs.items()}
    ideal_s, rule = {case: _ideal_costs_s(case.episode) for case in cases}, FLEET.rival
    for name in (*players, planner):
        placed_s = np.mean([_placed_s(ideal_s[one.case], one.answer) for one in runs[name].played])
        saved = percent(1 - placed_s / runs[name].delays_s.mean())
        to_planner = "" if name == planner else with_interval(above[name])
        to_rule = "" if name in (planner, rule) else judged(gaps(many_s[name], many_s[rule]))
        rows.append([f"`{name}`", to_planner, saved, to_rule])
    closed = ((name, with_interval(shares_closed(above[name], above[rule]))) for name in policies)
    note = " ".join(f"`{name}` closes {share} of the gap of `{rule}`." for name, share in closed)
    header = "Player", f"Above the planner ({episodes} episodes)", "Saved if ideally placed"
    return Table([*header, f"Above `{rule}` ({len(many.seeds)} episodes)"], rows, note)


def shares_closed(own: Floats, of_rule: Floats) -> Floats:
    """Terms whose mean is 1 - mean own gap / mean gap of the rule, and varies as that does.

    They are the first-order expansion of the ratio, so that it can be given an interval.
    """
    ratio = own.mean() / of_rule.mean()
    terms: Floats = 1 - ratio + (ratio * of_rule - own) / of_rule.mean()
    return terms


def _ideal_costs_s(episode: FleetEpisode) -> Floats:
    """(T, 1 + M): what a slot adds to the score if k UAVs hover at the planner's positions."""
    arrays = episode_arrays(episode)
    formations = find_formations(arrays, np.random.default_rng(0))
    costs_s: Floats = formations.cost_s[arrays.demand, :, 0] / episode.active.sum()
    return costs_s


def _placed_s(ideal_s: Floats, log: FlightLog) -> float:
    return float(ideal_s[np.arange(len(ideal_s)), (log.modes == SERVING).sum(axis=1)].sum())
