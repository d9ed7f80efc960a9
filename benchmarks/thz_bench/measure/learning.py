"""The players and the cells that the tables of `report` share.

The episodes were used for neither training nor tuning. A gap is the mean over episodes of
delay / best known - 1, uncapped. The best known delay is the least that any player reached. Fleet
is measured against its planner instead.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import groupby
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from pdd_agent import PDDAgent
from pdd_agent.agents.rules import RULES
from pdd_agent.registry import solve_quietly
from thz_bench.cli.main import run_app
from thz_bench.clock import timed
from thz_bench.leaderboard.statistics import bootstrap_interval, gaps
from thz_bench.policies import PolicyCard, load_policy, shipped
from thz_bench.problems import problem_of
from thz_bench.problems.fleet import PLANNER
from thz_bench.problems.playing import TEST_SEED, Episodes
from thz_bench.problems.static import at_size
from thz_bench.rl.controls import control
from thz_bench.rl.run import Run
from thz_bench.runner.entry import parse_entry
from thz_gym import Parameters, Scenario
from thz_gym.envs.registration import BUILT_IN_IDS, ENV_IDS, FLEET, JOINT, record_of
from thz_gym.model.arrays import Floats
from thz_gym.support.messages import InputError, require_known

MakeAgent = Callable[[Any], Any]

_UNPLANNED = 10  # The others play this many times as many episodes as the slow planner.

SAMPLES = 32
WHOLE = "joint-reinforce"
SIZES = (10, 20, 30, 40, 50, 60)
SOLVERS = (
    "nearest",
    *(f"multistart:restarts={n}" for n in (1, 2, 4, 8, 16, 32, 64, 128)),
    *(f"search:moves={n}" for n in (10_000, 100_000)),
)
"""The methods without learning, at several budgets. `search` with its default is the oracle."""

SLOT_SOLVERS = ("multistart:restarts=1", "multistart:restarts=8")
_TIMED_EPISODES = 5


def trained_agents(cards: Iterable[PolicyCard], samples: int) -> list[MakeAgent]:
    """The shipped policies of these cards."""
    return [partial(load_policy, card.name, samples=samples) for card in cards]


def untrained_agents(cards: Iterable[PolicyCard], samples: int = 1) -> list[MakeAgent]:
    """Their networks with sensible constants, and nothing learnt."""
    runs = (Run(c.env_id, c.algorithm, c.network, c.steps, c.seed, c.warm_start) for c in cards)
    return [control(run).with_samples(samples).for_env for run in runs]


def delays_of(episodes: Episodes, agents: Iterable[MakeAgent]) -> Floats:
    """(agents, episodes)."""
    return np.array([episodes.play(make_agent).delays_s for make_agent in agents])


def percent(gap: float) -> str:
    """A share as a percentage, with about three digits."""
    return f"{_number(100 * gap)}%"


def _number(value: float) -> str:
    if abs(value) >= 1e4:
        return f"{value:.0e}".replace("+0", "").replace("+", "")
    return f"{value:.{2 if abs(value) < 10 else 1 if abs(value) < 100 else 0}f}"


def with_interval(values: Floats) -> str:
    """The mean of (seeds, episodes) shares, and its 95% interval."""
    low, high = (_number(100 * end) for end in bootstrap_interval(values))
    return f"{percent(values.mean())} ({low} to {high})"


def fleet_table(family: str, cards: Sequence[PolicyCard], count: int) -> Iterator[Sequence[str]]:
    """Each player against the planner on `count` episodes, and on more against the best rule."""
    record = record_of(FLEET)
    many = Episodes(FLEET, record.parameters, range(TEST_SEED, TEST_SEED + _UNPLANNED * count))
    planned_s = replace(many, seeds=many.seeds[:count]).solve(PLANNER)
    rules = [name for name, rule in RULES.items() if rule.action == record.action]
    scores_s = {f"`{name}`": many.solve(name)[None] for name in rules}
    best = min(scores_s, key=lambda name: scores_s[name].mean())
    scores_s[f"`{family}`, untrained"] = delays_of(many, untrained_agents(cards))
    scores_s[f"`{family}`"] = delays_of(many, trained_agents(cards, 1))
    yield (
        *("Player", "Score", f"Above `{PLANNER}`", "Share of the gap closed"),
        f"Above {best}, on {len(many.seeds)} episodes",
    )
    of_rule = gaps(scores_s[best][:, :count], planned_s)
    for name, own_s in scores_s.items():
        own = gaps(own_s[:, :count], planned_s)
        yield (
            name,
            f"{own_s[:, :count].mean():.3f} s",
            with_interval(own),
            with_interval(shares_closed(own, of_rule)) if name == f"`{family}`" else "",
            with_interval(gaps(own_s, scores_s[best])) if name != best else "",
        )
    yield f"`{PLANNER}`", f"{planned_s.mean():.3f} s", "", "", ""


def shares_closed(own: Floats, of_rule: Floats) -> Floats:
    """Terms whose mean is 1 - mean own gap / mean gap of the rule, and varies as that does.

    They are the first-order expansion of the ratio, so that it can be given an interval.
    """
    ratio = own.mean() / of_rule.mean()
    terms: Floats = 1 - ratio + (ratio * of_rule - own) / of_rule.mean()
    return terms


class Played(NamedTuple):
    """One player's delays (seeds, episodes), and its CPU time for one episode played alone."""

    name: str
    delays_s: Floats
    seconds: float


def report(
    topologies: Annotated[int, typer.Option(min=2)] = 200,
    mobile_episodes: Annotated[int, typer.Option(min=2)] = 20,
    only: Annotated[
        str | None, typer.Option(help="controls, fleet, budgets, sizes or speed.")
    ] = None,
    env: Annotated[str | None, typer.Option(help="Only this built-in environment.")] = None,
    fleet_episodes: Annotated[int, typer.Option(min=2)] = 30,
) -> None:
    """Print the tables of docs/training.md and docs/joint-reinforce.md."""
    require_known("environment", [env] if env else [], BUILT_IN_IDS)
    ids = [env] if env else BUILT_IN_IDS
    parts: dict[str, tuple[Sequence[str], Callable[[], Iterator[Sequence[str]]]]] = {
        "controls": (ENV_IDS, partial(_controls, ids, topologies, mobile_episodes)),
        "fleet": ([FLEET], lambda: fleet_table(*_families([FLEET])[0], fleet_episodes)),
        "budgets": (BUILT_IN_IDS, partial(_budgets, ids)),
        "sizes": ([JOINT], partial(_sizes, topologies)),
        "speed": ([JOINT], partial(_speed, min(topologies, 64))),
    }
    require_known("table", [only] if only else [], parts)
    names = [name for name in ([only] if only else parts) if not env or env in parts[name][0]]
    if not names:
        raise InputError(f"The table {only} has no rows for {env}. Leave out --only or --env.")
    for name in names:
        header, *rows = parts[name][1]()
        for row in (header, ["---"] * len(header), *rows):
            print(f"| {' | '.join(row)} |")
        print(flush=True)


def _controls(ids: Sequence[str], topologies: int, mobile_episodes: int) -> Iterator[Sequence[str]]:
    """Each policy beside its untrained network, its rule, and the best method at equal time."""
    yield (
        *("Policy", "Time", "Gap (95% interval)", "Untrained", "Rule"),
        *("Policy minus rule", "Best without learning, in that time"),
    )
    static = Episodes(JOINT, Parameters(), range(TEST_SEED, TEST_SEED + topologies))
    solved = cache(lambda: [_solved(static, spec) for spec in (*SOLVERS, "search")])
    for env_id in (env_id for env_id in ids if env_id in ENV_IDS):
        episodes = Episodes(env_id, static.parameters, static.seeds)
        if problem_of(episodes.env_id).solver_env_id:
            episodes = Episodes(env_id, static.parameters, static.seeds[:mobile_episodes])
            others = [_solved(episodes, spec) for spec in SLOT_SOLVERS]
        else:
            others = solved()
        name = record_of(episodes.env_id).rule
        rule = _played(episodes, name, [RULES[name]]) if name in RULES else _solved(episodes, name)
        learnt = list(_learnt(episodes))
        everyone = [rule, *others, *(trained for trained, _ in learnt)]
        best_s = np.vstack([player.delays_s for player in everyone]).min(axis=0)
        for trained, before_s in learnt:
            rival = _best_in_time([rule, *others], trained.seconds)
            own, of_rule = gaps(trained.delays_s, best_s), gaps(rule.delays_s, best_s)
            yield (
                f"`{trained.name}`",
                _duration(trained.seconds),
                with_interval(own),
                percent(gaps(before_s, best_s).mean()),
                f"`{rule.name}` {percent(of_rule.mean())}",
                with_interval(own - of_rule),
                f"`{rival.name}` {percent(gaps(rival.delays_s, best_s).mean())}, "
                f"{_duration(rival.seconds)}",
            )


def _budgets(ids: Sequence[str]) -> Iterator[Sequence[str]]:
    """What each family's training took, by its cards."""
    yield "Policy", "Method", "Training steps", "CPU time of the longest seed"
    for family, cards in _families(ids):
        card = max(cards, key=lambda card: card.cpu_seconds)
        yield f"`{family}`", card.label, f"{card.steps:,}", f"{card.cpu_seconds:.0f} s"


def _sizes(topologies: int) -> Iterator[Sequence[str]]:
    """The same weights at other sizes and rates. Larger problems get fewer topologies."""
    yield "Topologies", "Count", "One pass", f"Best of {SAMPLES}", "Untrained", "`multistart`"
    paper, few = Parameters(), max(topologies // 20, 2)
    groups = {
        "`paper`": [(paper, topologies)],
        "`mixed`": [(Parameters.preset("mixed"), topologies)],
        f"{SIZES[0]} to {SIZES[-1]} IoTs": [(at_size(paper, n), few) for n in SIZES],
        "`large`": [(Parameters.preset("large"), max(topologies // 10, 1))],
    }
    cards = [card for card in shipped() if card.family == WHOLE]
    for name, group in groups.items():
        found = []
        for p, count in group:
            episodes = Episodes(JOINT, p, range(TEST_SEED, TEST_SEED + count))
            columns = [
                delays_of(episodes, trained_agents(cards, samples)) for samples in (1, SAMPLES)
            ]
            columns += [
                delays_of(episodes, untrained_agents(cards)),
                episodes.solve("multistart")[None],
            ]
            best_s = np.vstack([*columns, episodes.solve("search")]).min(axis=0)
            found.append([gaps(delays_s, best_s) for delays_s in columns])
        one, best, before, rule = (np.hstack(column) for column in zip(*found, strict=True))
        cells = (
            with_interval(one),
            with_interval(best),
            *map(percent, (before.mean(), rule.mean())),
        )
        yield name, str(one.shape[1]), *cells


def _speed(count: int) -> Iterator[Sequence[str]]:
    """One pass beside one start of PDD. They take turns, so that other work slows both alike."""
    episodes = Episodes(JOINT, Parameters(), range(TEST_SEED, TEST_SEED + count))
    env = record_of(episodes.env_id).make_vec(episodes.parameters, count)
    observations, policy = env.reset(seed=TEST_SEED)[0], load_policy(WHOLE, env)
    jobs: dict[str, Callable[[], Any]] = {
        "One start of `pdd`": lambda: [solve_quietly(s, "pdd", restarts=1) for s in env.scenarios],
        "One pass, alone": lambda: [policy.predict(one) for one in observations],
        f"One pass, in a batch of {count}": lambda: policy.predict(observations),
    }
    seconds = np.median([[_cpu_s(job) / count for job in jobs.values()] for _ in range(3)], axis=0)
    yield "Per topology", "CPU time", "Share of a start of `pdd`"
    for name, each_s in zip(jobs, seconds, strict=True):
        yield name, _duration(each_s), f"{each_s / seconds[0]:.3f}"


def _learnt(episodes: Episodes) -> Iterator[tuple[Played, Floats]]:
    """Each shipped family of the environment, with the delays of its untrained networks."""
    for family, cards in _families([episodes.env_id]):
        for samples in (1, SAMPLES) if family == WHOLE else (1,):
            name = family if samples == 1 else f"{family}:samples={samples}"
            before_s = delays_of(episodes, untrained_agents(cards, samples))
            yield _played(episodes, name, trained_agents(cards, samples)), before_s


def _families(ids: Sequence[str]) -> list[tuple[str, list[PolicyCard]]]:
    own = (card for card in shipped() if card.env_id in ids)
    return [(family, list(cards)) for family, cards in groupby(own, lambda card: card.family)]


def _played(episodes: Episodes, name: str, agents: Sequence[MakeAgent]) -> Played:
    env = record_of(episodes.env_id).make_for_scoring(episodes.parameters)
    agent = agents[0](env)

    def play(seed: int) -> None:
        observation, ended = env.reset(seed=seed)[0], [False]
        while not any(ended):
            observation, _, *ended, _ = env.step(agent.predict(observation)[0])

    delays_s = delays_of(episodes, agents)
    times_s = [_cpu_s(partial(play, seed)) for seed in episodes.seeds[:_TIMED_EPISODES]]
    return Played(name, delays_s, float(np.median(times_s)))


def _solved(episodes: Episodes, spec: str) -> Played:
    entry = parse_entry(spec, "solver")
    if problem_of(episodes.env_id).solver_env_id:
        return _played(episodes, spec, [partial(PDDAgent, solver=entry.target, **entry.options)])
    delays_s = episodes.solve(entry.target, **entry.options)[None]
    scenarios = [Scenario.sample(episodes.parameters, s) for s in episodes.seeds[:_TIMED_EPISODES]]
    times_s = [_cpu_s(partial(solve_quietly, s, entry.target, **entry.options)) for s in scenarios]
    return Played(spec, delays_s, float(np.median(times_s)))


def _best_in_time(players: Sequence[Played], seconds: float) -> Played:
    """The best of those that are as fast, or else the fastest."""
    limit_s = max(seconds, min(player.seconds for player in players))
    return min((x for x in players if x.seconds <= limit_s), key=lambda x: x.delays_s.mean())


def _cpu_s(job: Callable[[], Any]) -> float:
    return timed(job)[1]


def _duration(seconds: float) -> str:
    return f"{float(f'{1e3 * seconds:.2g}'):g} ms"


if __name__ == "__main__":
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command()(report)
    run_app(app, "python -m thz_bench.measure.learning")
