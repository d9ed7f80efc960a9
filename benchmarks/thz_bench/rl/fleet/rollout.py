"""Copies of each Fleet episode, played with exploration, and their advantages.

The random shifts change a slot's cost far more than an action does. So several copies play each
episode, and every advantage is taken against the mean of its copies. The critic then has to learn
only how the copies differ, such as what a fuller battery is worth.
"""

from typing import NamedTuple

import numpy as np

from thz_bench.policies.fleet.features import Features
from thz_bench.policies.fleet.networks import (
    choose_switches,
    fleet_actions,
    mean_moves,
    switch_logits,
    switch_scores,
    values,
)
from thz_bench.policies.networks.layers import Layers, Tensor
from thz_bench.rl.returns import LEAN, learning_envs
from thz_bench.rl.run import Run
from thz_gym.envs.blocks import size_of, split

COPIES = 4
_MOST_EPISODES, _LEAST_ROLLOUTS = 128, 16
_MOST_OBSERVED = 2**18  # numbers in one slot of all copies


class Slot(NamedTuple):
    """What B copies saw and drew in one slot. A rollout has a further axis of T slots in front."""

    own: Tensor  # and `common`, from `Features.for_switching`
    common: Tensor
    serving: Tensor  # (B, M) before the switches
    leavers: Tensor  # (B, 1)
    logits: Tensor  # (B, M)
    switched: Tensor  # (B, M)
    flying_own: Tensor  # and the next two, from `Features.for_flying`
    flying_common: Tensor
    vectors: Tensor
    flies: Tensor  # (B, M) whether the move is played
    noise: Tensor  # (B, M, 2) standard normal
    moves: Tensor  # (B, M, 2)
    baseline: Tensor  # (B,)
    reward: Tensor  # (B,)
    goes_on: Tensor  # (B,) whether the episode does


class Rollouts:
    """The training environments. There are fewer where they are large or the run is short."""

    def __init__(self, run: Run) -> None:
        self._p, self._blocks = run.parameters, run.description.blocks
        self._slots = run.record.training.rollout_steps
        short = (run.steps or 0) // (_LEAST_ROLLOUTS * self._slots)
        fitting = min(short, _MOST_OBSERVED // size_of(self._blocks)) // COPIES
        episodes = min(max(fitting, 1), _MOST_EPISODES)
        self.envs = learning_envs(
            run, self._p, episodes * COPIES, episodes_per_topology=COPIES, **LEAN
        )
        # Each first episode ends after this rollout, so that later rollouts hold all times.
        ends = np.arange(episodes) * self.envs.batch.horizon // (episodes * self._slots)
        self._first_ends = np.repeat(ends, COPIES)

    def restart(self, seed: int) -> None:
        """Seed the episodes and the exploration."""
        self.rng, self._count = np.random.default_rng(seed), 0
        self._observations = self.envs.reset(seed=seed)[0]

    def play(self, net: Layers, std: float) -> tuple[Slot, Tensor]:
        """T slots, and the critic's values (T + 1, B). `std` is that of the noise in the moves."""
        slots = [self._play_slot(net, std) for _ in range(self._slots)]
        inputs = [*((slot.own, slot.common) for slot in slots), self._features().for_switching()]
        self._count += 1
        if (ending := self._first_ends == self._count).any():
            self._observations = self.envs.reset(options={"reset_mask": ending})[0]
        rollout = Slot(*map(np.array, zip(*slots, strict=True)))
        return rollout, np.array([values(net, *pair) for pair in inputs])

    def _features(self) -> Features:
        return Features(self._p, split(self._blocks, self._observations))

    def _play_slot(self, net: Layers, std: float) -> Slot:
        features = self._features()
        own, common = features.for_switching()
        scores, before = switch_scores(net, own, common).astype(np.float32), features.serving
        switched, leavers = choose_switches(
            net, scores, features, self.rng.logistic(size=before.shape)
        )
        logits, after = switch_logits(net, scores, before, leavers), before ^ switched
        flying = features.for_flying(after)
        means, baseline = mean_moves(net, *flying)
        noise = self.rng.standard_normal(means.shape, np.float32)
        moves = means + std * noise
        self._observations, reward, ended, *_ = self.envs.step(fleet_actions(moves, after))
        return Slot(
            *(own, common, before, leavers, logits, switched),
            *(*flying, after & features.able, noise, moves, baseline),
            *(reward.astype(np.float32), ~ended),
        )


def advantages(errors: Tensor, goes_on: Tensor, decay: float) -> Tensor:
    """(T, B): discounted sums of the TD errors (T, B), which stop where an episode ends."""
    sums = errors.copy()
    for slot in range(len(errors) - 2, -1, -1):
        sums[slot] += decay * goes_on[slot] * sums[slot + 1]
    return sums


def against_copies(x: Tensor) -> Tensor:
    """Each entry minus the mean of its copies, which are neighbours on the last axis."""
    groups = x.reshape(-1, COPIES)
    return (groups - groups.mean(1)[:, None]).reshape(x.shape)
