"""Policies as safetensors files: weights and a card, no code, and nothing but NumPy to play."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from pdd_agent.agents.base import Agent
from thz_bench.policies.algorithms import Actor
from thz_bench.policies.card import PolicyCard
from thz_bench.policies.networks.joint import sets_shares
from thz_bench.policies.networks.layers import NumpyLayers
from thz_gym.envs.blocks import join, size_of, split
from thz_gym.envs.core.description import EnvDescription, describe, describe_for_agent
from thz_gym.envs.core.state import Singles
from thz_gym.envs.nodes import other_nodes
from thz_gym.files.writing import PathLike, replacing
from thz_gym.model.parameters import Parameters
from thz_gym.support.messages import InputError, require_count, warn

SUFFIX = ".safetensors"
_MOST_SAMPLES = 4096
_CARD_KEY = "thz-gym"

Weights = Mapping[str, NDArray[np.floating[Any]]]


class Policy(Agent):
    """A trained network, with Stable-Baselines3's `predict`. It plays its most likely action.

    Args:
        card: How it was trained.
        weights: Its layers by name.
        description: The environment to play, if it is not the one of the training.
        samples: For a policy of `--algo reinforce`: make this many decisions, and play the one
            with the least exact mean delay. A policy that saves power for a reward of your own
            refuses that.

    Examples:
        >>> env = gym.make("THzMEC-Placement-v0")
        >>> policy = thz_bench.load_policy("placement-ppo", env)
        >>> policy.predict(env.reset(seed=0)[0])[0].shape
        (6,)
    """

    def __init__(
        self,
        card: PolicyCard,
        weights: Weights,
        description: EnvDescription | None = None,
        samples: int = 1,
    ) -> None:
        super().__init__(description or card.description)
        self.card, self._weights, algorithm = card, weights, card.trained_by
        self.samples = require_count("samples", samples, _MOST_SAMPLES)
        if samples > 1 and not algorithm.takes_samples:
            raise InputError(
                f"{card.name} makes one decision only. samples is for joint-reinforce."
            )
        self._act, self._net = algorithm.act, NumpyLayers(weights, algorithm.precision)
        has_own_reward = card.variant and "reward" in card.variant.hooks
        if samples > 1 and has_own_reward and sets_shares(self._net):
            raise InputError(
                f"{card.name} chooses its power for a reward of your own, but samples picks by "
                "mean delay, which works against saving power. Leave samples out."
            )
        self._shared = card.network_record

    def __repr__(self) -> str:
        return f"Policy({self.card.name}: {self.card.label}, {self.card.steps:,} steps)"

    def for_env(self, env: Any) -> "Policy":
        """The same weights for the environment `env`. Raises `InputError` unless they fit it.

        It warns if the environment has unequal nodes, and the policy was trained on equal ones.
        """
        self.require_fit(env)
        if self.card.is_blind_to(describe(env).parameters):
            _warn_once_of_nodes(self.card.family)
        return Policy(self.card, self._weights, describe_for_agent(env), self.samples)

    def with_samples(self, samples: int) -> "Policy":
        """The same weights, playing the best of this many `samples`."""
        return Policy(self.card, self._weights, self.description, samples)

    def require_fit(self, env: Any) -> None:
        """Raise `InputError` unless it can play the environment `env`."""
        given, name = describe(env), self.card.name
        if given.base_id != self.env_id:
            raise InputError(f"The policy {name} plays {self.env_id}, not {given.base_id}.")
        if self.card.env_keywords and not given.power_control:
            raise InputError(
                f"The policy {name} chooses each UAV's power, but this environment does not let "
                "it. Make the environment with power_control=True."
            )
        if not self.card.fits(given.parameters):
            raise InputError(
                f"The policy {name} was trained with {_sizes(self.card, self.card.parameters)}, "
                f"but the environment has another size: {_sizes(self.card, given.parameters)}. "
                "Train another."
            )
        if self._shared:
            return
        own = self.description.extra_blocks
        if list(given.extra_blocks.items()) != list(own.items()):
            raise InputError(
                f"The policy {name} was trained with the extra observation blocks {own}, but the "
                f"environment has {given.extra_blocks}."
            )
        plain = (one.without_power_control().with_nodes(False) for one in (given, self.description))
        if len({tuple(one.blocks.items()) for one in plain}) > 1:
            raise InputError(
                f"The policy {name} was trained with another n_groups than the environment has. "
                "Train another."
            )
        if (
            not given.action_space.shape
            and given.action_space != self.card.description.action_space
        ):
            raise InputError(
                f"The policy {name} was trained with the actions {self.action_space}, but the "
                f"environment has {given.action_space}. Train another."
            )

    def act(self, observations: Singles) -> NDArray[Any]:
        if self.action_space.shape == (0,):
            return np.empty((len(observations), 0), np.float32)
        env = self.description
        moves_only = env.power_control and not self.card.power_control
        if moves_only:  # It was trained without the shares, so it neither sees nor sets them.
            env = env.without_power_control()
        if (env := env.with_nodes(self.card.parameters.unequal)) is not self.description:
            seen = split(self.blocks, observations)
            if env.parameters.unequal != self.parameters.unequal:
                seen = other_nodes(self.parameters, seen)
            observations = join(env.blocks, seen)
        actor = Actor(self._net, env, self.card.parameters, self._shared, self.samples)
        actions = np.asarray(self._act(actor, observations))
        return self.at_full_power(actions) if moves_only else actions

    def save(self, path: PathLike) -> None:
        """Write the file that `load_policy` reads, at `path`."""
        # safetensors copies an array's memory as it lies, whatever its strides.
        weights = {name: np.asarray(array, order="C") for name, array in self._weights.items()}
        with replacing(path) as draft:
            draft.write_bytes(save(weights, {_CARD_KEY: self.card.to_text()}))


def read_card(path: Path) -> PolicyCard:
    """A file's card, without its weights."""
    with _opened(path) as stored:
        return _card(stored)


def read_policy(path: Path) -> Policy:
    """A file's policy, tried on one observation."""
    with _opened(path) as stored:
        names = stored.keys()
        if any(stored.get_slice(name).get_dtype() not in ("F16", "F32", "F64") for name in names):
            raise InputError("its weights are not of a floating-point type that NumPy has.")
        weights = {name: stored.get_tensor(name) for name in names}
        policy = Policy(_card(stored), weights)
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise InputError("its weights are not all finite.")
        try:
            action = policy.predict(np.zeros(size_of(policy.blocks)))[0]
        except (KeyError, IndexError, ValueError):  # A weight is missing, or has another shape.
            action = None
        if action is None or action not in policy.action_space:
            raise InputError("its weights do not fit the network that its card names.")
    return policy


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with safe_open(path, "numpy") as stored:
            yield stored
    except SafetensorError:
        raise InputError(
            f"{path} is not a policy file, or is damaged. Give the policy{SUFFIX} that "
            "thz-gym train writes; thz_bench.rl.load_model reads a .zip."
        ) from None
    except InputError as error:
        raise InputError(f"Cannot load {path}: {error}") from None


def _card(stored: Any) -> PolicyCard:
    text = (stored.metadata() or {}).get(_CARD_KEY)
    if text is None:
        raise InputError("thz-gym train did not write it.")
    return PolicyCard.from_text(text)


@cache
def _warn_once_of_nodes(family: str) -> None:
    warn(
        f"The policy {family} was trained on equal nodes, so it cannot see that these servers and "
        "task sizes differ. Train one on unequal nodes, as with --preset unequal. For THzMEC-v0, "
        "joint-reinforce-unequal is shipped."
    )


def _sizes(card: PolicyCard, parameters: Parameters) -> str:
    return ", ".join(f"{name}={size}" for name, size in card.sizes_of(parameters).items())
