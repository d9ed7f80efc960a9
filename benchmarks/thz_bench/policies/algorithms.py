"""One record per algorithm: its settings, what it trains, and how its policies act. No torch.

A learner in `thz_bench.rl` reads the settings, and a policy's card stores them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thz_bench.policies.networks import NetworkRecord, dispatching, fleet, joint, mlp
from thz_bench.policies.networks.layers import Control, NumpyLayers, Tensor
from thz_bench.policies.settings import (
    DQNSettings,
    FleetImitation,
    FleetSettings,
    HybridSettings,
    Imitation,
    OffloadSettings,
    PPOSettings,
    ReinforceSettings,
    SACSettings,
    Settings,
    TD3Settings,
    WarmStart,
)
from thz_gym.envs.assign.observation import masks_of
from thz_gym.envs.blocks import split
from thz_gym.envs.core.description import EnvDescription
from thz_gym.model.parameters import Parameters

NETWORKS = {"shared": "shared weights", "mlp": "MLP", "stock": "library defaults"}
"""What `--network` takes, and each one's words in a label."""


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
    return fleet.likeliest_actions(actor.net, actor.env, observations)


def _dispatching_mode(actor: Actor, observations: Tensor) -> Tensor:
    assert actor.env.offload is not None
    n_actions = actor.env.offload.n_actions(actor.env.parameters)
    return dispatching.scores(actor.net, actor.blocks_of(observations), n_actions).argmax(1)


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
    warm_start: Imitation | None = None  # None if it has none
    takes_samples: bool = False  # whether its policies can play the best of several decisions
    learns_shares: bool = False  # whether `power_control` gives its network a head for the shares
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
        learns_shares=True,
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
        warm_start=FleetImitation(),
    ),
    "offload-ppo": Algorithm(
        label="PPO",
        described_as="PPO",
        actions=("dispatch",),
        settings=OffloadSettings(),
        learner="offload_ppo:OffloadPPO",
        act=_dispatching_mode,
        networks=("shared",),
        steps=12_000_000,
    ),
}
"""Those that a `NetworkRecord` names, each of which users call `OWN_NAME`."""

OWN_NAME = "ppo"
