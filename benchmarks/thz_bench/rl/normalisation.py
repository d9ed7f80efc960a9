"""Finding the `VecNormalize` statistics that a saved model was trained with.

A model does not name its statistics, but it stores the last observations that it was given.
Those show whether they were normalised, and by which statistics.
"""

import copy
import logging
import pickle
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from sb3_contrib import ARS
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from thz_gym.support.messages import InputError, warn

_FILE = "vecnormalize.pkl"
_CLIPPED_SHARE = 0.15  # A limit of 1 clips a third of normal values. Masks change fewer.
_ENOUGH_VALUES = 60  # With fewer, another model's statistics can match by chance.


class Normalisation(NamedTuple):
    """The statistics to apply, if any, and what a leaderboard should say about them."""

    normaliser: VecNormalize | None = None
    note: str = ""


def find_normalisation(path: Path, model: Any) -> Normalisation:
    """Choose among the statistics near a model's file, and log the choice.

    Raises `InputError` if the model was trained on normalised observations, and no file is its own.
    """
    found = {file: _read(file) for file in _candidates(path) if file.is_file()}
    fitting = {
        file: stored for file, stored in found.items() if stored and _same_shape(stored, model)
    }
    normalised = was_normalised(model)
    for file, stored in fitting.items():
        if not stored.norm_obs:  # Only rewards were normalised.
            if not normalised and (
                _is_meant_for(path, model, file, stored) or _gave_last_observations(stored, model)
            ):
                return Normalisation()
        elif _gave_last_observations(stored, model):
            logging.getLogger("thz_gym").warning("%s is played with the statistics %s.", path, file)
            return Normalisation(stored, f"observations normalised by {file.name}")
    for file, stored in fitting.items() if normalised is not False else ():
        if stored.norm_obs and _is_meant_for(path, model, file, stored):
            warn(
                f"{path} is played with the statistics {file}, but they could not be confirmed as "
                "its own. Save both files at the same point of the training."
            )
            return Normalisation(stored, f"observations normalised by {file.name} (unconfirmed)")
    own = path.with_suffix(f".{_FILE}")
    if normalised:
        others = "".join(f" {file} is of another model, or another step." for file in found)
        raise InputError(
            f"{path} was trained on observations that VecNormalize had scaled, but its statistics "
            f'are missing.{others} Save them with env.save("{own}"), or give them that name. If '
            "another wrapper stood outside VecNormalize, bench needs :wrappers=module:function."
        )
    for file in found:
        warn(f"{file} is not applied, because nothing shows that {path} was trained with it.")
    if normalised is None and model._last_original_obs is not None:
        warn(
            f"{path} may have been trained under VecNormalize, but is played without it. That is "
            f"right only if observations were not normalised. Save the statistics as {own}."
        )
        return Normalisation(None, "no VecNormalize statistics applied")
    return Normalisation()


def left_its_space(model: Any) -> bool:
    """Whether a wrapper other than `VecNormalize` moved observations out of the stated space."""
    seen = model._last_obs if model._last_original_obs is None else model._last_original_obs
    return seen is not None and not _within(model.observation_space, seen)


def _candidates(path: Path) -> list[Path]:
    """Our name for the file, `CheckpointCallback`'s, the usual one, and RL Zoo's."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    files = [path.with_suffix(f".{_FILE}")]
    files += [path.with_name(f"{checkpoint}.pkl")] * (checkpoint != path.stem)
    files += [path.with_name(_FILE), path.parent / path.stem / _FILE]
    return list(dict.fromkeys([*files, *sorted(path.parent.glob(f"THzMEC*-v[0-9]/{_FILE}"))]))


def _is_meant_for(path: Path, model: Any, file: Path, stored: VecNormalize) -> bool:
    """Whether something other than the last observations ties these statistics to the model."""
    if file.name != _FILE:
        return True
    if isinstance(model, ARS):  # It keeps only its first observations.
        return file.parent != path.parent or round(stored.ret_rms.count) == model.num_timesteps
    # RL Zoo keeps one file of statistics, the last, for all the models of a run.
    return file.parent != path.parent and bool(re.match(r"best_model$|rl_model_\d", path.stem))


def _read(file: Path) -> VecNormalize | None:
    try:
        stored = pickle.loads(file.read_bytes())
    except Exception as error:  # A damaged pickle can raise anything.
        warn(f"{file} is damaged ({type(error).__name__}: {error}).")
        return None
    return stored if isinstance(stored, VecNormalize) else None


def _same_shape(stored: VecNormalize, model: Any) -> bool:
    return bool(_shape(stored.observation_space) == _shape(model.observation_space))


def _shape(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: part.shape for key, part in space.items()}
    return space.shape


def _parts(values: Any) -> dict[str, Any]:
    """The parts of a `Dict` observation, space or statistic by key. Any other is one part."""
    return dict(values.items()) if hasattr(values, "items") else {"": values}


def _flat(observations: Any) -> Any:
    return np.concatenate([np.ravel(part) for _, part in sorted(_parts(observations).items())])


def _within(space: Any, observations: Any) -> bool:
    boxes = {key: part for key, part in _parts(space).items() if isinstance(part, spaces.Box)}
    return all(
        values.shape[1:] == box.shape and ((box.low <= values) & (values <= box.high)).all()
        for key, values in _parts(observations).items()
        if (box := boxes.get(key)) is not None
    )


def was_normalised(model: Any) -> bool | None:
    """Whether `VecNormalize` changed the model's observations, or None if they do not show it.

    On-policy algorithms store original observations only under `VecNormalize`, from their last
    reset. Off-policy ones always do: without `VecNormalize`, those of the step before the last.
    """
    last, original = model._last_obs, model._last_original_obs
    off_policy = isinstance(model, OffPolicyAlgorithm)
    if last is None:
        return None
    if original is None or np.array_equal(_flat(last), _flat(original)):
        return False
    if isinstance(model, ARS):
        return True
    space, size = model.observation_space, np.abs(_flat(last))
    if not _within(space, last):
        return True if _within(space, original) or len(_flat(original)) != len(size) else None
    at_limit = np.mean(size == size.max()) - np.mean(np.abs(_flat(original)) == size.max())
    return False if off_policy and at_limit < _CLIPPED_SHARE and size.max() <= 1 else None


def _gave_last_observations(stored: VecNormalize, model: Any) -> bool:
    """Whether these statistics give the model's last observations, bit for bit.

    Off-policy models store the originals, and so do statistics saved at the same step. Otherwise
    the nearest float32 values stand in for them. Other statistics then miss about one varying value
    in five, since not every value has an exact original.
    """
    last = model._last_obs
    if last is None or model._last_original_obs is None:
        return False
    wanted, earlier = _flat(last), _one_step_earlier(stored) if stored.norm_obs else stored
    unclipped = np.abs(wanted) != stored.clip_obs
    trials = [(stored, getattr(stored, "old_obs", None))]
    if isinstance(model, OffPolicyAlgorithm | ARS):
        trials += [(one, model._last_original_obs) for one in (stored, earlier)]
    elif stored.norm_obs and unclipped.sum() >= _ENOUGH_VALUES:
        trials += [(one, _single_precision(one.unnormalize_obs(last))) for one in (stored, earlier)]
    return any(
        np.array_equal(_flat(one.normalize_obs(original))[unclipped], wanted[unclipped])
        for one, original in trials
        if original is not None and _flat(original).shape == wanted.shape
    )


def _single_precision(observations: Any) -> Any:
    if isinstance(observations, dict):
        return {key: np.asarray(part, np.float32) for key, part in observations.items()}
    return np.asarray(observations, np.float32)


def _one_step_earlier(stored: VecNormalize) -> VecNormalize:
    """The statistics without their last batch. A model saved by a callback has not yet seen it."""
    earlier = object.__new__(type(stored))  # Without an environment, `copy` cannot take it.
    vars(earlier).update(vars(stored), obs_rms=copy.deepcopy(stored.obs_rms))
    batches = _parts(getattr(stored, "old_obs", {}))
    for key, moments in _parts(earlier.obs_rms).items():
        if key in batches and moments.count > len(batch := batches[key]):
            moments.update_from_moments(batch.mean(axis=0), batch.var(axis=0), -len(batch))
            moments.var = np.maximum(moments.var, 0.0)
    return earlier
