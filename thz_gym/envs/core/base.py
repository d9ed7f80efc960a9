"""What the single and the vector form show of their `Batch`: properties, `info` and pictures."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import logger
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from thz_gym.envs.blocks import Blocks
from thz_gym.envs.core.batch import Batch
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.spec import StorableSpec, restored
from thz_gym.envs.core.validation import KEYWORDS
from thz_gym.model.arrays import Bools
from thz_gym.model.parameters import Parameters
from thz_gym.render.output import RENDER_MODES, Viewer
from thz_gym.support.frozen import Writable
from thz_gym.support.messages import InputError, require_known

Info = dict[str, Any]


class ObjectInfo:
    """`info="objects"`: the mean delay and a `Decision`, once the episode has one."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch

    def of_row(self, row: int) -> Info:
        """The info of one episode."""
        decision = self._batch.decision(row)
        if decision is None:
            return {}
        return {"mean_delay_s": float(self._batch.state.delay_s[row]), "decision": decision}

    def of_rows(self, chosen: Bools) -> Info:
        """The info of the chosen episodes, with Gymnasium's masks."""
        batch = self._batch
        known = chosen & batch.has_decision()
        if not known.any():
            return {}
        values = {
            "mean_delay_s": np.where(known, batch.state.delay_s, 0.0),
            "decision": batch.decisions(np.flatnonzero(known)),
        }
        return _with_masks(values, known)

    def of_ended(self, over: Bools) -> Info:
        """What same-step mode keeps of the episodes that it is about to restart."""
        if not over.any():
            return {}
        observations = np.empty(len(over), object)
        observations[over] = np.fromiter(self._batch.state.observation[over], object, over.sum())
        scenarios = _with_masks({"scenario": self._batch.scenarios(np.flatnonzero(over))}, over)
        final = {"final_obs": observations, "final_info": self.of_rows(over) | scenarios}
        return _with_masks(final, over)


class ArrayInfo(ObjectInfo):
    """`info="arrays"`: only arrays, and the same keys at every call."""

    def of_row(self, row: int) -> Info:
        rows = np.array([row])
        return {name: values[0, ...] for name, values in self._batch.outcome(rows).items()}

    def of_rows(self, chosen: Bools) -> Info:
        values = self._batch.outcome(np.arange(len(chosen)))
        if not chosen.all():
            for array in values.values():
                array[~chosen] = 0
        return _with_masks(values, chosen)

    def of_ended(self, over: Bools) -> Info:
        observations = np.where(over[:, None], self._batch.state.observation, 0)
        return _with_masks({"final_obs": observations, "final_info": self.of_rows(over)}, over)


_INFO_FORMS = {"objects": ObjectInfo, "arrays": ArrayInfo}


def _with_masks(values: Info, mask: Bools) -> Info:
    masked = {}
    for name, value in values.items():
        masked[name], masked[f"_{name}"] = value, mask.copy()
    return masked


class EnvBase(Writable):
    """Holds the batch and draws its rows.

    A concrete environment also names Gymnasium's class as a direct base, since skrl looks there.
    """

    batch_type: ClassVar[type[Batch]]
    _keywords: ClassVar[tuple[str, ...]] = (*KEYWORDS, "max_episode_steps")
    _spec: EnvSpec | None = None
    _viewer: Viewer | None = None
    _begun = False

    def __init__(
        self, n: int, render_mode: str | None, info: str | None, settings: dict[str, Any]
    ) -> None:
        info = self.batch_type.default_info if info is None else info
        require_known("info form", [str(info)], self.batch_type.info_forms)
        self.render_mode = render_mode
        self.batch = self.batch_type(n, **restored(settings))
        self.batch.needs_first_plan |= info == "arrays"
        self.info_form = _INFO_FORMS[info](self.batch)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "render_mode":
            if value is not None:
                require_known("render_mode", [value], RENDER_MODES)
            self._close_viewer()
        # A user's subclass may keep attributes of its own under the keywords' names.
        elif name[0] != "_" and type(self).__module__.startswith("thz_gym."):
            self.require_settable(name)
        super().__setattr__(name, value)

    def require_settable(self, name: str) -> None:
        """Raise `InputError` if `name` is a keyword, which is read only when making."""
        if name in self._keywords or name in self.batch_type.own_keywords:
            once = f', or reset(options={{"{name}": ...}})' * (name in self.batch_type.options)
            raise InputError(
                f"{name} is fixed once an environment is made. Use the keyword {name}= of "
                f"gym.make, gym.make_vec or make_sb3_env{once}."
            )

    @property
    def spec(self) -> EnvSpec | None:
        """How `gym.make` made this environment."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = None if spec is None else StorableSpec.of(spec)

    @property
    def parameters(self) -> Parameters:
        """All that an agent needs beside its observations."""
        return self.batch.parameters

    @property
    def description(self) -> EnvDescription:
        """The shapes and limits from which agents and wrappers are built."""
        return self.batch.description

    @property
    def observation_blocks(self) -> Blocks:
        """The name and shape of each block of an observation, in order."""
        return self.batch.blocks

    def _require_reset(self) -> None:
        if not self._begun:
            raise ResetNeeded("No episode has begun. Call reset() first.")

    def _render(self, row: int) -> Any:
        """An image of a row for `rgb_array`. For `human`, the window shows only the first."""
        if self.render_mode is None:
            logger.warn('To render, pass render_mode="rgb_array" or "human" to gym.make.')
            return None
        if self.render_mode == "human" and row:
            return None
        self._require_reset()
        if self._viewer is None:
            self._viewer = Viewer(str(self.render_mode))
        return self.batch.show(self._viewer, row)

    def _close_viewer(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None
