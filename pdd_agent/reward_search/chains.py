"""Chains of plans that climb side by side, so that one call of the reward scores many children.

Rewards are only compared, or subtracted and set against other such differences. So their scale and
offset do not matter. Of two plans with the same reward, the one of lower cost is the better.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdd_agent.reward_search import moves
from pdd_agent.reward_search.repair import empty_work
from thz_gym.envs.scoring import PlanBatch, Reward, rewards_of
from thz_gym.inner_solver.lookup import lookup_of
from thz_gym.inner_solver.solver import empty_workspace
from thz_gym.model.arrays import Floats, Ints, Plan
from thz_gym.model.scenario import Scenario, arrays_of

_MOVE_SHARES = {
    moves.ROUTE: 0.12,
    moves.SERVER: 0.26,
    moves.BAND: 0.14,
    moves.JUMP: 0.02,
    moves.REPLAN: 0.02,
    moves.MERGE: 0.01,
    moves.TRADE: 0.01,
    moves.NUDGE: 0.12,
    moves.POWER: 0.12,
    moves.SPEND: 0.04,
    moves.SETTLE: 0.10,
    moves.ONWARD: 0.04,
}
_FAR = 0.1  # of the area's side
_MEMORY = 0.8  # of the repairs' record, from one round to the next
_SMALL_LOSS = 0.2  # The unit of temperature is this quantile of what discrete moves lose.


class Scored(NamedTuple):
    """n plans, each array with a batch axis in front."""

    uav_xy_m: Floats
    mec: Ints
    relay: Ints
    band: Ints
    power_w: Floats
    delay_s: Floats  # (n, I)
    cost_s: Floats  # (n,)
    reward: Floats  # (n,) -inf if it is not finite

    @property
    def plans(self) -> Plan:
        """The plans alone."""
        return Plan(*self[:5])

    def plan(self, row: int) -> Plan:
        """A copy of one plan."""
        return Plan._make(array[row].copy() for array in self.plans)

    def take(self, rows: Ints) -> "Scored":
        """A copy of these rows."""
        return Scored._make(array[rows] for array in self)

    def put(self, rows: Ints, source: "Scored", source_rows: Ints) -> None:
        """Overwrite these rows."""
        for target, array in zip(self, source, strict=True):
            target[rows] = array[source_rows]

    def joined(self, other: "Scored") -> "Scored":
        """These rows, and then the other's."""
        return Scored._make(map(np.concatenate, zip(self, other, strict=True)))

    def ranking(self) -> Ints:
        """The rows, the best first."""
        return np.lexsort((self.cost_s, -self.reward))

    def leaders(self, count: int, niche_m: float) -> "Scored":
        """The best rows, but last come those whose UAVs are within `niche_m` of a better row's."""
        order = self.ranking()
        places_m = _places_m(self.uav_xy_m[order])
        crowded = np.isinf(self.reward[order])
        for at in range(len(order)):
            if not crowded[at]:
                apart_m = np.abs(places_m[at + 1 :] - places_m[at]).max(axis=1, initial=0.0)
                crowded[at + 1 :] |= apart_m < niche_m
        return self.take(np.resize(order[np.argsort(crowded, kind="stable")], count))


def _places_m(uav_xy_m: Floats) -> Floats:
    """(n, 2M) Each plan's sorted x and sorted y, so that the UAVs' order does not count."""
    return np.hstack([np.sort(uav_xy_m[..., 0]), np.sort(uav_xy_m[..., 1])])


class Climber:
    """Makes and scores children, and learns which repairs suit the reward."""

    def __init__(self, scenario: Scenario, reward: Reward, rng: np.random.Generator) -> None:
        n_iots = scenario.parameters.n_iots
        self.size = 128 if n_iots <= 60 else 64 if n_iots <= 120 else 32
        """Children in a step. A larger scenario needs more steps, so it gets fewer in each."""
        self._scenario, self._reward, self._rng = scenario, reward, rng
        self._model, self._layout = model, layout = arrays_of(scenario)
        self._batch, self._work = PlanBatch(scenario, self.size), empty_work(model, layout)
        self._lookup, self._inner = lookup_of(model, n_iots), empty_workspace(model, layout)
        self._tried, self._won = np.zeros((2, len(moves.MOVES), moves.REPAIRS))
        self._unit = 0.0

    def scored(self, plans: Sequence[Plan]) -> Scored:
        """Feasible plans with their rewards."""
        batch, origin_m = PlanBatch(self._scenario, len(plans)), self._scenario.origin_m
        for row, plan in enumerate(plans):
            batch.put(row, plan._replace(uav_xy_m=plan.uav_xy_m + origin_m - origin_m))
        return self._score(batch)

    def scattered(self, parents: Scored) -> Scored:
        """For each parent, the best of some children that are planned again from far positions."""
        count, brood = len(parents.reward), self.size // len(parents.reward)
        children = self._children(parents, parents, self._kinds(1, {moves.REPLAN: 1.0})[0])
        moved_m = _places_m(children.uav_xy_m) - _places_m(parents.uav_xy_m).repeat(brood, axis=0)
        far = np.abs(moved_m).max(axis=1, initial=0.0) > _FAR * self._model.area_m
        choice = np.where(far, children.reward, -np.inf).reshape(count, brood).argmax(axis=1)
        return children.take(np.arange(count) * brood + choice)

    def _children(self, parents: Scored, earlier: Scored, kinds: Ints) -> Scored:
        """`size` children, as many of each parent. The next call overwrites them."""
        moves.propose(
            self._model,
            self._layout,
            self._scenario.origin_m,
            parents.plans,
            earlier.plans,
            parents.delay_s,
            kinds,
            self._lookup,
            self._inner,
            self._work,
            self._rng,
            self._batch.plans,
        )
        return self._score(self._batch)

    def _kinds(self, steps: int, shares: dict[int, float]) -> Ints:
        """(steps, size) Random moves, each with a repair that has often won after that move."""
        chance = ((self._won + 0.3) / (self._tried + 10)) ** 2
        chance = 0.85 * chance / chance.sum(axis=1, keepdims=True) + 0.15 / moves.REPAIRS
        chance *= np.array([shares.get(move, 0.0) for move in moves.MOVES])[:, None]
        return self._rng.choice(chance.size, (steps, self.size), p=chance.ravel() / chance.sum())

    def climb(self, chains: Scored, best: Scored, steps: int, heat: float) -> None:
        """Move the chains for one round, and keep in `best` the best plan that each has visited.

        In a step, a chain takes its best child, unless that is worse. A discrete move gets a random
        bonus in proportion to `heat`, so it may be taken although it is worse.
        """
        count, kinds = len(chains.reward), self._kinds(steps, _MOVE_SHARES)
        rows, brood = np.arange(count), self.size // count
        earlier = chains.take(rows)
        discrete = kinds < moves.NUDGE * moves.REPAIRS
        luck = heat * self._rng.exponential(size=kinds.shape) * discrete
        gains, won = np.empty(kinds.shape), []
        for step in range(steps):
            children = self._children(chains, earlier, kinds[step])
            with np.errstate(invalid="ignore", over="ignore"):
                gain = children.reward.reshape(count, brood) - chains.reward[:, None]
                gain[np.isnan(gain)], gains[step] = 0.0, gain.ravel()
                merit = gain + (self._unit * luck[step]).reshape(count, brood) * (gain != 0)
            top, cost_s = merit.max(axis=1), children.cost_s.reshape(count, brood)
            cost_s = cost_s * (1 - 0.01 * luck[step].reshape(count, brood))
            cost_s[merit < top[:, None]] = np.inf
            choice = cost_s.argmin(axis=1)
            moved = np.flatnonzero(
                (top > 0) | ((top == 0) & (cost_s[rows, choice] < chains.cost_s))
            )
            chosen = moved * brood + choice[moved]
            won.append(kinds[step, chosen[gains[step, chosen] > 0]])
            chains.put(moved, children, chosen)
            tied = (chains.reward == best.reward) & (chains.cost_s < best.cost_s)
            better = np.flatnonzero((chains.reward > best.reward) | tied)
            best.put(better, chains, better)
        self._learn(kinds.ravel(), np.concatenate(won), -gains[discrete])

    def _learn(self, tried: Ints, won: Ints, losses: Floats) -> None:
        for record, kinds in ((self._tried, tried), (self._won, won)):
            record *= _MEMORY
            record += np.bincount(kinds, minlength=record.size).reshape(record.shape)
        losses = losses[(losses > 0) & (losses < np.inf)]
        self._unit = float(np.quantile(losses, _SMALL_LOSS)) if len(losses) else 0.0

    def _score(self, batch: PlanBatch) -> Scored:
        rewards, state = rewards_of(self._reward, batch.step(), finite=False), batch.state
        return Scored(
            *batch.plans, state.communication_s + state.computation_s, state.cost_s, rewards
        )
