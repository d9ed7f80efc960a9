"""One record per algorithm: its settings, what it trains, and how its policies act. No torch.

A learner in `thz_bench.rl` reads the settings, and a policy's card stores them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from thz_bench.policies.networks import NetworkRecord, fleet, joint, mlp
from thz_bench.policies.networks.layers import Control, NumpyLayers, Tensor
from thz_gym.envs.assign.observation import masks_of
from thz_gym.envs.blocks import split
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.registration import Training
from thz_gym.model.parameters import Parameters

NETWORKS = {"shared": "shared weights", "mlp": "MLP", "stock": "library defaults"}
"""What `--network` takes, and each one's words in a label."""


class Conditions(NamedTuple):
    """What the tuned settings of a run depend on, beside its algorithm."""

    training: Training  # of the environment
    is_shared: bool  # the network
    is_discrete: bool  # the actions
    warm_start: bool


@dataclass(frozen=True)
class Settings:
    """Those of an algorithm. With the network "stock", the library's defaults take their place."""

    def tuned(self, _given: Conditions) -> Self:
        """Those of one run."""
        return self


@dataclass(frozen=True)
class RolloutSettings(Settings):
    """Of an algorithm that learns from rollouts. The environment's record gives both."""

    gamma: float = Training.discount
    n_steps: int = Training.rollout_steps

    def tuned(self, given: Conditions) -> Self:
        return replace(self, gamma=given.training.discount, n_steps=given.training.rollout_steps)


@dataclass(frozen=True)
class PPOSettings(RolloutSettings):
    """Of PPO and MaskablePPO, under the names that Stable-Baselines3 has for them."""

    most_envs: int = 256
    minibatches: int = 8
    n_epochs: int = 3
    gae_lambda: float = 0.8
    learning_rate: float = 1e-3  # the first
    log_std_init: float = -1.0  # of continuous actions

    def tuned(self, given: Conditions) -> Self:
        usual = super().tuned(given)
        if given.warm_start:  # Explore gently, or the first updates undo the imitation.
            return replace(usual, log_std_init=-3.0, learning_rate=2e-4, n_epochs=1)
        if given.is_shared:
            usual = replace(usual, learning_rate=5e-3 if given.is_discrete else 2e-3)
        return replace(usual, gae_lambda=0.95) if given.is_discrete else usual


@dataclass(frozen=True)
class ReplaySettings(Settings):
    """Of an off-policy algorithm, under the names that Stable-Baselines3 has for them."""

    most_envs: int = 32
    buffer_size: int = 200_000  # this and the next two at most
    batch_size: int = 256
    learning_starts: int = 1024  # steps of random actions, to have something to replay
    train_freq: int = 1
    gamma: float = 0.8
    learning_rate: float = 1e-3  # the first


@dataclass(frozen=True)
class SACSettings(ReplaySettings):
    ent_coef: str = "auto_0.01"


@dataclass(frozen=True)
class TD3Settings(ReplaySettings):
    noise_std: float = 0.2
    net_arch: tuple[int, ...] = (256, 256)


@dataclass(frozen=True)
class DQNSettings(ReplaySettings):
    gamma: float = 0.99
    target_update_interval: int = 4096
    exploration_final_eps: float = 0.02


@dataclass(frozen=True)
class ReinforceSettings(Settings):
    starts: int = 4  # clusterings of each topology
    draws: int = 8  # decisions from each clustering
    choices_per_update: int = 12 * 20 * 4 * 4  # twelve topologies of the paper's size
    learning_rate: float = 0.01  # the first
    first_position_std: float = 0.1  # this and the next in the network's unit of length
    last_position_std: float = 0.05
    band_and_power_std: tuple[float, float] = (0.3, 0.2)
    least_spread: float = 1e-3  # of the costs of one clustering's draws


@dataclass(frozen=True)
class HybridSettings(Settings):
    """The two learning rates are the journal's, and the others are ours."""

    actor_rate: float = 3e-4
    critic_rate: float = 1e-3
    most_episodes: int = 4096
    minibatches: int = 8
    epochs: int = 3
    clip: float = 0.2
    entropy: float = 0.001  # its weight in the loss
    first_log_std: float = -1.0


@dataclass(frozen=True)
class FleetSettings(RolloutSettings):
    copies: int = 4  # of each episode
    most_episodes: int = 128
    least_rollouts: int = 16  # of a run
    most_observed: int = 2**18  # numbers in one slot of all copies
    epochs: int = 2
    minibatches: int = 8
    clip: float = 0.2
    switch_lambda: float = 0.9  # The critic learns with this one.
    move_lambda: float = 0.5
    value_unit: float = 20.0
    standardised_value_unit: float = 0.02  # for a user's reward
    baseline_weight: float = 0.3
    # These change in a straight line, from the first update to the last:
    learning_rate: tuple[float, float] = (2e-3, 5e-5)
    move_std: tuple[float, float] = (0.2, 0.08)  # as shares of the top speed
    entropy_weight: tuple[float, float] = (0.04, 0.01)  # of the switches


@dataclass(frozen=True)
class WarmStart:
    """Imitating `search` before the first step."""

    examples: int = 2000  # Above the paper's size both are fewer, so that it stays in minutes.
    updates: int = 1200
    moves_per_iot: int = 500  # of `search`
    sharpness: float = 4.0  # of the logits of servers and routes
    actions: ClassVar[tuple[str, ...]] = ("decision",)  # each `EnvRecord.action` that it fits
    steps: ClassVar[int] = 50_000  # of the run that follows, by default


class Actor(NamedTuple):
    """Trained weights, and all that they need to play an environment."""

    net: NumpyLayers
    env: EnvDescription
    trained_on: Parameters
    shared: NetworkRecord | None  # None for a fully connected network
    samples: int

    def outputs(self, observations: Tensor, activation: Callable[[Tensor], Tensor]) -> Tensor:
        """Of a network that Stable-Baselines3 trained. Only an MLP takes the `activation`."""
        seen = observations.astype(np.float64)
        if self.shared and self.shared.forward:
            return self.shared.forward(self.net, self.env.parameters, self.blocks_of(seen))[0]
        return mlp.library_layers(self.net, seen, activation)

    def blocks_of(self, observations: Tensor) -> dict[str, Tensor]:
        """The parts of observations, in double precision."""
        return split(self.env.blocks, np.asarray(observations, np.float64))


def _mode(actor: Actor, observations: Tensor) -> Tensor:
    """A Gaussian's mean within the limits of the actions, or the likeliest choice."""
    outputs = actor.outputs(observations, np.tanh)
    is_continuous = actor.env.action_space.shape
    return outputs.clip(-1, 1).astype(np.float32) if is_continuous else outputs.argmax(1)


def _likeliest_allowed(actor: Actor, observations: Tensor) -> Tensor:
    allowed = masks_of(actor.env.blocks, observations)
    return np.where(allowed, actor.outputs(observations, np.tanh), -np.inf).argmax(1)


def _squashed(actor: Actor, observations: Tensor) -> Tensor:
    return np.tanh(actor.outputs(observations, actor.net.relu)).astype(np.float32)


def _greedy(actor: Actor, observations: Tensor) -> Tensor:
    return actor.outputs(observations, actor.net.relu).argmax(1)


def _hybrid_mode(actor: Actor, observations: Tensor) -> Tensor:
    outputs = mlp.hybrid_layers(actor.net, "actor", observations.astype(np.float64), 0)
    return mlp.hybrid_actions(actor.env.parameters, outputs)


def _best_clustering(actor: Actor, observations: Tensor) -> Tensor:
    unit = joint.unit_m(actor.trained_on)
    return joint.best_actions(actor.net, actor.env, unit, observations, actor.samples)


def _fleet_mode(actor: Actor, observations: Tensor) -> Tensor:
    return fleet.likeliest_actions(actor.net, actor.env.parameters, actor.blocks_of(observations))


@dataclass(frozen=True)
class Algorithm:
    """All that training, playing and the leaderboard need to know of an algorithm."""

    label: str
    described_as: str  # in a leaderboard's "Trained by ..."
    actions: tuple[str, ...]  # that it fits: "continuous", "discrete", or an `EnvRecord.action`
    settings: Settings
    learner: str  # "module:class" in the package `rl`, as text so that torch loads only to train
    act: Callable[[Actor, Tensor], Tensor]  # from observations (n, size) to n actions
    networks: tuple[str, ...] = tuple(NETWORKS)  # the default first
    shared_policy: str | None = None  # its class in `rl.shared`, if it is Stable-Baselines3's
    steps: int | None = None  # by default; None for those of the environment's record
    preferred_for: tuple[str, ...] = ()  # the actions for which it is the default algorithm
    warm_start: WarmStart | None = None  # None if it has none
    takes_samples: bool = False  # whether its policies can play the best of several decisions
    precision: type = np.float64  # in which its policies play
    control: Control | None = None  # if its network is its own


ALGORITHMS = {
    "ppo": Algorithm(
        label="PPO",
        described_as="PPO",
        actions=("continuous", "discrete"),
        settings=PPOSettings(),
        learner="recipes:PPOLearner",
        act=_mode,
        shared_policy="SharedPolicy",
        warm_start=WarmStart(),
    ),
    "sac": Algorithm(
        label="SAC",
        described_as="SAC",
        actions=("continuous",),
        settings=SACSettings(),
        learner="recipes:SACLearner",
        act=_squashed,
        networks=("mlp", "stock"),
        steps=100_000,
    ),
    "td3": Algorithm(
        label="TD3",
        described_as="TD3",
        actions=("continuous",),
        settings=TD3Settings(),
        learner="recipes:TD3Learner",
        act=_squashed,
        networks=("mlp", "stock"),
        steps=100_000,
    ),
    "dqn": Algorithm(
        label="DQN",
        described_as="DQN",
        actions=("discrete",),
        settings=DQNSettings(),
        learner="recipes:DQNLearner",
        act=_greedy,
        shared_policy="SharedDQNPolicy",
        steps=300_000,
    ),
    "maskable-ppo": Algorithm(
        label="MaskablePPO",
        described_as="masked PPO",
        actions=("assignment",),
        settings=PPOSettings(),
        learner="recipes:MaskablePPOLearner",
        act=_likeliest_allowed,
        shared_policy="SharedMaskablePolicy",
        preferred_for=("assignment",),
    ),
    "reinforce": Algorithm(
        label="REINFORCE",
        described_as="REINFORCE",
        actions=("decision",),
        settings=ReinforceSettings(),
        learner="reinforce:Reinforce",
        act=_best_clustering,
        networks=("shared",),
        steps=1_000_000,
        takes_samples=True,
        precision=np.float32,  # That of its training, which is faster.
        control=joint.prefer_relays,
    ),
    "hybrid-ppo": Algorithm(
        label="The journal's PPO",
        described_as="the journal paper's PPO",
        actions=("decision",),
        settings=HybridSettings(),
        learner="hybrid_ppo:HybridPPO",
        act=_hybrid_mode,
        networks=("mlp",),
        steps=1_500_000,
    ),
}
"""By the name that `--algo` takes. The command's help reads these keys from this source."""

OWN_ALGORITHMS = {
    "fleet-ppo": Algorithm(
        label="PPO",
        described_as="PPO",
        actions=("fleet",),
        settings=FleetSettings(),
        learner="fleet_ppo:FleetPPO",
        act=_fleet_mode,
        networks=("shared",),
    ),
}
"""Those that a `NetworkRecord` names, each of which users call "ppo"."""
