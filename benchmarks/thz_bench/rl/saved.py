"""Loading a Stable-Baselines3 `.zip`. It holds pickles, so loading it runs its author's code."""

import json
import math
import pkgutil
import zipfile
import zlib
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from thz_bench.extras import require_extra
from thz_bench.policies.card import PolicyCard
from thz_gym.envs.assign.observation import ALLOWED, CHOICE_FEATURES, masks_of
from thz_gym.envs.blocks import Blocks
from thz_gym.files.documents import parse_json
from thz_gym.files.writing import PathLike
from thz_gym.support.messages import InputError, warn

HISTORY = "thz_gym_run"
"""The attribute in which a model that `train` made keeps its card and curve, as JSON."""

# A file does not name its algorithm. Each one here has its class, and the attributes that it saves
# but no later one does. DDPG is saved as a TD3.
_LIBRARY_ALGORITHMS = {
    "ars": ("sb3_contrib:ARS", {"n_delta"}),
    "qr-dqn": ("sb3_contrib:QRDQN", {"exploration_fraction", "n_quantiles"}),
    "dqn": ("stable_baselines3:DQN", {"exploration_fraction"}),
    "tqc": ("sb3_contrib:TQC", {"top_quantiles_to_drop_per_net"}),
    "crossq": ("sb3_contrib:CrossQ", {"target_entropy", "policy_delay"}),
    "sac": ("stable_baselines3:SAC", {"target_entropy"}),
    "td3": ("stable_baselines3:TD3", {"policy_delay"}),
    "trpo": ("sb3_contrib:TRPO", {"cg_max_steps"}),
    "recurrent-ppo": ("sb3_contrib:RecurrentPPO", {"clip_range", "recurrent"}),
    "maskable-ppo": ("sb3_contrib:MaskablePPO", {"clip_range", "maskable"}),
    "ppo": ("stable_baselines3:PPO", {"clip_range"}),
    "a2c": ("stable_baselines3:A2C", {"gae_lambda"}),
}
_DAMAGED_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, ValueError)


class SavedModel:
    """A model with the observation scaling that it was trained with.

    Attributes:
        model: The Stable-Baselines3 model.
        algorithm: Its name in lower case, like "ppo" or "qr-dqn".
        normaliser: The `VecNormalize` that `predict` applies, or None.
        note: What a leaderboard says about that.
        card: Its `PolicyCard` if `train` made it, or None. So is `env_id`.
    """

    def __init__(self, model: Any, algorithm: str, normaliser: Any = None, note: str = "") -> None:
        self.model, self.algorithm, self.normaliser, self.note = model, algorithm, normaliser, note
        self.num_timesteps: int = model.num_timesteps
        self.observation_space, self.action_space = model.observation_space, model.action_space
        history = history_of(model)
        self.card = PolicyCard.from_text(history["card"]) if history else None
        self.env_id = self.card.env_id if self.card else None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> Any:
        """The model's `predict`. For MaskablePPO, masks left out are read from the observation.

        RecurrentPPO needs the `state` that the episode's previous call returned.
        """
        masks = {}
        if self.algorithm == "maskable-ppo":
            given = action_masks is not None
            masks["action_masks"] = action_masks if given else self._masks(observation)
        if self.normaliser is not None:
            observation = self.normaliser.normalize_obs(observation)
        return self.model.predict(observation, state, episode_start, deterministic, **masks)

    def _masks(self, observation: Any) -> Any:
        if self.card is not None:
            return masks_of(self._blocks, np.asarray(observation))
        shape = (self.action_space.n, CHOICE_FEATURES)  # Assign's own observation ends with these.
        is_flat = self.observation_space.shape
        flat = np.asarray(observation)[..., -math.prod(shape) :] if is_flat else None
        if flat is None or not np.isin(flat[..., ALLOWED::CHOICE_FEATURES], (0, 1)).all():
            raise InputError(
                "This is not Assign's own observation, so give predict the action_masks."
            )
        return masks_of({"choices": shape}, flat)

    @cached_property
    def _blocks(self) -> Blocks:
        assert self.card is not None
        return self.card.description.blocks


def load_model(path: PathLike) -> SavedModel:
    """A model of any algorithm of Stable-Baselines3 or sb3-contrib, ready to play.

    If it was trained under `VecNormalize`, its own statistics are found and applied.

    Args:
        path: The model's file, with or without ".zip".

    Raises:
        InputError: The file is no such model, or the statistics that it needs are missing.

    Examples:
        >>> from stable_baselines3 import A2C
        >>> env = gym.make("THzMEC-Placement-v0")
        >>> A2C("MlpPolicy", env).save("mine.zip")
        >>> action, state = thz_bench.rl.load_model("mine.zip").predict(env.reset(seed=0)[0])
    """
    require_extra("rl", "Loading a Stable-Baselines3 model")
    from thz_bench.rl.normalisation import find_normalisation

    path = Path(path)
    if not path.is_file() and Path(f"{path}.zip").is_file():
        path = Path(f"{path}.zip")
    model, algorithm = read_model(path)
    try:
        found = find_normalisation(path, model)
    except InputError as error:
        raise InputError(f"{error}{_unread_pickles(path, str(error))}") from None
    if found.note and found.normaliser is None and (hint := _unread_pickles(path)):
        warn(hint.strip())
    return SavedModel(model, algorithm, *found)


def _unread_pickles(path: Path, named: str = "") -> str:
    """A hint at files that may be a model's statistics. Reading one would run its code."""
    files = [file for file in sorted(path.parent.glob("*.p*kl*")) if str(file) not in named]
    if not (names := ", ".join(file.name for file in files[:5])):
        return ""
    return (
        f" Beside the model: {names}. If that holds its statistics, rename it to "
        f"{path.stem}.vecnormalize.pkl."
    )


def read_model(path: Path, env: Any = None) -> tuple[Any, str]:
    """The bare model, ready to train on `env`, and its algorithm."""
    saved = _saved_attributes(path)
    fitting = (name for name, (_, marks) in _LIBRARY_ALGORITHMS.items() if marks <= saved)
    if (algorithm := next(fitting, None)) is None:
        raise InputError(f"{path} holds none of the algorithms {', '.join(_LIBRARY_ALGORITHMS)}.")
    kind = pkgutil.resolve_name(_LIBRARY_ALGORITHMS[algorithm][0])
    # A model that will only play needs no room for a million transitions.
    lean: dict[str, Any] = {
        "buffer_size": 1,
        "replay_buffer_class": None,
        "replay_buffer_kwargs": {},
    }
    try:
        return kind.load(path, env, device="cpu", custom_objects=None if env else lean), algorithm
    except Exception as error:  # Unpickling runs the file's own code, which can raise anything.
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(
            f"{kind.__name__} cannot load {path} ({cause:.300}). The file is damaged, or needs the "
            "modules and versions that it was saved with."
        ) from error


def history_of(model: Any) -> Any:
    """What `train` keeps in a model, or None for another's."""
    history = parse_json("The model's training record", str(getattr(model, HISTORY, "null")))
    if history is None or (isinstance(history, dict) and isinstance(history.get("card"), str)):
        return history
    raise InputError("The model's training record is damaged. Train it again.")


def _saved_attributes(path: Path) -> set[str]:
    """Their names, and "maskable" or "recurrent" if its policy or rollout buffer is such."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data")) if archive.testzip() is None else None
    except _DAMAGED_ZIP:
        data = None
    if not (isinstance(data, dict) and isinstance(data.get("policy_class"), dict)):
        raise InputError(f"{path} is not a Stable-Baselines3 model, or is damaged.")
    classes = f"{data['policy_class'].get('__module__')} {data.get('rollout_buffer_class')}"
    return {*data, *(word for word in ("maskable", "recurrent") if word in classes)}
