"""One suite's ranking, and its groups: what was solved for an entry, and whether it learnt."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from thz_bench.functions import Function
from thz_bench.leaderboard.collect import Contestant, printable
from thz_bench.problems import planners, problem_of
from thz_bench.problems.base import OFFLINE, Planner, Score
from thz_bench.runner.descriptions import entry_description
from thz_bench.runner.entry import Entry
from thz_bench.runner.records import Checked, Failure
from thz_bench.statistics import (
    bootstrap_interval,
    clearly_better,
    gap_units,
    gaps,
    interval_of,
    is_below,
    pareto_front,
    resampled_means,
    win_rate,
)
from thz_bench.suites import Case, Suite
from thz_gym.envs.registration import BUILT_IN_IDS, record_of
from thz_gym.model.arrays import Floats

_ENOUGH_SEEDS = 5


class Group(NamedTuple):
    """Entries that were left the same part of the decision. Groups sort in the order shown."""

    place: int
    heading: str


def solved_for(entry: Entry | None) -> str:
    """What the environment decided for an entry."""
    usual = _usually_solved_for(entry)
    return usual.replace("power", "the split of power") if entry and entry.power_control else usual


def _usually_solved_for(entry: Entry | None) -> str:
    """Without power control. A user's own environment is known from the record alone."""
    if entry is None or entry.env_id is None:
        return record_of(problem_of(None).env_id).solved_for_agent
    if entry.env_id in BUILT_IN_IDS:
        return record_of(entry.env_id).solved_for_agent
    return printable(entry.solved_for_agent) or "not recorded"


def has_learnt(entry: Entry | None) -> bool | None:
    """None for a user's code that states no training steps."""
    if entry is None or entry.kind == "callable":
        return True if entry and entry.steps else None
    return entry.kind in ("shipped", "model")


def _planner_of(entry: Entry | None) -> Planner | None:
    if entry is None or entry.users or entry.target not in planners():
        return None
    return planners()[entry.target][1]


def group_of(entry: Entry | None) -> Group:
    """Planners come first, then those that make the whole decision, told apart by learning."""
    solved = solved_for(entry)
    if entry is not None and entry.offline:
        planner = _planner_of(entry)
        return Group(-1, planner.heading if planner else OFFLINE)
    if solved == solved_for(None):
        return {
            False: Group(0, "Whole decision, without learning"),
            True: Group(1, "Whole decision, learnt"),
            None: Group(2, "Whole decision, learning not stated"),
        }[has_learnt(entry)]
    known = [record_of(env_id).solved_for_agent for env_id in BUILT_IN_IDS]
    return Group(3 + [*known, solved].index(solved), f"Solved by the environment: {solved}")


@dataclass
class Row:
    """A row's figures. One with a failed or missing case has no averages and no rank."""

    name: str
    contestant: Contestant = field(compare=False, repr=False)
    delays_s: Floats = field(compare=False)  # (seeds, cases), and infinity where there is none
    costs: Floats = field(compare=False)  # Likewise: those delays, or minus the own objective.
    failures: list[tuple[str, Failure]]  # by the case's name
    missing: int
    steps: int | None
    seeds: int | None  # None where nothing was trained, and one seed played
    group: Group
    solved_for: str
    learnt: bool | None  # None where the entry does not say
    environment: str | None = None
    note: str = ""
    description: str = ""
    offline: bool = False  # it knew the whole episode in advance
    version: str = ""  # of the thz-gym that made it
    rank: int | None = None  # by the mean cost
    ranks: tuple[int, int] | None = None  # the best and the worst, if its ties fell either way
    tied_with: list[str] = field(default_factory=list)
    cost: float | None = None
    cost_interval: tuple[float, float] | None = None
    mean_s: float | None = None
    low_s: float | None = None  # Intervals are over seeds and cases,
    high_s: float | None = None
    case_low_s: float | None = None  # but this one is over cases alone.
    case_high_s: float | None = None
    median_s: float | None = None
    metrics: dict[str, float] = field(default_factory=dict)  # the means of its problem's
    gap_to_best: float | None = None
    gap_low: float | None = None
    gap_high: float | None = None
    gap_to_bound: float | None = None
    win_rate: float | None = None
    cpu_s: float | None = None  # The median for a decision,
    mean_cpu_s: float | None = None  # but this one is the mean.
    wall_s: float | None = None
    seed_spread_s: float | None = None  # the standard deviation of the seeds' mean delays
    seed_spread: float | None = None  # and of their mean costs
    rule: str | None = None  # the row of its environment's rule
    over_rule: float | None = None  # its cost minus the rule's
    over_rule_interval: tuple[float, float] | None = None
    too_few_seeds: bool = False  # only the spread of a few seeds keeps 0 in that interval
    on_front: bool = False
    parent: str | None = None  # the row of the same entry without options
    folded: bool = False

    @property
    def score(self) -> float | None:
        """Minus its cost, so that higher is better."""
        return None if self.cost is None else 0.0 - self.cost


@dataclass
class Board:
    """The rows of one suite on its first few cases, best first."""

    suite: Suite
    cases: Sequence[Case]
    rows: list[Row] = field(default_factory=list)
    rival: str = ""
    machines: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        """The suite, its version, and how much of it this is."""
        count, total = len(self.cases), len(self.suite.cases)
        part = f"all {total}" if count == total else f"the first {count} of {total}"
        return f"{self.suite.name} (version {self.suite.version}): {part} {self.suite.kind.plural}"

    @property
    def front(self) -> list[Row]:
        """The Pareto front of quality against time, fastest first."""
        return sorted((row for row in self.rows if row.on_front), key=lambda row: row.cpu_s or 0)

    @property
    def groups(self) -> dict[str, list[Row]]:
        """The rows that are not folded away, under each group's heading."""
        groups: dict[str, list[Row]] = {}
        for row in sorted(self.rows, key=lambda row: row.group):
            if not row.folded:
                groups.setdefault(row.group.heading, []).append(row)
        return groups

    def folded_under(self, parent: Row) -> list[Row]:
        """A row's variants that have no place of their own."""
        return [row for row in self.rows if row.folded and row.parent == parent.name]

    @property
    def objective(self) -> Function | None:
        """None if the rows are ranked by mean delay."""
        return self.suite.objective

    @property
    def best_costs(self) -> Floats | None:
        """Each case's best known cost, if the suite has them."""
        scores = _all([case.best_known_score for case in self.cases])
        return None if scores is None else -scores

    @property
    def gap_units(self) -> Floats | None:
        """What each case's gap is a share of. None if the board has no gaps."""
        best = self.best_costs
        return None if best is None else gap_units(best, self.objective is None)

    @property
    def lower_bound_s(self) -> Floats | None:
        """Each case's lower bound, if the suite has them."""
        return _all([case.lower_bound_s for case in self.cases])


def build_board(
    contestants: Sequence[Contestant], most_cases: int | None = None, named: Collection[str] = ()
) -> Board:
    """Rank on every case that any contestant set out to play, or on the first `most_cases`.

    An entry or family in `named` is never folded away.
    """
    records = [checked for contestant in contestants for checked in contestant.records]
    suite = records[0].suite
    planned = max(max(checked.record.cases, checked.place + 1) for checked in records)
    board = Board(suite, suite.cases[: min(planned, most_cases or planned)])
    rows = board.rows = [_row(contestant, board) for contestant in contestants]
    whole = [row for row in rows if row.mean_s is not None and _is_ranked(row)]
    _mark_front(whole)
    _rank(sorted(whole, key=_standing), board)
    rival = _rival(whole, suite.kind.rival)
    board.rival = rival.name if rival else suite.kind.rival
    for row in rows:
        if rival is not None and rival is not row:  # Each seed meets each seed.
            row.win_rate = win_rate(row.costs[:, None], rival.costs)
        if rule := _rule(row, whole):
            _compare_with_rule(row, rule, board)
        row.parent = _parent(row.contestant, contestants)
        notable = row.on_front or row.rank in (1, None) or row.contestant.label in named
        row.folded = row.parent is not None and not notable
    rows.sort(key=_standing)
    board.machines = sorted({text for checked in records if (text := _machine(checked))})
    return board


def _is_ranked(row: Row) -> bool:
    planner = _planner_of(row.contestant.entry)
    return planner is None or planner.is_ranked


def _row(contestant: Contestant, board: Board) -> Row:
    count, entry = len(board.cases), contestant.entry
    delays_s, costs = np.full((2, len(contestant.seeds), count), np.inf)
    for seed, cases in enumerate(contestant.seeds.values()):
        for place, checked in cases.items():
            if place < count and isinstance(checked.outcome, Score):
                delays_s[seed, place] = checked.outcome.mean_delay_s
                costs[seed, place] = checked.outcome.cost
    records = [checked for checked in contestant.records if checked.place < count]
    steps = [c.record.entry.steps for c in records if c.record.entry and c.record.entry.steps]
    row = Row(
        name=contestant.name,
        contestant=contestant,
        delays_s=delays_s,
        costs=costs,
        failures=[(c.case.name, c.outcome) for c in records if isinstance(c.outcome, Failure)],
        missing=delays_s.size - len(records),
        steps=round(np.mean(steps)) if steps else None,
        seeds=len(delays_s) if _is_policy(entry) or len(delays_s) > 1 else None,
        group=group_of(entry),
        solved_for=solved_for(entry),
        learnt=has_learnt(entry),
    )
    if entry is not None:
        row.environment = printable(entry.env_id) if entry.env_id else None
        row.note, row.description = printable(entry.note), printable(entry_description(entry))
        row.offline, row.version = entry.offline, printable(entry.version)
    if math.isfinite(median_s := float(np.median(delays_s.mean(axis=0)))):
        row.median_s = median_s
    if not (row.failures or row.missing):
        _average(row, [c.outcome for c in records if isinstance(c.outcome, Score)], board)
        _time(row, records)
    return row


def _average(row: Row, scores: Sequence[Score], board: Board) -> None:
    """The means of a row that has every score, with their intervals and gaps."""
    delays_s, by_case_s = row.delays_s, row.delays_s.mean(axis=0)
    row.mean_s, row.cost = float(delays_s.mean()), float(row.costs.mean())
    for metric in board.suite.kind.metrics:
        row.metrics[metric.name] = float(np.mean([one.metrics[metric.name] for one in scores]))
    if len(board.cases) > 1:
        row.case_low_s, row.case_high_s = bootstrap_interval(by_case_s)
        row.low_s, row.high_s = interval_of(_resampled(delays_s, _floor_s(board))[0])
        row.cost_interval = interval_of(_resampled(row.costs, _cost_floor(board))[0])
    if len(delays_s) > 1:
        row.seed_spread_s = float(delays_s.mean(axis=1).std(ddof=1))
        row.seed_spread = float(row.costs.mean(axis=1).std(ddof=1))
    if (best := board.best_costs) is not None and (units := board.gap_units) is not None:
        row.gap_to_best = float(gaps(row.costs, best, units).mean())
        if len(board.cases) > 1:
            row.gap_low, row.gap_high = bootstrap_interval(gaps(row.costs, best, units))
            if (floor := _cost_floor(board)) is not None:
                row.gap_low = max(row.gap_low, float(gaps(floor, best, units).mean()))
    if (bound_s := board.lower_bound_s) is not None:
        row.gap_to_bound = float(gaps(by_case_s, bound_s).mean())


def _rank(rows: Sequence[Row], board: Board) -> None:
    """Give each whole row its place by the mean, and the rows that it cannot be told from."""
    better = clearly_better([row.costs for row in rows], board.objective is None)
    for place, row in enumerate(rows):
        row.rank = 1 + sum(is_below(other.cost, row.cost) for other in rows)
        row.ranks = 1 + int(better[:, place].sum()), len(rows) - int(better[place].sum())
        tied = np.flatnonzero(~(better[place] | better[:, place])).tolist()
        row.tied_with = [rows[other].name for other in tied if other != place]


def _mark_front(whole: Sequence[Row]) -> None:
    timed = [row for row in whole if row.cpu_s]
    costs = [row.cost if row.gap_to_best is None else 1 + row.gap_to_best for row in timed]
    for place in pareto_front(np.array([row.cpu_s for row in timed]), np.array(costs)):
        timed[place].on_front = True


def _rival(whole: Sequence[Row], target: str) -> Row | None:
    """Our entry `target`. Of two, the one with its default options."""
    ours = [
        (entry.env_id is not None, len(entry.options), place)
        for place, row in enumerate(whole)
        if (entry := row.contestant.entry) and not entry.users and entry.target == target
    ]
    return whole[min(ours)[-1]] if ours else None


def _rule(policy: Row, whole: Sequence[Row]) -> Row | None:
    """The rule of a whole policy's environment. Of two, that of the same id, then run."""
    own, run = policy.contestant.entry, policy.contestant.run
    if own is None or not _is_policy(own) or policy.mean_s is None:
        return None
    name = record_of(own.env_id).rule if own.env_id in BUILT_IN_IDS else own.rule
    rules = [
        (entry.env_id != policy.environment, row.contestant.run != run, place)
        for place, row in enumerate(whole)
        if (entry := row.contestant.entry) and entry.kind in ("solver", "rule")
        if entry.target == name and not entry.options
        if entry.env_id is None or row.solved_for == _usually_solved_for(own)
    ]
    return whole[min(rules)[-1]] if rules else None


def _compare_with_rule(row: Row, rule: Row, board: Board) -> None:
    """Give a policy's row its paired difference to the rule."""
    ours, theirs, floor = row.costs, rule.costs, _cost_floor(board)
    row.rule, row.over_rule = rule.name, float(ours.mean() - theirs.mean())
    if len(board.cases) > 1:
        low, high = interval_of(_resampled(ours, floor)[0] - _resampled(theirs, floor)[1])
        if floor is not None:
            low = max(low, float(floor.mean() - theirs.mean()))
        row.over_rule_interval = low, high
        by_cases = bootstrap_interval(ours.mean(axis=0) - theirs.mean(axis=0))
        only_seeds = low <= 0 <= high and not by_cases[0] <= 0 <= by_cases[1]
        row.too_few_seeds = only_seeds and len(ours) < _ENOUGH_SEEDS


def _is_policy(entry: Entry | None) -> bool:
    return bool(entry and entry.kind in ("shipped", "model", "callable") and entry.env_id)


def _floor_s(board: Board) -> Floats:
    """No delay of a case is below this."""
    return np.zeros(len(board.cases)) if (bound_s := board.lower_bound_s) is None else bound_s


def _cost_floor(board: Board) -> Floats | None:
    """An own objective has none."""
    return None if board.objective else _floor_s(board)


def _resampled(values: Floats, floor: Floats | None) -> Floats:
    """As `resampled_means`, where moving the seeds apart takes no mean below the floor's."""
    means = resampled_means(values)
    return means if floor is None else np.maximum(means, resampled_means(floor))


def _parent(variant: Contestant, contestants: Sequence[Contestant]) -> str | None:
    """The row whose name the variant's only extends by options, from the same run if possible."""
    entry = variant.entry
    if entry is None or not entry.options:
        return None
    parents = [
        c
        for c in contestants
        if c.entry and not c.entry.options and variant.label.startswith(f"{c.label}:")
        if (c.entry.kind, c.entry.env_id) == (entry.kind, entry.env_id)
    ]
    return min(parents, key=lambda c: c.run != variant.run).name if parents else None


def _time(row: Row, solved: Sequence[Checked]) -> None:
    """The times of a decision. The median leaves out a first call's imports."""
    records, slots = [checked.record for checked in solved], solved[0].case.n_slots
    if (wall_s := _all([record.seconds for record in records])) is not None:
        row.wall_s = float(np.median(wall_s)) / slots
    # A 0 comes from a clock that did not tick.
    cpu_s = _all([r.seconds if r.cpu_seconds == 0 else r.cpu_seconds for r in records])
    if cpu_s is not None:
        row.cpu_s, row.mean_cpu_s = float(np.median(cpu_s)) / slots, float(cpu_s.mean()) / slots


def _standing(row: Row) -> tuple[float, float, str]:
    unsolved = (len(row.failures) + row.missing) / row.delays_s.size
    return unsolved, math.inf if row.cost is None else row.cost, row.name


def _all(values: Sequence[float | None]) -> Floats | None:
    return None if None in values else np.array(values, dtype=float)


def _machine(checked: Checked) -> str | None:
    hardware, versions = checked.record.hardware, checked.record.versions
    try:
        return printable(
            f"{hardware['cpu']}, {hardware['cores']} cores, {hardware['system']}; "
            f"thz-gym {versions['thz-gym']}, Python {versions['python']}"
        )
    except (KeyError, TypeError):
        return None
