"""Trained policies: those that ship in `data/`, and any that `thz-gym train` wrote."""

from functools import cache
from pathlib import Path
from typing import Any

from thz_bench.policies.card import PolicyCard
from thz_bench.policies.portable import SUFFIX, Policy, read_card, read_policy
from thz_gym.files.writing import PathLike
from thz_gym.support.messages import InputError, unknown_name

__all__ = ["DEFAULT_FAMILIES", "Policy", "PolicyCard", "load_policy", "shipped"]

DEFAULT_FAMILIES = {
    "THzMEC-v0": "joint-reinforce",
    "THzMEC-Placement-v0": "placement-ppo",
    "THzMEC-Assign-v0": "assign-maskable-ppo",
    "THzMEC-Mobile-v0": "mobile-ppo",
    "THzMEC-Fleet-v0": "fleet-ppo",
    "THzMEC-Offload-v0": "offload-ppo",
}
_DATA = Path(__file__).parent / "data"


@cache
def shipped() -> tuple[PolicyCard, ...]:
    """The card of every policy in the package.

    Examples:
        >>> "placement-ppo-0" in [card.name for card in thz_bench.policies.shipped()]
        True
    """
    return tuple(read_card(path) for path in sorted(_DATA.glob(f"*{SUFFIX}")))


def curve_path(card: PolicyCard) -> Path:
    """Where a shipped policy has the `curve.json` of its training, if that was kept."""
    return _DATA / f"{card.name}.curve.json"


def load_policy(name_or_path: PathLike, env: Any = None, *, samples: int = 1) -> Policy:
    """A policy with Stable-Baselines3's `predict`. Loading runs no code, and needs no torch.

    Args:
        name_or_path: A shipped policy's name, a family (for its seed 0), an environment's id (for
            its default family), a policy file, or the folder of a training run.
        env: The environment to play. An `InputError` says so if the policy does not fit it.
            A policy with shared weights plays any numbers of IoTs, servers and UAVs.
        samples: For `joint-reinforce`: play the best of this many decisions, by the exact delay.

    Examples:
        >>> env = gym.make("THzMEC-Placement-v0")
        >>> policy = thz_bench.load_policy("placement-ppo", env)
        >>> action, _ = policy.predict(env.reset(seed=0)[0])
    """
    policy = read_policy(_path_of(name_or_path)).with_samples(samples)
    return policy if env is None else policy.for_env(env)


def _path_of(given: PathLike) -> Path:
    names = {card.name: card.name for card in shipped()}
    names |= {card.family: card.name for card in shipped() if card.seed == 0}
    names |= {env_id: f"{family}-0" for env_id, family in DEFAULT_FAMILIES.items()}
    if isinstance(given, str) and given in names:
        return _DATA / f"{names[given]}{SUFFIX}"
    if not isinstance(given, str) and not hasattr(given, "__fspath__"):
        raise InputError(f"load_policy takes a name or a path first, but was given {given!r:.60}.")
    path = Path(given) / f"policy{SUFFIX}" if Path(given).is_dir() else Path(given)
    if path.is_file():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no policy file {path}.")
    raise InputError(unknown_name("policy", given, names))
