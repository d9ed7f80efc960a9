"""From a model that `train` made to the portable policy that plays the same."""

from typing import Any

from torch import nn

from thz_bench.policies.card import PolicyCard
from thz_bench.policies.portable import Policy
from thz_bench.rl.shared import SharedNetwork


def portable(model: Any, card: PolicyCard) -> Policy:
    """A copy of the layers that choose the action."""
    if card.algorithm.endswith("ppo"):
        body = model.policy.mlp_extractor
        parts = [body] if card.network == "shared" else [body.policy_net, model.policy.action_net]
    elif card.algorithm == "dqn":
        parts = [model.q_net.q_net]
    else:
        parts = (
            [model.actor.latent_pi, model.actor.mu] if card.algorithm == "sac" else [model.actor]
        )
    if isinstance(parts[0], SharedNetwork):
        layers: nn.Module = parts[0].layers
    else:
        layers = nn.ModuleList(m for part in parts for m in part.modules() if type(m) is nn.Linear)
    return Policy(card, {name: w.numpy().copy() for name, w in layers.state_dict().items()})
