"""Saved models as entries: loading one under its wrappers, and checking its environment."""

import sys
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from thz_bench.policies import Policy, PolicyCard, load_policy
from thz_bench.policies.portable import SUFFIX
from thz_bench.problems.playing import reset_options
from thz_bench.rl.saved import SavedModel, load_model, read_model
from thz_bench.runner import callables
from thz_bench.runner.entry import SAMPLES, WRAPPERS, Entry
from thz_bench.suites import Case
from thz_gym.envs.registration import BUILT_IN_IDS, record_of
from thz_gym.support.messages import InputError, require_flag, warn

POWER_CONTROL = "power_control"
"""An entry's option: make its environment with `power_control=True`."""

_WRAPPERS_FIX = (
    f"If it was trained under wrappers, enter it as MODEL.zip@ENV_ID:{WRAPPERS}=module:function, "
    "where function(env) returns env under those wrappers (see docs/reference/entries.md)."
)


def env_keywords(entry: Entry, card: PolicyCard | None = None) -> dict[str, Any]:
    """Those of `gym.make` that an entry asks for, by its option or else by its policy's card."""
    if POWER_CONTROL not in entry.options:
        return card.env_keywords if card else {}
    require_flag(POWER_CONTROL, entry.options[POWER_CONTROL])
    return {POWER_CONTROL: True} if entry.options[POWER_CONTROL] else {}


def wrapped_env(env_id: str, case: Case, target: str, **keywords: Any) -> gym.Env[Any, Any]:
    """What the user's function `target` makes of a case's environment, with statistics frozen."""
    from stable_baselines3.common.vec_env import VecEnv

    wrap = callables.find(target)  # Its module may also register the environment.
    inner = _OneCase(case.kind.make_env(env_id, case.instance, **keywords), case)
    env = wrap(inner)
    if isinstance(env, VecEnv) and env.num_envs == 1:
        env = _SingleOfVecEnv(env)
    if not any(layer is inner for layer in _layers(env)):
        raise InputError(
            f"{target} gave {env!r:.60}. It must return the environment that it is given, under "
            "Gymnasium's wrappers or in a DummyVecEnv of one."
        )
    for layer in normalisers_of(env):
        layer.training = layer.update_running_mean = False
        if not any(np.any(mean) for mean, _ in moments_of(layer)):
            raise InputError(
                f"The {type(layer).__name__} of {target} has no statistics. Restore those of the "
                "training: set its obs_rms, or use VecNormalize.load."
            )
    return env  # type: ignore[no-any-return]


def normalisers_of(env: Any) -> list[Any]:
    """The wrappers that normalise observations by running statistics."""
    own = [layer for layer in _layers(env) if "obs_rms" in getattr(layer, "__dict__", ())]
    return [layer for layer in own if vars(layer).get("norm_obs", True)]


def moments_of(normaliser: Any) -> list[tuple[Any, Any]]:
    """The mean and the variance of each part of the observation."""
    running = normaliser.obs_rms
    return [(x.mean, x.var) for x in (running.values() if isinstance(running, dict) else [running])]


def _layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper inward."""
    while env is not None:
        yield env
        held = getattr(env, "__dict__", {})
        env = held.get("venv") or held.get("env") or held.get("envs", [None])[0]


class _OneCase(gym.Wrapper[Any, Any, Any, Any]):
    """Starts every episode on the case, even under a wrapper that drops the options of `reset`."""

    def __init__(self, env: gym.Env[Any, Any], case: Case) -> None:
        super().__init__(env)
        self._options = reset_options(case)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:  # noqa: ARG002
        return self.env.reset(seed=seed, options=self._options)


class _SingleOfVecEnv(gym.Env[Any, Any]):
    """A Stable-Baselines3 `VecEnv` of one environment, behind Gymnasium's interface."""

    def __init__(self, venv: Any) -> None:
        self.venv = venv
        self.observation_space, self.action_space = venv.observation_space, venv.action_space
        if venv.has_attr("action_masks"):
            self.action_masks = lambda: venv.env_method("action_masks")[0]

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:  # noqa: ARG002
        self.venv.seed(seed)
        return _first(self.venv.reset()), {}

    def step(self, action: Any) -> Any:
        observations, rewards, dones, infos = self.venv.step(np.asarray(action)[None])
        return _first(observations), rewards[0], dones[0], False, infos[0]


def _first(observations: Any) -> Any:
    if isinstance(observations, dict):
        return {key: part[0] for key, part in observations.items()}
    return observations[0]


class LoadedModel(NamedTuple):
    """A saved model, ready to play one case."""

    policy: Any
    env: gym.Env[Any, Any]
    content: bytes  # all that decides its actions: weights, statistics and the wrappers' file


def load_entry(entry: Entry, case: Case) -> LoadedModel:
    """An entry's model, in its environment. Raises `InputError` unless it was trained for that."""
    bare, wrappers = _remembered(_read_bare, entry.target), entry.options.get(WRAPPERS)
    if SAMPLES in entry.options:
        bare = load_policy(Path(entry.target), samples=entry.options[SAMPLES])
    if (env_id := entry.env_id or bare.env_id) is None:
        raise InputError(f"Name the model's environment: {entry.target}@ENV_ID.")
    variant = bare.card and bare.card.variant
    if (
        variant
        and variant.shapes
        and env_id == bare.env_id
        and (env_id in BUILT_IN_IDS or not entry.env_id)
    ):
        raise InputError(
            f"It was trained on {variant.env_id}, which only your code can make. Name the file "
            f"that registers it: {entry.target}@my_file:{variant.env_id}."
        )
    keywords = env_keywords(entry, bare.card)
    env = (
        wrapped_env(env_id, case, wrappers, **keywords)
        if wrappers
        else case.kind.make_env(env_id, case.instance, **keywords)
    )
    if isinstance(bare, Policy):
        bare = bare.for_env(env)
    if wrappers or not (isinstance(bare, Policy) and record_of(env_id).is_bare):
        require_spaces(bare, env, env_id, wrapped=bool(wrappers))
    content = [callables.fingerprint_of_file(wrappers).encode()] if wrappers else []
    normalisers = normalisers_of(env)
    if not isinstance(bare, SavedModel):
        return LoadedModel(bare, env, b"".join([_remembered(_read_bytes, entry.target), *content]))
    from stable_baselines3.common.vec_env import VecNormalize

    in_wrappers = any(isinstance(normaliser, VecNormalize) for normaliser in normalisers)
    saved = bare if in_wrappers else _remembered(load_model, entry.target)
    normalisers += [saved.normaliser] if saved.normaliser else []
    content += [x.tobytes() for one in normalisers for pair in moments_of(one) for x in pair]
    weights = saved.model.policy.parameters_to_vector().tobytes()  # A zip also holds dates.
    return LoadedModel(saved, env, b"".join([weights, *content]))


def require_spaces(agent: Any, env: gym.Env[Any, Any], env_id: str, wrapped: bool = False) -> None:
    """Raise `InputError` if an agent was trained on other observations or actions than `env` has.

    A Stable-Baselines3 model records its spaces exactly. Other agents may state loose bounds, so
    for them only another size is an error.
    """
    model = agent.model if isinstance(agent, SavedModel) else agent
    library = sys.modules.get("stable_baselines3.common.base_class")
    exact = library is not None and isinstance(model, library.BaseAlgorithm)
    for name in ("observation_space", "action_space"):
        ours, theirs = getattr(env, name), getattr(agent, name, None)
        if theirs is None or theirs == ours:
            continue
        if _size(theirs) != _size(ours):
            raise InputError(
                f"Its {name} is {_size(theirs)}, but {env_id} on this suite has {_size(ours)}. "
                f"Name the environment and the suite that it was trained for. {_fix(agent, env)}"
            )
        difference = f"{name} is {_brief(theirs)}, but {env_id} here has {_brief(ours)}."
        if exact:
            raise InputError(f"Its {difference} {_WRAPPERS_FIX}")
        warn(f"An entry's {difference} It is played without wrappers.")
    if exact:
        _require_observations(agent, model, wrapped)


def _fix(agent: Any, env: gym.Env[Any, Any]) -> str:
    """For an agent of another size. Power control makes three entries of every two in an action."""
    theirs, ours = (getattr(getattr(x, "action_space", None), "shape", None) for x in (agent, env))
    if theirs and ours and 2 * theirs[0] == 3 * ours[0]:
        return f"If it chooses each UAV's power, add :{POWER_CONTROL}=true. {_WRAPPERS_FIX}"
    if getattr(getattr(env.unwrapped, "parameters", None), "unequal", False):
        return f"A model of equal nodes cannot see that these nodes differ. {_WRAPPERS_FIX}"
    return _WRAPPERS_FIX


def _require_observations(agent: Any, model: Any, wrapped: bool) -> None:
    """Catch the wrappers that change observations, but not their space."""
    from thz_bench.rl.normalisation import left_its_space, was_normalised

    if not wrapped and left_its_space(model):
        raise InputError(f"It was trained on observations outside its space. {_WRAPPERS_FIX}")
    if agent is model and was_normalised(model):
        raise InputError(
            "It was trained under VecNormalize, which its own predict does not apply. Enter its "
            "file, or load it with thz_bench.rl.load_model."
        )


def _read_bare(path: str) -> Any:
    return load_policy(Path(path)) if path.endswith(SUFFIX) else SavedModel(*read_model(Path(path)))


def _read_bytes(path: str) -> bytes:
    return Path(path).read_bytes()


def _remembered(read: Callable[[str], Any], path: str) -> Any:
    """Read again only if the model or its statistics changed, as when a program trains on."""
    files = sorted(Path(path).resolve().parent.iterdir())
    beside = [file for file in files if file.name == Path(path).name or file.suffix == ".pkl"]
    return _read_once(read, path, *((file, file.stat().st_mtime_ns) for file in beside))


@lru_cache(64)
def _read_once(read: Callable[[str], Any], path: str, *_state: object) -> Any:
    return read(path)


def _size(space: Any) -> str:
    if isinstance(space, gym.spaces.Dict):
        return f"a Dict of {len(space)} parts"
    return f"{space.n} choices" if hasattr(space, "n") else f"of shape {space.shape}"


def _brief(space: Any) -> str:
    if isinstance(space, gym.spaces.Box):
        return f"{space.dtype} from {space.low.min():g} to {space.high.max():g}"
    return f"{' '.join(str(space).split()):.60}"
