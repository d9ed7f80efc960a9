"""`reward-search`: its starts, and the generations in which ever fewer chains climb from them."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdd_agent.reward_search.chains import Climber, Scored
from pdd_agent.search.data import SearchData, least_service_s, search_data, with_deadline
from pdd_agent.search.runs import Budget, Starts, best_of_runs
from pdd_agent.search.solvers import FREE_SHARE, default_moves, pdd_plus, search
from pdd_agent.solution import Outcome
from thz_gym.envs.scoring import (
    Reward,
    minus_mean_delay,
    reward_function,
    rewards_of,
    score,
    step_of,
)
from thz_gym.model.arrays import Plan
from thz_gym.model.decision import Decision, decision_of, plan_of
from thz_gym.model.limits import require_size
from thz_gym.model.scenario import Scenario, arrays_of, with_parameters
from thz_gym.support.messages import InputError

MOVES = 150_000
"""The default effort: how many candidates the reward scores."""

_MOST_IOTS_FOR_PDD = 30
_SEARCH_SHARE = 0.5  # of a time budget, at most
_SEARCH_MOVES_PER_S = 1e6  # a cautious guess

_MOVES_PER_START = 4000
_MOST_STARTS = 48
_STRICT_MOVES = 4500  # of one search under a deadline
_STRICT_CHANCE = 0.3  # after a round of an anneal
_LONGEST_DEADLINE_S = 1e12

_STEPS = 10  # of a round
_HEATS = (1.2, 0.4, 0.0)  # of the rounds of a generation
_BROODS = (8, 16)  # children of a chain in a step, early and late in the generations
_NICHE = 0.05  # of the area's side
_EXPLORING = 0.5  # the share of the budget for the generations


class _Stage(NamedTuple):
    """One anneal after the generations."""

    end: float  # as a share of the budget
    brood: int
    niche: float
    heat: float


_STAGES = (_Stage(0.88, 32, 0.02, 0.7), _Stage(1.0, 64, 0.0, 0.1))


def reward_search(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    reward: Reward | str | None = None,
    seconds: float | None = None,
    moves: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """The decision of the highest reward that was found. Without a reward, of least mean delay."""
    p = scenario.parameters
    require_size(
        "reward-search",
        "Split the area.",
        IoTs=(p.n_iots, 1000),
        servers=(p.n_mecs, 1000),
        UAVs=(p.n_uavs, 200),
        bands=(p.band_count, 6000),
    )
    function = minus_mean_delay if reward is None else reward_function(reward)
    budget = Budget(moves or MOVES, seconds, progress)
    known = _best_for_mean_delay(scenario, function, rng, budget)
    climber, data = Climber(scenario, function, rng), search_data(*arrays_of(scenario))
    elite = climber.scored([plan_of(decision, scenario.origin_m) for decision in known])
    elite = elite.joined(climber.scored(_starts(data, elite, rng, budget)))
    budget.limit = _EXPLORING
    while not budget.is_over():
        elite = _generation(climber, data, elite, rng, budget)
    for stage in _STAGES:
        elite = _anneal(climber, data, elite, rng, budget, stage)
    budget.close()
    found = [decision_of(elite.plan(elite.ranking()[0]), scenario.origin_m), *known]
    # A reward may depend on its batch, so each is scored alone, as `score` does.
    rewards = [rewards_of(function, step_of(scenario, one), finite=False)[0] for one in found]
    return Outcome(found[int(np.argmax(rewards))])


def _best_for_mean_delay(
    scenario: Scenario, reward: Reward, rng: np.random.Generator, budget: Budget
) -> list[Decision]:
    """What `search` gives for this seed, and `pdd-plus` without a deadline if that is affordable.

    Under a time budget that may be too short for it, `search` gets a share of the time.
    """
    p, seconds = scenario.parameters, None
    needed_s = default_moves(p.n_iots) / _SEARCH_MOVES_PER_S / (FREE_SHARE if p.deadline_s else 1)
    if budget.seconds is not None and _SEARCH_SHARE * budget.seconds < needed_s:
        seconds = _SEARCH_SHARE * budget.seconds
    found = [search(scenario, copy.deepcopy(rng), seconds=seconds).decision]
    try:
        score(scenario, found[0], reward)
    except InputError as error:
        message = f"reward-search cannot score its start, the best decision for mean delay. {error}"
        raise InputError(message) from error.__cause__
    ample = budget.moves >= MOVES if budget.seconds is None else budget.seconds >= 10 * needed_s
    if ample and p.n_iots <= _MOST_IOTS_FOR_PDD:
        found.append(pdd_plus(with_parameters(scenario, deadline_s=None), rng).decision)
    return found


def _starts(
    data: SearchData, known: Scored, rng: np.random.Generator, budget: Budget
) -> list[Plan]:
    """Single descents of `multistart`, and after every fifth a search under some deadline."""
    draws, plans = Starts(data.model, data.layout), []
    size = max(len(data.direct_s) / 20, 1.0)
    for made in range(1 + int(min(budget.moves_left() / _MOVES_PER_START, _MOST_STARTS) / size)):
        plans.append(draws.draw(rng, 1, Budget(MOVES)))
        if made % 5 == 4:
            plans.append(_strict(data, known, rng, fresh=True))
        if budget.seconds is not None and budget.is_over():
            break
    return plans


def _strict(data: SearchData, elite: Scored, rng: np.random.Generator, fresh: bool) -> Plan:
    """A short run of `search`, with a deadline at or just under one of the best plan's delays.

    Such plans trade the mean against the tail. The reward alone decides whether they are kept.
    """
    row = elite.ranking()[0]
    delay_s = np.sort(elite.delay_s[row])
    deadline_s = float(delay_s[int(len(delay_s) * rng.random() ** 0.5)])
    deadline_s *= 1.0 if rng.random() < 0.4 else 1.0 - 0.3 * rng.random() ** 3
    if least_service_s(data.layout) < deadline_s < _LONGEST_DEADLINE_S:
        data = with_deadline(data, deadline_s, float(elite.cost_s[row]))
    return best_of_runs(data, None if fresh else elite.plan(row), rng, Budget(_STRICT_MOVES))


def _generation(
    climber: Climber, data: SearchData, elite: Scored, rng: np.random.Generator, budget: Budget
) -> Scored:
    """The leaders of the elite and some newcomers climb while they cool. They are the new elite."""
    count = max(climber.size // _BROODS[budget.share() > _EXPLORING / 2], 2)
    new, niche_m = max(count // 4, 1), _NICHE * data.model.area_m
    strict = [_strict(data, elite, rng, fresh=rng.random() < 0.6)]
    elite = elite.joined(climber.scored(strict)).leaders(count, niche_m)
    best = elite.take(np.arange(count - new)).joined(climber.scattered(elite.take(np.arange(new))))
    chains = best.take(np.arange(count))
    for heat in _HEATS:
        climber.climb(chains, best, _STEPS, heat)
        budget.made += _STEPS * climber.size
        if budget.is_over():
            break
    return best


def _anneal(
    climber: Climber,
    data: SearchData,
    elite: Scored,
    rng: np.random.Generator,
    budget: Budget,
    stage: _Stage,
) -> Scored:
    """The leaders climb without a break, and cool to 0. Return the best plan of each.

    Now and then, a search under a deadline may replace the last of them.
    """
    best = elite.leaders(max(climber.size // stage.brood, 1), stage.niche * data.model.area_m)
    chains, start, budget.limit = best.take(np.arange(len(best.reward))), budget.share(), stage.end
    while not budget.is_over():
        left = (stage.end - budget.share()) / (stage.end - start)
        climber.climb(chains, best, _STEPS, stage.heat * max(1.25 * left - 0.25, 0.0))
        budget.made += _STEPS * climber.size
        if rng.random() < _STRICT_CHANCE:
            strict, last = (
                climber.scored([_strict(data, best, rng, fresh=False)]),
                best.ranking()[-1:],
            )
            if strict.reward[0] > best.reward[last[0]]:
                for target in (chains, best):
                    target.put(last, strict, np.arange(1))
    return best
