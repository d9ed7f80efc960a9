"""UO-GUAO: UAV optimisation, with association by a genetic algorithm."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pdd_agent.baselines.blocks import (
    alternating,
    band_delays_s,
    server_offers,
    take_offers,
    uav_step,
)
from pdd_agent.pdd.relaxation import Relaxation
from pdd_agent.solution import Outcome
from pdd_agent.starts import KMEANS, best_of_starts
from thz_gym.compiled import lean_kernel
from thz_gym.model.arrays import Floats, Ints, Layout, Plan, Servers
from thz_gym.model.constants import Model
from thz_gym.model.limits import require_searchable
from thz_gym.model.scenario import Scenario
from thz_gym.responses.association import server_cost_s

POPULATION, ELITE, GENERATIONS = 100, 4, 120


class _Costs(NamedTuple):
    """What a chromosome's total delay is computed from."""

    rate_per_s: Floats  # (I,)
    link_s: Floats  # (I, J) on the present sub-band
    factor: Floats  # (I, U) by which another sub-band multiplies that
    sums: Floats  # (J, 2) room for each server's count and load


def uo_guao(
    scenario: Scenario,
    rng: np.random.Generator,
    *,
    restarts: int | None = None,
    starts: str = KMEANS,
) -> Outcome:
    """(SP1), (SP2) and (SP3), in turn with a genetic algorithm over servers and sub-bands."""
    require_searchable("uo-guao", scenario.parameters)
    method = alternating(uav_step, partial(genetic_step, rng=rng), uav_step)
    return best_of_starts(scenario, rng, restarts, starts, method)


def genetic_step(model: Model, layout: Layout, plan: Plan, rng: np.random.Generator) -> None:
    """Evolve the association by tournaments, uniform crossover, mutation and elitism.

    A chromosome is a server for each IoT and an order of the sub-bands. The first generation is the
    present association and its mutants. Another sub-band is taken to change an IoT's delay by
    the same factor at every server.
    """
    run = Relaxation(model, layout, plan)
    offers, factor = server_offers(run), band_delays_s(run)
    n_iots, n_bands = factor.shape
    factor /= factor[np.arange(n_iots), plan.band, None]
    genes = np.concatenate([plan.mec, plan.band, np.setdiff1d(np.arange(n_bands), plan.band)])
    costs = _Costs(layout.rate_per_s, offers.cost_s, factor, np.empty((len(layout.mec_xy_m), 2)))
    parents, children = np.tile(genes, (2, POPULATION, 1))
    for _ in range(3):
        _mutate(parents[1:], costs.link_s, rng.random((POPULATION - 1, 3)))
    total_s, below = np.empty(POPULATION), np.empty(n_bands + 1, np.int64)
    tournaments = rng.integers(POPULATION, size=(3, GENERATIONS, 2, POPULATION)).min(axis=0)
    tournaments[:, :, :ELITE] = np.arange(ELITE)
    for ranks in tournaments:
        _fill_totals(layout.servers, costs, parents, total_s)
        coins = rng.integers(-(2**63), 2**63, (POPULATION, n_bands // 64 + 1))
        _cross(parents, total_s.argsort(kind="stable")[ranks], coins, below, children)
        _mutate(children[ELITE:], costs.link_s, rng.random((POPULATION - ELITE, 3)))
        parents, children = children, parents
    _fill_totals(layout.servers, costs, parents, total_s)
    plan.mec[:], plan.band[:] = parents[total_s.argmin(), : 2 * n_iots].reshape(2, -1)
    take_offers(model, layout, plan, offers)


@lean_kernel
def _cross(parents: Ints, couples: Ints, coins: Ints, below: Ints, children: Ints) -> None:
    """Take each IoT's genes from the parent in `couples` (2, n) that a bit of `coins` picks.

    Ranking the mixed sub-bands, by counting in `below` (U + 1,), makes them an order again.
    """
    n_bands = len(below) - 1
    n_iots = parents.shape[1] - n_bands
    for child in range(len(children)):
        for band in range(n_bands + 1):
            below[band] = 0
        for at in range(n_bands):
            parent = couples[(coins[child, at >> 6] >> (at & 63)) & 1, child]
            if at < n_iots:
                children[child, at] = parents[parent, at]
            children[child, n_iots + at] = band = parents[parent, n_iots + at]
            below[band + 1] += 1
        for band in range(n_bands):
            below[band + 1] += below[band]
        for at in range(n_iots, n_iots + n_bands):
            band = children[child, at]
            children[child, at] = below[band]
            below[band] += 1


@lean_kernel
def _mutate(members: Ints, link_s: Floats, draws: Floats) -> None:
    """Change one IoT's server, exchange two IoTs' servers or two sub-bands, or do nothing."""
    n_iots, n_mecs = link_s.shape
    for at in range(len(members)):
        genes, kind = members[at], int(4 * draws[at, 0])
        first, size = (n_iots, len(genes) - n_iots) if kind == 2 else (0, n_iots)
        one, other = first + int(size * draws[at, 1]), first + int(size * draws[at, 2])
        if kind == 0:
            genes[one] = int(n_mecs * draws[at, 2])
        elif kind < 3:
            genes[one], genes[other] = genes[other], genes[one]


@lean_kernel
def _fill_totals(servers: Servers, costs: _Costs, members: Ints, total_s: Floats) -> None:
    n_iots, sums = len(costs.link_s), costs.sums
    for at in range(len(members)):
        sum_s = 0.0
        for mec in range(len(sums)):
            sums[mec, 0] = sums[mec, 1] = 0.0
        for iot in range(n_iots):
            mec, band = members[at, iot], members[at, n_iots + iot]
            sum_s += costs.link_s[iot, mec] * costs.factor[iot, band]
            sums[mec, 0] += 1.0
            sums[mec, 1] += costs.rate_per_s[iot]
        for mec in range(len(sums)):
            sum_s += server_cost_s(servers[mec], sums[mec, 0], sums[mec, 1])
        total_s[at] = sum_s
