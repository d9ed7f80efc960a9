"""PPO for the shared networks of Fleet. Rewards are its only feedback, after any warm start.

Several copies play each episode. So the critic has to learn only how the copies differ, such as
what a fuller battery is worth.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import huber_loss, logsigmoid

from thz_bench.policies.networks import fleet
from thz_bench.policies.networks.fleet_features import Features
from thz_bench.policies.networks.layers import Layers, NumpyLayers, Tensor
from thz_bench.policies.portable import Weights
from thz_bench.policies.settings import FleetSettings
from thz_bench.rl.copies import advantages, against_copies, clipped
from thz_bench.rl.fleet_imitation import imitate
from thz_bench.rl.learner import OwnLearner, Report
from thz_bench.rl.returns import LEAN, learning_envs
from thz_bench.rl.run import Run
from thz_gym.envs.blocks import size_of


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
    """The training environments."""

    def __init__(self, run: Run) -> None:
        self._env = run.description
        s: FleetSettings = run.settings
        self._slots, episodes = s.n_steps, s.episodes
        self.envs = learning_envs(
            run, run.parameters, episodes * s.copies, episodes_per_topology=s.copies, **LEAN
        )
        # Each first episode ends after this rollout, so that later rollouts hold all times.
        ends = np.arange(episodes) * self.envs.batch.horizon // (episodes * self._slots)
        self._first_ends = np.repeat(ends, s.copies)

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
        return rollout, np.array([fleet.values(net, *pair) for pair in inputs])

    def _features(self) -> Features:
        return Features(self._env, self._observations)

    def _play_slot(self, net: Layers, std: float) -> Slot:
        features = self._features()
        own, common = features.for_switching()
        scores, before = fleet.switch_scores(net, own, common).astype(np.float32), features.serving
        switched, leavers = fleet.choose_switches(
            net, scores, features, self.rng.logistic(size=before.shape)
        )
        logits, after = fleet.switch_logits(net, scores, before, leavers), before ^ switched
        flying = features.for_flying(after)
        means, baseline = fleet.mean_moves(net, *flying)
        noise = self.rng.standard_normal(means.shape, np.float32)
        moves = means + std * noise
        self._observations, reward, ended, *_ = self.envs.step(fleet.flat_actions(moves, after))
        return Slot(
            *(own, common, before, leavers, logits, switched),
            *(*flying, after & features.able, noise, moves, baseline),
            *(reward.astype(np.float32), ~ended),
        )


class _Targets(NamedTuple):
    """Each is taken against the mean of its copies."""

    switch: Tensor  # an advantage
    move: Tensor  # an advantage, before the baseline
    value: Tensor


class FleetPPO(OwnLearner):
    """Each UAV's switch and move have their own clipped ratio, and the whole fleet's advantage."""

    settings: FleetSettings

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._rollouts, blocks = Rollouts(run), run.description.blocks
        self.envs = [self._rollouts.envs]
        features = Features(run.description, np.zeros((1, size_of(blocks))))
        inputs = [torch.from_numpy(x) for x in features.for_switching()]
        fleet.switch_scores(self.net, *inputs)
        fleet.mean_moves(self.net, *map(torch.from_numpy, features.for_flying(features.serving)))
        fleet.values(self.net, *inputs)
        self._groups = [self.weights_named(part) for part in fleet.PARTS]
        self._centred = partial(against_copies, copies=self.settings.copies)
        self.optimiser = torch.optim.Adam(self.net.parameters(), foreach=True)

    def warm_up(self, report: Report) -> None:
        if settings := self.run.imitation:
            imitate(self.net, self.run, settings, report)

    def restart(self, seed: int) -> None:
        self._rollouts.restart(seed)

    def weights(self) -> Weights:
        return {name: array for name, array in self.net.arrays().items() if "critic" not in name}

    def update(self, done: float) -> tuple[int, Mapping[str, float]]:
        s = self.settings
        rates = s.learning_rate, s.learning_rate * s.last_rate_share
        self.optimiser.param_groups[0]["lr"], std, entropy_weight = (
            first + done * (last - first) for first, last in (rates, s.move_std, s.entropy_weight)
        )
        played, estimates = self._rollouts.play(NumpyLayers(self.net.arrays(), np.float32), std)
        columns = [*played, *self._targets(played, estimates)]
        groups = [torch.from_numpy(x.reshape(-1, s.copies, *x.shape[2:])) for x in columns]
        for _ in range(s.n_epochs):
            order = torch.from_numpy(self._rollouts.rng.permutation(len(groups[0])))
            for rows in order.tensor_split(s.minibatches):
                batch = [x.index_select(0, rows).flatten(0, 1) for x in groups]
                slot, targets = Slot(*batch[: len(played)]), _Targets(*batch[len(played) :])
                policy_loss, value_loss, entropy = self._losses(slot, targets, std)
                self.optimiser.zero_grad()
                (policy_loss + value_loss - entropy_weight * entropy).backward()
                for group in self._groups:
                    torch.nn.utils.clip_grad_norm_(group, s.max_grad_norm, foreach=True)
                self.optimiser.step()
        losses = {"value_loss": value_loss.item(), "entropy": entropy.item()}
        return played.reward.size, losses | {"mean_reward": float(played.reward.mean())}

    def _targets(self, played: Slot, estimates: Tensor) -> _Targets:
        s, goes_on = self.settings, played.goes_on
        errors = played.reward / s.value_unit + s.gamma * (goes_on * estimates[1:]) - estimates[:-1]
        switch, move = (
            advantages(self._centred(errors), goes_on, s.gamma * decay)
            for decay in (s.switch_lambda, s.move_lambda)
        )
        return _Targets(_scaled(switch), _scaled(move), self._centred(estimates[:-1]) + switch)

    def _losses(self, slot: Slot, targets: _Targets, std: float) -> tuple[Tensor, Tensor, Tensor]:
        """The policy's loss, that of the critic and the baseline, and the switches' entropy."""
        scores = fleet.switch_scores(self.net, slot.own, slot.common)
        logits = fleet.switch_logits(self.net, scores, slot.serving, slot.leavers)
        sign = 2.0 * slot.switched - 1.0
        log_ratios = logsigmoid(sign * logits) - logsigmoid(sign * slot.logits)
        switching = clipped(log_ratios, targets.switch[:, None], self.settings.clip_range)

        features = slot.flying_own, slot.flying_common, slot.vectors
        means, baseline = fleet.mean_moves(self.net, *features)
        log_ratios = 0.5 * (slot.noise.square() - ((slot.moves - means) / std).square()).sum(2)
        gains = _scaled(targets.move - self._centred(slot.baseline))
        flying = clipped(log_ratios, gains[:, None], self.settings.clip_range)

        estimates = self._centred(fleet.values(self.net, slot.own, slot.common))
        baseline_loss = huber_loss(self._centred(baseline), targets.move)
        return (
            -(switching + slot.flies * flying).mean(),
            huber_loss(estimates, targets.value) + self.settings.baseline_weight * baseline_loss,
            (-logsigmoid(-logits) - logits * logits.sigmoid()).mean(),
        )


def _scaled(x: Tensor) -> Tensor:
    return x / (x.std() + 1e-8)
