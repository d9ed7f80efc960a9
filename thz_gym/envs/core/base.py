"""What the single and the vector form show of their `Batch`."""

from typing import TYPE_CHECKING, Any, ClassVar

from gymnasium import logger
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from thz_gym.envs.blocks import Blocks
from thz_gym.envs.core.batch import Batch
from thz_gym.envs.core.description import EnvDescription
from thz_gym.envs.core.info import INFO_FORMS
from thz_gym.envs.core.spec import StorableSpec, restored
from thz_gym.envs.core.validation import KEYWORDS, require_known
from thz_gym.errors import InputError
from thz_gym.frozen import Writable
from thz_gym.parameters import Parameters, unknown_name

if TYPE_CHECKING:
    from thz_gym.render import Viewer

RENDER_MODES = ["human", "rgb_array"]


class EnvBase(Writable):
    """Holds the batch and draws its rows.

    A concrete environment also names Gymnasium's class as a direct base, since skrl looks there.
    """

    batch_type: ClassVar[type[Batch]]
    _keywords: ClassVar[tuple[str, ...]] = (*KEYWORDS, "max_episode_steps")
    _spec: EnvSpec | None = None
    _viewer: "Viewer | None" = None
    _begun = False

    def __init__(
        self, n: int, render_mode: str | None, info: str | None, settings: dict[str, Any]
    ) -> None:
        info = self.batch_type.default_info if info is None else info
        require_known("info form", [str(info)], INFO_FORMS)
        self.render_mode = render_mode
        self.batch = self.batch_type(n, **restored(settings))
        self.batch.needs_first_plan |= info == "arrays"
        self.info_form = INFO_FORMS[info](self.batch)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "render_mode":
            if value is not None and value not in RENDER_MODES:
                raise InputError(unknown_name("render_mode", value, RENDER_MODES))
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
            from thz_gym.render import Viewer

            self._viewer = Viewer(str(self.render_mode))
        return self.batch.show(self._viewer, row)

    def _close_viewer(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None
