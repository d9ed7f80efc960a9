"""PPO for the shared networks of Fleet. Rewards are the only feedback."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.functional import huber_loss, logsigmoid

from thz_bench.policies.fleet.features import Features
from thz_bench.policies.fleet.networks import (
    NETWORKS,
    mean_moves,
    switch_logits,
    switch_scores,
    values,
)
from thz_bench.policies.networks.layers import NumpyLayers, Tensor
from thz_bench.policies.portable import Weights
from thz_bench.rl.fleet.rollout import COPIES, Rollouts, Slot, advantages, against_copies
from thz_bench.rl.learner import OwnLearner, constants_of
from thz_bench.rl.run import Run
from thz_gym.envs.blocks import size_of, split

_EPOCHS, _MINIBATCHES, _CLIP = 2, 8, 0.2
_SWITCH_LAMBDA, _MOVE_LAMBDA = 0.9, 0.5  # The critic learns with the first.
_VALUE_UNIT, _BASELINE_WEIGHT = 20.0, 0.3
_STANDARDISED_VALUE_UNIT = 0.02  # for a user's reward
# These change in a straight line, from the first update to the last:
_LEARNING_RATE = (2e-3, 5e-5)
_MOVE_STD = (0.2, 0.08)  # as shares of the top speed
_ENTROPY_WEIGHT = (0.04, 0.01)  # of the switches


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
