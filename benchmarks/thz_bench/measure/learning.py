"""The shipped policies beside their rules and their untrained controls, on fresh episodes."""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from thz_bench.clock import timed
from thz_bench.extras import require_extra
from thz_bench.measure.runs import Players, fresh, fresh_seeds, play_all, with_interval
from thz_bench.measure.tables import Table, percent
from thz_bench.policies import PolicyCard, load_policy, shipped
from thz_bench.problems import problem_of
from thz_bench.problems.mobile import MOBILE
from thz_bench.problems.playing import Acting, Episodes
from thz_bench.problems.static import STATIC, at_size
from thz_bench.statistics import bootstrap_interval, gaps
from thz_gym import Parameters
from thz_gym.envs.registration import record_of
from thz_gym.model.arrays import Floats

Several = Annotated[int, Field(ge=2)]  # An interval needs two.

WHOLE, BEST_OF = "joint-reinforce", "joint-reinforce:samples=32"
_SIZES, _LARGE = (10, 20, 30, 40, 50, 60), 200
_RIVALS = (
    "nearest",
    *(f"multistart:restarts={n}" for n in (1, 2, 4, 8, 16, 32, 64, 128)),
    *(f"search:moves={n}" for n in (10_000, 100_000)),
)
_SLOT_RIVALS = ("multistart:restarts=1", "multistart:restarts=8")


def families(env_id: str | None = None) -> dict[str, list[PolicyCard]]:
    """The cards of each shipped family, in one environment or in all."""
    found: dict[str, list[PolicyCard]] = {}
    for card in shipped():
        if env_id in (None, card.env_id):
            found.setdefault(card.family, []).append(card)
    return found


def untrained(spec: str) -> Players:
    """A family's networks with sensible constants and nothing learnt, as "SPEC, untrained"."""
    require_extra("rl", "An untrained control")
    from thz_bench.rl.controls import control
    from thz_bench.rl.run import Run

    family, _, samples = spec.partition(":samples=")
    cards = families()[family]
    runs = (
        Run(c.env_id, c.algorithm, c.network, c.steps, c.seed, c.warm_start, c.parameters)
        for c in cards
    )
    controls = (control(run).with_samples(int(samples or 1)) for run in runs)
    return {f"{spec}, untrained": [Acting(cards[0].env_id, one.for_env) for one in controls]}


def judged(gap: Floats) -> str:
    """A mean gap with its interval, and what that interval says."""
    low, high = bootstrap_interval(gap)
    return f"{with_interval(gap)}: {'worse' if low > 0 else 'better' if high < 0 else 'tie'}"


def policies(
    topologies: Several = 200, mobile_episodes: Several = 20, env: str | None = None
) -> Table:
    """Each policy against its rule, and the best method without learning that is as fast."""
    rows, plans = [], [(STATIC, topologies, _RIVALS), (MOBILE, mobile_episodes, _SLOT_RIVALS)]
    for problem, count, rivals in plans:
        ids = {family: cards[0].env_id for family, cards in families(env).items()}
        ids = {name: i for name, i in ids.items() if not families()[name][0].parameters.unequal}
        rules = {name: record_of(i).rule for name, i in ids.items() if problem_of(i) is problem}
        if WHOLE in rules:
            rules[BEST_OF] = rules[WHOLE]
        if not rules:
            continue
        controls = {name: seeds for spec in rules for name, seeds in untrained(spec).items()}
        cases = fresh(problem, Parameters(), count)
        runs = play_all([*rules, *rules.values(), *rivals], cases, controls)
        for spec, rule in sorted(rules.items()):
            own, rule_s, others = runs[spec], runs[rule].delays_s, (rule, *rivals)
            limit_s = max(own.cpu_s, min(runs[name].cpu_s for name in others))
            in_time = (name for name in others if runs[name].cpu_s <= limit_s)
            rival = min(in_time, key=lambda name: runs[name].delays_s.mean())
            before = percent(gaps(runs[f"{spec}, untrained"].delays_s, rule_s).mean())
            row = [f"`{spec}`", str(count), f"`{rule}`", judged(gaps(own.delays_s, rule_s)), before]
            rows.append([*row, f"`{rival}`", judged(gaps(own.delays_s, runs[rival].delays_s))])
    header = "Policy", "Episodes", "Rule", "Above the rule", "Untrained"
    return Table([*header, "Best as fast", "Above that"], rows)


def transfer(topologies: Several = 200) -> Table:
    """`joint-reinforce` above `multistart` at other rates and sizes, on fewer large topologies."""
    few, rows = max(topologies // 20, 2), []
    groups = {
        "`mixed`": [(Parameters.preset("mixed"), topologies)],
        f"{_SIZES[0]} to {_SIZES[-1]} IoTs": [(at_size(Parameters(), n), few) for n in _SIZES],
        f"{_LARGE} IoTs": [(at_size(Parameters(), _LARGE), 2 * few)],
    }
    for title, group in groups.items():
        cases = [case for p, count in group for case in fresh(STATIC, p, count)]
        runs = play_all(["multistart", WHOLE, BEST_OF, "search"], cases, untrained(WHOLE))
        _, one, best, search, before = (
            gaps(r.delays_s, runs["multistart"].delays_s) for r in runs.values()
        )
        means = (percent(gap.mean()) for gap in (before, search))
        rows.append(
            [f"{title} ({len(cases)})", judged(one), percent(one.max()), judged(best), *means]
        )
    return Table(["Cases", "One pass", "Its worst", "Best of 32", "Untrained", "`search`"], rows)


def inference(topologies: Several = 64) -> Table:
    """The CPU time of one pass of `joint-reinforce` in a batch, beside one pass alone."""
    episodes = Episodes(STATIC.env_id, Parameters(), fresh_seeds(topologies))
    envs = episodes.make_vec()
    observations, predict = (
        envs.reset(seed=episodes.seeds.start)[0],
        load_policy(WHOLE, envs).predict,
    )
    jobs = partial(predict, observations), lambda: [predict(one) for one in observations]
    batch_s, alone_s = np.median([[timed(job)[1] for job in jobs] for _ in range(5)], axis=0)
    return Table(
        ["Batch", "Times faster per topology"], [[str(topologies), f"{alone_s / batch_s:.1f}"]]
    )


def budgets(env: str | None = None) -> Table:
    """What each family's training took, by its cards."""
    longest = [max(cards, key=lambda card: card.cpu_seconds) for cards in families(env).values()]
    rows = [
        [f"`{c.family}`", c.label, c.learnt_from, f"{c.steps:,}", f"{c.cpu_seconds:.0f} s"]
        for c in longest
    ]
    return Table(["Policy", "Method", "Learnt from", "Steps", "CPU time of the longest seed"], rows)
