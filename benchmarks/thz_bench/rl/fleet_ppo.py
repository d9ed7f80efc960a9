"""PPO for the shared networks of Fleet. Rewards are the only feedback.

The random shifts change a slot's cost far more than an action does. So several copies play each
episode, and every advantage is taken against the mean of its copies. The critic then has to learn
only how the copies differ, such as what a fuller battery is worth.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.functional import huber_loss, logsigmoid

from thz_bench.policies.networks.fleet import (
    NETWORKS,
    choose_switches,
    fleet_actions,
    mean_moves,
    switch_logits,
    switch_scores,
    values,
)
from thz_bench.policies.networks.fleet_features import Features
from thz_bench.policies.networks.layers import Layers, NumpyLayers, Tensor
from thz_bench.policies.portable import Weights
from thz_bench.rl.learner import OwnLearner, constants_of
from thz_bench.rl.returns import LEAN, learning_envs
from thz_bench.rl.run import Run
from thz_gym.envs.blocks import size_of, split

COPIES = 4
_MOST_EPISODES, _LEAST_ROLLOUTS = 128, 16
_MOST_OBSERVED = 2**18  # numbers in one slot of all copies

_EPOCHS, _MINIBATCHES, _CLIP = 2, 8, 0.2
_SWITCH_LAMBDA, _MOVE_LAMBDA = 0.9, 0.5  # The critic learns with the first.
_VALUE_UNIT, _BASELINE_WEIGHT = 20.0, 0.3
_STANDARDISED_VALUE_UNIT = 0.02  # for a user's reward
# These change in a straight line, from the first update to the last:
_LEARNING_RATE = (2e-3, 5e-5)
_MOVE_STD = (0.2, 0.08)  # as shares of the top speed
_ENTROPY_WEIGHT = (0.04, 0.01)  # of the switches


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


class _Targets(NamedTuple):
    """Each is taken against the mean of its copies."""

    switch: Tensor  # an advantage
    move: Tensor  # an advantage, before the baseline
    value: Tensor


class FleetPPO(OwnLearner):
    """Each UAV's switch and move have their own clipped ratio, and the whole fleet's advantage."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._rollouts, blocks = Rollouts(run), run.description.blocks
        self.envs = [self._rollouts.envs]
        features = Features(run.parameters, split(blocks, np.zeros((1, size_of(blocks)))))
        inputs = [torch.from_numpy(x) for x in features.for_switching()]
        switch_scores(self.net, *inputs)
        mean_moves(self.net, *map(torch.from_numpy, features.for_flying(features.serving)))
        values(self.net, *inputs)
        named = dict(self.net.named_parameters())
        self._groups = [[w for name, w in named.items() if part in name] for part in NETWORKS]
        self.optimiser = torch.optim.Adam(self.net.parameters(), foreach=True)

    def settings(self) -> dict[str, Any]:
        return super().settings() | constants_of(Rollouts.__module__)

    def restart(self, seed: int) -> None:
        self._rollouts.restart(seed)

    def weights(self) -> Weights:
        return {name: array for name, array in self.net.arrays().items() if "critic" not in name}

    def update(self, done: float) -> tuple[int, Mapping[str, float]]:
        self.optimiser.param_groups[0]["lr"], std, entropy_weight = (
            first + done * (last - first)
            for first, last in (_LEARNING_RATE, _MOVE_STD, _ENTROPY_WEIGHT)
        )
        played, estimates = self._rollouts.play(NumpyLayers(self.net.arrays(), np.float32), std)
        columns = [*played, *self._targets(played, estimates)]
        groups = [torch.from_numpy(x.reshape(-1, COPIES, *x.shape[2:])) for x in columns]
        for _ in range(_EPOCHS):
            order = torch.from_numpy(self._rollouts.rng.permutation(len(groups[0])))
            for rows in order.chunk(_MINIBATCHES):
                batch = [x.index_select(0, rows).flatten(0, 1) for x in groups]
                slot, targets = Slot(*batch[: len(played)]), _Targets(*batch[len(played) :])
                policy_loss, value_loss, entropy = self._losses(slot, targets, std)
                self.optimiser.zero_grad()
                (policy_loss + value_loss - entropy_weight * entropy).backward()
                for group in self._groups:
                    torch.nn.utils.clip_grad_norm_(group, 0.5, foreach=True)
                self.optimiser.step()
        losses = {"value_loss": value_loss.item(), "entropy": entropy.item()}
        return played.reward.size, losses | {"mean_reward": float(played.reward.mean())}

    def _targets(self, played: Slot, estimates: Tensor) -> _Targets:
        discount, goes_on = self.run.record.training.discount, played.goes_on
        unit = _STANDARDISED_VALUE_UNIT if self.run.has_own_reward else _VALUE_UNIT
        errors = played.reward / unit + discount * (goes_on * estimates[1:]) - estimates[:-1]
        switch, move = (
            advantages(against_copies(errors), goes_on, discount * decay)
            for decay in (_SWITCH_LAMBDA, _MOVE_LAMBDA)
        )
        return _Targets(_scaled(switch), _scaled(move), against_copies(estimates[:-1]) + switch)

    def _losses(self, slot: Slot, targets: _Targets, std: float) -> tuple[Tensor, Tensor, Tensor]:
        """The policy's loss, that of the critic and the baseline, and the switches' entropy."""
        scores = switch_scores(self.net, slot.own, slot.common)
        logits = switch_logits(self.net, scores, slot.serving, slot.leavers)
        sign = 2.0 * slot.switched - 1.0
        log_ratios = logsigmoid(sign * logits) - logsigmoid(sign * slot.logits)
        switching = _clipped(log_ratios, targets.switch)

        means, baseline = mean_moves(self.net, slot.flying_own, slot.flying_common, slot.vectors)
        log_ratios = 0.5 * (slot.noise.square() - ((slot.moves - means) / std).square()).sum(2)
        flying = _clipped(log_ratios, _scaled(targets.move - against_copies(slot.baseline)))

        estimates = against_copies(values(self.net, slot.own, slot.common))
        baseline_loss = huber_loss(against_copies(baseline), targets.move)
        return (
            -(switching + slot.flies * flying).mean(),
            huber_loss(estimates, targets.value) + _BASELINE_WEIGHT * baseline_loss,
            (-logsigmoid(-logits) - logits * logits.sigmoid()).mean(),
        )


def _scaled(x: Tensor) -> Tensor:
    return x / (x.std() + 1e-8)


def _clipped(log_ratios: Tensor, gains: Tensor) -> Tensor:
    """PPO's objective (B, M), from the fleet's advantages (B,)."""
    ratios, gains = log_ratios.clip(max=2).exp(), gains[:, None]
    return torch.minimum(ratios * gains, ratios.clip(1 - _CLIP, 1 + _CLIP) * gains)
