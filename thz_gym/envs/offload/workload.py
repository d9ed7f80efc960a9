"""One episode of Offload, checked and frozen so that it can be stored and played again."""

import base64
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from thz_gym.envs.offload.deployment import checked_decision, deployment_of
from thz_gym.envs.offload.settings import KEYWORDS, Offload
from thz_gym.envs.offload.tasks import Tasks, checked_tasks
from thz_gym.files.results import (
    decision_from_json,
    decision_to_json,
    scenario_from_json,
    scenario_to_json,
    stored_values,
)
from thz_gym.model.arrays import Floats, Ints
from thz_gym.model.decision import Decision
from thz_gym.model.limits import require_tractable
from thz_gym.model.parameters import Parameters, size_text
from thz_gym.model.scenario import Scenario, generator_of
from thz_gym.support.frozen import Frozen
from thz_gym.support.messages import InputError, counted, require_known, require_type

FORMAT = 1
_STORED_TYPES = ("<u1", "<u2", "<f4", "<f8")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Workload(Frozen):
    """An episode of Offload: the sites, their deployment, and T tasks. Immutable.

    Args:
        scenario: The IoTs and servers.
        tasks: As the environment's `tasks=`: a file, or the columns `time_s`, `iot` and `size`.
        deployment: As the environment's `deployment=`. Default: its quick one.
        **settings: Any of `report_s`, `sizes`, `local_rate_per_s`, `local_power_w` and `drop_late`.

    Attributes:
        deployment: The static `Decision`.
        time_s: (T,) When each task is created, in rising order.
        iot: (T,) Each task's IoT.
        size: (T,) Each task's size, as a multiple of its IoT's mean task.
        offload: The settings.

    Examples:
        >>> sites = thz_gym.Scenario(thz_gym.Parameters(), [[10, 10], [90, 20]], [[50, 50]])
        >>> workload = thz_gym.Workload(sites, {"time_s": [0.1, 0.4, 0.5], "iot": [0, 1, 0]})
        >>> workload
        Workload(3 tasks, 2 IoTs, 1 server, 3 UAVs)
        >>> env = gym.make("THzMEC-Offload-v0", workload=workload)
    """

    scenario: Scenario
    deployment: Decision
    time_s: Floats
    iot: Ints
    size: Floats
    offload: Offload

    def __init__(
        self, scenario: Scenario, tasks: Any, deployment: Any = None, **settings: Any
    ) -> None:
        require_type("scenario", scenario, Scenario)
        require_known("keyword", settings, Offload._fields)
        require_tractable(scenario.parameters)
        offload = Offload(**settings).checked()
        columns = checked_tasks(tasks, len(scenario.iot_xy_m))._asdict()
        if (deployment := deployment_of(deployment)) is None:
            deployment = _drawn(0, scenario=scenario, n_tasks=1, burst=0).deployment
        decision = checked_decision(deployment, scenario)
        self.__setstate__(
            {"scenario": scenario, "deployment": decision, **columns, "offload": offload}
        )

    def __repr__(self) -> str:
        return f"Workload({counted(len(self.iot), 'task')}, {size_text(self.parameters)})"

    @classmethod
    def sample(
        cls,
        parameters: Parameters | None = None,
        seed: int | np.random.Generator | None = None,
        **settings: Any,
    ) -> "Workload":
        """The episode that Offload plays for this seed.

        Args:
            parameters: The nodes, the area and the rates. Default: the preset `beamformed`.
            seed: A whole number or a NumPy generator. None draws a new episode at each call.
            **settings: `deployment`, and Offload's own keywords, such as `n_tasks` or `report_s`.

        Examples:
            >>> thz_gym.Workload.sample(seed=0, n_tasks=10).time_s.shape
            (10,)
        """
        require_known("keyword", settings, (*KEYWORDS, "deployment"))
        return _drawn(seed, parameters=parameters, **settings)

    @property
    def parameters(self) -> Parameters:
        """Those of the scenario."""
        return self.scenario.parameters

    def to_json(self) -> dict[str, Any]:
        """An object for `json.dumps`. Each column of tasks is its type and its bytes, in Base64."""
        return {
            "format": FORMAT,
            "scenario": scenario_to_json(self.scenario),
            "deployment": decision_to_json(self.deployment),
            **self.offload._asdict(),
            "tasks": {name: packed(getattr(self, name)) for name in Tasks._fields},
        }

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        """The inverse of `to_json`. Further keys are ignored.

        Args:
            stored: What `to_json` gave, as `json.loads` reads it.
        """
        names = ("scenario", "deployment", "tasks", *Offload._fields)
        values = stored_values("workload", stored, FORMAT, names)
        if not isinstance(columns := values.pop("tasks"), dict):
            raise InputError("The workload's tasks must be an object of columns.")
        tasks = {name: unpacked(name, columns.get(name)) for name in Tasks._fields}
        scenario = scenario_from_json(values.pop("scenario"))
        return cls(scenario, tasks, decision_from_json(values.pop("deployment")), **values)


def tasks_of(workload: Workload) -> Tasks:
    """Its three columns."""
    return Tasks(workload.time_s, workload.iot, workload.size)


def packed(values: NDArray[Any]) -> str:
    """Like "<u1:AAEC": the narrowest type that holds these numbers exactly, and their bytes."""
    with np.errstate(all="ignore"):
        kind = next(kind for kind in _STORED_TYPES if (values.astype(kind) == values).all())
    return f"{kind}:{base64.b64encode(values.astype(kind).tobytes()).decode()}"


def unpacked(name: str, stored: Any) -> NDArray[Any]:
    """The inverse of `packed`."""
    kind, _, text = str(stored).partition(":")
    try:
        if kind in _STORED_TYPES:
            return np.frombuffer(base64.b64decode(text, validate=True), kind)
    except ValueError:
        pass
    raise InputError(f"The stored column {name} is damaged.")


def _drawn(seed: int | np.random.Generator | None, **keywords: Any) -> Workload:
    from thz_gym.envs.offload.env import OffloadBatch

    batch = OffloadBatch(1, **keywords)
    batch.choose(np.zeros(1, np.int64), [generator_of(seed)], {})
    return batch.workload(0)
