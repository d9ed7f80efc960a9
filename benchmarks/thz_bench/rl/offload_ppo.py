"""PPO for the shared network of Offload. Rewards are the only feedback.

Each observation is another IoT's, so a critic of observations cannot tell what a blocked route
will cost its IoT later. This critic reads all queues instead. It is linear in a few sums, and is
fitted by least squares to how the copies of an episode differ. The policy never sees those queues.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from thz_bench.policies.networks.dispatching import scores
from thz_bench.policies.networks.layers import Layers, NumpyLayers, Tensor
from thz_bench.policies.portable import Weights
from thz_bench.policies.settings import OffloadSettings
from thz_bench.rl.copies import advantages, against_copies, clipped
from thz_bench.rl.learner import OwnLearner
from thz_bench.rl.returns import LEAN, learning_envs
from thz_bench.rl.run import Run
from thz_gym.envs.blocks import size_of, split
from thz_gym.envs.offload.env import OffloadBatch
from thz_gym.model.arrays import Floats

_LONGEST, _LONGEST_LINK = 10.0, 2.0  # that the critic tells apart, in the observation's unit
_MEMORY = 0.8  # the weight of earlier rollouts in the critic's fit
_RIDGE = 1e-3
_LARGEST_GAIN = 20.0  # in standard deviations
_SURE = np.log(0.999)  # So likely an action has almost no gradient, and is left out.


class Task(NamedTuple):
    """What B copies saw and did for one task. A rollout has a further axis of T tasks in front."""

    observation: Tensor
    action: Tensor
    log_chance: Tensor
    reward: Tensor  # against its copies
    goes_on: Tensor  # whether the episode does
    sums: Tensor  # (features, B) the critic's inputs before the action, against the copies


def queue_sums(batch: OffloadBatch) -> Floats:
    """(features, B) Sums over all routes, CPUs and servers of their backlogs and their products."""
    own, unit_s = batch.own, batch.conditions.unit_s
    now_s = own.tasks["time_s"][np.arange(len(own.tasks)), batch.state.steps, None]
    route, cpu = (
        ((own.iots[name] - now_s) / unit_s).clip(0, _LONGEST)
        for name in ("route_free_s", "cpu_free_s")
    )
    link = (own.links["link_s"][..., 0] / unit_s).clip(max=_LONGEST_LINK)
    held, rate = (batch.preview()[1] / unit_s).clip(max=_LONGEST), own.iots["recent_per_s"] * unit_s
    routes, cpus, total = rate * route, rate * cpu, held.sum(1)
    pairs = [(routes, x) for x in (route, link, route * link)]
    pairs += [*((cpus, x) for x in (cpu, link, route)), (held, held)]
    products = [np.einsum("bi,bi->b", *pair) for pair in pairs]
    return np.array([*products, routes.sum(1), cpus.sum(1), total, total**2, held.min(1)])


class OffloadPPO(OwnLearner):
    """One pass over each rollout. Its last tasks only complete the returns, and begin the next."""

    settings: OffloadSettings

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        s, self._blocks = self.settings, run.description.blocks
        shared = {"episodes_per_topology": s.copies, **LEAN}
        self.envs = [learning_envs(run, run.parameters, s.episodes * s.copies, **shared)]
        self._n_actions = int(self.envs[0].single_action_space.n)
        self._log_chances(self.net, torch.zeros(1, size_of(self._blocks)))
        self.optimiser = torch.optim.Adam(self.net.parameters(), foreach=True)

    def restart(self, seed: int) -> None:
        self._rng, self._played = np.random.default_rng(seed), list[Task]()
        self._observations = self.envs[0].reset(seed=seed)[0]
        self._critic = np.zeros(len(queue_sums(self.envs[0].batch)))
        self._moments = np.zeros((len(self._critic), 1 + len(self._critic)))

    def weights(self) -> Weights:
        return self.net.arrays()

    def update(self, done: float) -> tuple[int, Mapping[str, float]]:
        s, net = self.settings, NumpyLayers(self.net.arrays(), np.float32)
        new = [self._play(net) for _ in range(s.n_steps + s.look_ahead - len(self._played))]
        rollout = Task(*map(np.array, zip(*self._played, *new, strict=True)))
        self._played = [*self._played, *new][s.n_steps :]
        gains = self._gains(rollout)
        unsure = rollout.log_chance[: s.n_steps] < _SURE
        unsure.flat[: s.minibatches] = True
        observations, actions, before, gains = (
            torch.from_numpy(x[: s.n_steps][unsure]) for x in (*rollout[:3], gains)
        )
        rate = s.learning_rate * max(1 - done, s.last_rate_share)
        self.optimiser.param_groups[0]["lr"] = rate
        for rows in torch.from_numpy(self._rng.permutation(len(gains))).tensor_split(s.minibatches):
            log_chances = self._log_chances(self.net, observations[rows])
            log_ratios = log_chances.gather(1, actions[rows, None])[:, 0] - before[rows]
            entropy = -(log_chances.exp() * log_chances.clip(min=-30)).sum(1).mean()
            objective = clipped(log_ratios, gains[rows], s.clip_range).mean()
            self.optimiser.zero_grad()
            (-objective - s.ent_coef * (1 - done) * entropy).backward()
            torch.nn.utils.clip_grad_norm_(self.net.parameters(), s.max_grad_norm, foreach=True)
            self.optimiser.step()
        return len(new) * len(self._observations), {"entropy": entropy.item()}

    def _log_chances(self, net: Layers, observations: Tensor) -> Tensor:
        return net.log_softmax(scores(net, split(self._blocks, observations), self._n_actions), 1)

    def _play(self, net: Layers) -> Task:
        seen, copies = self._observations, self.settings.copies
        log_chances, sums = self._log_chances(net, seen), queue_sums(self.envs[0].batch)
        actions = (log_chances + self._rng.gumbel(size=log_chances.shape)).argmax(1)
        self._observations, rewards, ended, *_ = self.envs[0].step(actions)
        rewards, sums = against_copies(rewards, copies), against_copies(sums, copies)
        return Task(
            seen, actions, log_chances[np.arange(len(seen)), actions], rewards, ~ended, sums
        )

    def _gains(self, rollout: Task) -> Tensor:
        """(T, B) Scaled advantages of the tasks that are learnt from. This also fits the critic."""
        s, values, goes_on = self.settings, self._critic @ rollout.sums, rollout.goes_on[:-1]
        errors = rollout.reward[:-1] + s.gamma * goes_on * values[1:] - values[:-1]
        gains = advantages(errors, goes_on, s.gamma * s.gae_lambda)[: s.n_steps]
        inputs = np.hstack(rollout.sums[: s.n_steps])
        with_targets = np.vstack([(gains + values[: s.n_steps]).ravel(), inputs])
        self._moments = _MEMORY * self._moments + inputs @ with_targets.T
        ridge = _RIDGE * np.eye(len(inputs))
        self._critic = np.linalg.solve(self._moments[:, 1:] + ridge, self._moments[:, 0])
        deviation = 1.25 * np.abs(gains).mean() + 1e-30  # A blocked link would rule the usual one.
        return (gains / deviation).clip(-_LARGEST_GAIN, _LARGEST_GAIN).astype(np.float32)
