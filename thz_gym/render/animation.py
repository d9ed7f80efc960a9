"""An episode as an animated GIF."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from thz_gym.files.writing import PathLike, check_writable, replacing
from thz_gym.support.messages import InputError, require_count, require_number

if TYPE_CHECKING:
    from PIL.Image import Image

_MOST_STEPS = 10**9
_COLOURS = 127  # With the colour that marks an unchanged pixel, these need 7 bits.
_FRAMES_FOR_PALETTE = 8
_LAST_FRAME_MS = 1500


def save_animation(
    path: PathLike,
    env: gym.Env[Any, Any],
    policy: Any,
    *,
    seed: int | None = None,
    steps: int | None = None,
    every: int = 1,
    fps: float = 5.0,
) -> None:
    """Play one episode, and write its frames as a GIF. A frame takes about 0.2 s to draw.

    Args:
        path: The file, whose name ends in .gif.
        env: From `gym.make` with `render_mode="rgb_array"`. It is reset first.
        policy: An object with `predict`, a function from an observation to an action, or an array
            with one action per step.
        seed: For `env.reset`.
        steps: Stop after this many steps. By default the whole episode is played.
        every: Draw one step in this many. The last step is always drawn.
        fps: Frames per second, from 0.1 to 50.

    Examples:
        >>> env = gym.make("THzMEC-Fleet-v0", render_mode="rgb_array")
        >>> rule = pdd_agent.ByDemand(env)
        >>> thz_gym.render.save_animation("fleet.gif", env, rule, seed=0, steps=4, every=4)
    """
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"Cannot animate to {path}: end its name in .gif.")
    if not isinstance(env, gym.Env) or env.render_mode != "rgb_array":
        raise InputError('env must be one environment, made with render_mode="rgb_array".')
    most = require_count("steps", _MOST_STEPS if steps is None else steps, _MOST_STEPS)
    every = require_count("every", every, _MOST_STEPS)
    frame_ms = round(1000 / require_number("fps", fps, 0.1, 50))
    check_writable(path)
    _write_gif(path, _frames(env, _actor_of(policy), seed, most, every), frame_ms)


def _actor_of(policy: Any) -> Callable[[Any], Any]:
    if hasattr(policy, "predict"):
        return lambda observation: policy.predict(observation, deterministic=True)[0]
    if callable(policy):
        return lambda observation: policy(observation)
    if isinstance(policy, str) or not isinstance(policy, Iterable):
        raise InputError(
            f"policy is {policy!r:.60}, but it must have predict, or be a function or an array."
        )
    actions = iter(policy)

    def following(_observation: Any) -> Any:
        if (action := next(actions, None)) is None:
            raise InputError("The actions end before the episode does. Give more, or set steps.")
        return action

    return following


def _frames(
    env: gym.Env[Any, Any], act: Callable[[Any], Any], seed: int | None, most: int, every: int
) -> Iterator[Any]:
    observation, _ = env.reset(seed=seed)
    for step in itertools.count(1):
        observation, _, terminated, truncated, _ = env.step(act(observation))
        over = terminated or truncated or step == most
        if over or step % every == 0:
            yield env.render()
        if over:
            return


def _write_gif(path: PathLike, frames: Iterable[NDArray[np.uint8]], frame_ms: int) -> None:
    """All frames share one palette, so that a frame stores only the pixels that changed."""
    from PIL import Image

    packed = []  # As PNG, a frame takes a fiftieth of the memory.
    for frame in frames:
        packed.append(BytesIO())
        Image.fromarray(frame).save(packed[-1], "png", compress_level=1)
    sample = packed[:: -(-len(packed) // _FRAMES_FOR_PALETTE)]
    palette = _palette_of(np.vstack([np.asarray(Image.open(png)) for png in sample]))
    images = (Image.open(png).quantize(palette=palette, dither=Image.Dither.NONE) for png in packed)
    durations_ms = [frame_ms] * (len(packed) - 1) + [max(frame_ms, _LAST_FRAME_MS)]
    with replacing(path) as draft:
        next(images).save(
            draft, save_all=True, append_images=images, duration=durations_ms, loop=0, optimize=True
        )


def _palette_of(pixels: NDArray[Any]) -> "Image":
    """Colours that cover those of these pixels, with a pure white for the background."""
    from PIL import Image

    palette = Image.fromarray(pixels).quantize(_COLOURS, Image.Quantize.FASTOCTREE)
    colours = np.array(palette.getpalette(), np.uint8).reshape(-1, 3)[:_COLOURS]
    colours[colours.min(axis=1) >= 248] = 255
    palette.putpalette(colours.tobytes())
    return palette
