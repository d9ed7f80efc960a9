"""`--algo hybrid-ppo`: the PPO baseline of the paper's journal version.

From the journal: categorical heads for relay and association, Gaussian ones for position and
power, actor and critic of two hidden layers of 512 with ReLU, and learning rates of 3e-4 and 1e-3.
Our choices: Gaussian keys for the order of sub-bands, the logarithm of the cost as the reward,
and the other `HybridSettings`.
"""

from collections.abc import Mapping

import numpy as np
import torch

from thz_bench.policies.networks.layers import Tensor
from thz_bench.policies.networks.mlp import CATEGORICAL, hybrid_actions, hybrid_layers
from thz_bench.policies.portable import Weights
from thz_bench.policies.settings import HybridSettings
from thz_bench.rl.learner import OwnLearner
from thz_bench.rl.returns import LEAN, learning_envs
from thz_bench.rl.run import Run
from thz_gym.envs.blocks import size_of, split
from thz_gym.envs.joint import action_blocks


class HybridPPO(OwnLearner):
    """An episode is one step, so the advantage is the reward minus the critic's value."""

    settings: HybridSettings

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        s, self._blocks = self.settings, action_blocks(run.parameters)
        self._env = learning_envs(run, run.parameters, s.n_envs, **LEAN)
        self.envs = [self._env]
        seen = torch.zeros(1, size_of(run.description.blocks))
        self._log_probability(outputs := self._actor(seen), outputs)
        self._critic(seen)
        self._groups = [self.weights_named("critic", False), self.weights_named("critic")]
        rates = zip(self._groups, (s.learning_rate, s.critic_learning_rate), strict=True)
        self.optimiser = torch.optim.Adam([{"params": group, "lr": lr} for group, lr in rates])

    def restart(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._observations = self._env.reset(seed=seed)[0]

    def weights(self) -> Weights:
        """In half precision, which keeps a policy file under 1 MB."""
        arrays = self.net.arrays().items()
        return {name: array.astype(np.float16) for name, array in arrays if "actor" in name}

    def update(self, done: float) -> tuple[int, Mapping[str, float]]:  # noqa: ARG002
        s, seen = self.settings, torch.from_numpy(self._observations)
        with torch.no_grad():
            outputs = self._actor(seen)
            drawn = self._draw(outputs)
            before, values = self._log_probability(outputs, drawn)[0], self._critic(seen)
        actions = hybrid_actions(self._env.parameters, drawn.numpy())
        self._observations, rewards, *_ = self._env.step(actions)
        returns = -self.costs(rewards).float()
        advantages = returns - values
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        for _ in range(s.n_epochs):
            for rows in np.array_split(self._rng.permutation(len(seen)), s.minibatches):
                now, entropy = self._log_probability(self._actor(seen[rows]), drawn[rows])
                ratio, gain = (now - before[rows]).clip(max=20).exp(), advantages[rows]
                near = ratio.clip(1 - s.clip_range, 1 + s.clip_range)
                clipped = torch.minimum(ratio * gain, near * gain)
                value_loss = (self._critic(seen[rows]) - returns[rows]).square().mean()
                self.optimiser.zero_grad()
                (value_loss - clipped.mean() - s.ent_coef * entropy).backward()
                for group in self._groups:
                    torch.nn.utils.clip_grad_norm_(group, s.max_grad_norm)
                self.optimiser.step()
        losses = {"value_loss": value_loss.item(), "entropy": entropy.item()}
        return len(seen), losses | {"mean_reward": float(rewards.mean())}

    def _actor(self, seen: Tensor) -> Tensor:
        return hybrid_layers(self.net, "actor", seen, size_of(self._blocks))

    def _critic(self, seen: Tensor) -> Tensor:
        return hybrid_layers(self.net, "critic", seen, 1)[:, 0]

    def _log_std(self, name: str) -> Tensor:
        first = np.full(self._blocks[name], self.settings.log_std_init)
        return self.net.vector(f"log_std_{name}", first)

    def _draw(self, outputs: Tensor) -> Tensor:
        """The highest of logits plus Gumbel noise is a draw from their categorical."""
        drawn = outputs.clone()
        for name, part in split(self._blocks, drawn).items():
            if name in CATEGORICAL:
                part += torch.from_numpy(self._rng.gumbel(size=part.shape)).float()
            else:
                noise = self._rng.standard_normal(part.shape, np.float32)
                part += self._log_std(name).exp() * torch.from_numpy(noise)
        return drawn

    def _log_probability(self, outputs: Tensor, drawn: Tensor) -> tuple[Tensor, Tensor]:
        """(B,) up to a constant, and the categoricals' mean entropy."""
        total, entropy, taken = torch.zeros(len(drawn)), torch.zeros(()), split(self._blocks, drawn)
        for name, part in split(self._blocks, outputs).items():
            if name in CATEGORICAL:
                logs = torch.log_softmax(part, -1)
                terms = logs.gather(-1, taken[name].argmax(-1, keepdim=True))
                entropy = entropy - (logs.exp() * logs).sum((1, 2)).mean()
            else:
                log_std = self._log_std(name)
                terms = -0.5 * ((taken[name] - part) / log_std.exp()).square() - log_std
            total = total + terms.flatten(1).sum(1)
        return total, entropy
