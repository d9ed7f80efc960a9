"""Result files: a scenario, a decision and its delay, as JSON."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from thz_gym.files.documents import is_number, read_json, require_format
from thz_gym.files.writing import PathLike, write_text
from thz_gym.model.constants import model_of
from thz_gym.model.decision import Decision
from thz_gym.model.evaluation import evaluate
from thz_gym.model.parameters import NODE_SPREADS, PER_NODE, Parameters, size_text
from thz_gym.model.scenario import Scenario
from thz_gym.physics.absorption import AbsorptionTable
from thz_gym.support.messages import InputError, require_known, warn

FORMAT = 2
"""Format 2 adds unequal nodes. A file is written in the lowest that holds it."""
_SCENARIO_ARRAYS = ("iot_xy_m", "mec_xy_m", "arrival_rate_per_s")
_DECISION_ARRAYS = tuple(field.name for field in fields(Decision))
_KEYS = ("format", "scenario", "decision", "mean_delay_s")


@dataclass(frozen=True, repr=False)
class Result:
    """What a result file holds. `mean_delay_s` is the file's claim; `evaluate` gives the fact.

    Attributes:
        scenario: The problem.
        decision: The answer to it.
        mean_delay_s: The mean delay that the file states, in seconds.
        extra: The file's further keys.

    Examples:
        >>> scenario = thz_gym.Scenario.sample(seed=0)
        >>> decision = pdd_agent.solve(scenario, "nearest").decision
        >>> thz_gym.save_result("result.json", scenario, decision, solver="nearest")
        >>> thz_gym.load_result("result.json").extra
        {'solver': 'nearest'}
    """

    scenario: Scenario
    decision: Decision
    mean_delay_s: float
    extra: Mapping[str, Any]

    def __repr__(self) -> str:
        size = size_text(self.scenario.parameters)
        return f"Result({size}, stated mean delay {self.mean_delay_s:.4g} s)"

    def _repr_png_(self) -> bytes:
        from thz_gym.render import png_of

        try:
            return png_of(self)
        except InputError as error:
            warn(f"The decision is not drawn, because it is infeasible. {error}")
            return png_of(self.scenario)


def save_result(path: PathLike, scenario: Scenario, decision: Decision, **extra: Any) -> None:
    """Score a decision and write it atomically, with any further keys.

    Args:
        path: The JSON file to write.
        scenario: The problem.
        decision: A feasible answer to it.
        **extra: Further values that JSON can hold. They come back as `Result.extra`.

    Examples:
        >>> scenario = thz_gym.Scenario.sample(seed=0)
        >>> decision = pdd_agent.solve(scenario, "nearest").decision
        >>> thz_gym.save_result("result.json", scenario, decision, solver="nearest")
    """
    write_text(
        path, json.dumps(result_to_json(scenario, decision, **extra), allow_nan=False) + "\n"
    )


def load_result(path: PathLike) -> Result:
    """Read a result file. Raises an `InputError` that names the file and the fault.

    Args:
        path: A JSON file from `save_result` or `thz-gym solve`.

    Returns:
        Its scenario, decision, stated delay and further keys.

    Examples:
        >>> scenario = thz_gym.Scenario.sample(seed=0)
        >>> decision = pdd_agent.solve(scenario, "nearest").decision
        >>> thz_gym.save_result("result.json", scenario, decision, solver="nearest")
        >>> thz_gym.load_result("result.json").decision == decision
        True
    """
    data = read_json(path)
    try:
        return result_from_json(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def result_to_json(scenario: Scenario, decision: Decision, **extra: Any) -> dict[str, Any]:
    """The object of a result file, with the delay that `evaluate` gives."""
    if taken := sorted(set(extra) & set(_KEYS)):
        raise InputError(f"The keys {taken} belong to the result format. Use other names.")
    return {
        "format": format_of(scenario.parameters),
        "scenario": scenario_to_json(scenario),
        "decision": decision_to_json(decision),
        "mean_delay_s": evaluate(scenario, decision).mean_delay_s,
        **extra,
    }


def format_of(parameters: Parameters) -> int:
    """The lowest format of a result, a track, an episode or a spec that holds these parameters."""
    return 2 if parameters.unequal else 1


def result_from_json(data: Any) -> Result:
    """The inverse of `result_to_json`."""
    scenario, decision, delay = stored_values("result", data, FORMAT, _KEYS[1:]).values()
    if not is_number(delay):
        raise InputError(f"mean_delay_s is {delay!r:.60}, but it must be a finite number.")
    extra = {key: value for key, value in data.items() if key not in _KEYS}
    return Result(scenario_from_json(scenario), decision_from_json(decision), float(delay), extra)


def stored_values(what: str, data: Any, version: int, keys: tuple[str, ...]) -> dict[str, Any]:
    """These keys of a stored result, track or episode, which must have this format.

    JSON has one kind of number, so 60.0 comes back as 60.
    """
    if isinstance(data, str | bytes | os.PathLike):
        raise InputError(
            f"The {what} must be a JSON object, but is the text {data!s:.40}. "
            "Call json.loads on a file's text first."
        )
    require_format(f"The {what}", _members(f"The {what}", data, ("format",))[0], version)
    return {
        key: int(value) if is_number(value) and abs(value) < 2**53 and value % 1 == 0 else value
        for key, value in zip(keys, _members(f"The {what}", data, keys), strict=True)
    }


def parameters_to_json(parameters: Parameters) -> dict[str, Any]:
    """Every parameter. Of a user's absorption table, the values at the sub-bands' centres.

    Without a deadline its key is left out, and so is a node's spread of 0: stored runs know their
    scenario by a digest of this.
    """
    values = {name: value for name, value in parameters if name != "absorption"}
    for name in ("deadline_s", *NODE_SPREADS):
        if not values[name]:
            del values[name]
    values |= {name: list(values[name]) for name in PER_NODE if isinstance(values[name], tuple)}
    if parameters.absorption is not None:
        used = AbsorptionTable(parameters.band_centres_hz, model_of(parameters).absorption_per_m)
        values["absorption"] = asdict(used)
    return values


def parameters_from_json(data: Any) -> Parameters:
    """The inverse of `parameters_to_json`. Parameters left out take their defaults."""
    _members("parameters", data, ())
    values = dict(data)
    require_known("parameter", values, Parameters.model_fields)
    if values.get("absorption") is not None:
        values["absorption"] = absorption_from_json(values["absorption"])
    return Parameters(**values)


def absorption_from_json(data: Any) -> AbsorptionTable:
    """An absorption table as `parameters_to_json` stores it."""
    return AbsorptionTable(*_members("absorption", data, ("frequency_hz", "absorption_per_m")))


def scenario_to_json(scenario: Scenario) -> dict[str, Any]:
    """A scenario as plain lists and numbers."""
    arrays = {name: getattr(scenario, name).tolist() for name in _SCENARIO_ARRAYS}
    return {"parameters": parameters_to_json(scenario.parameters), **arrays}


def scenario_from_json(data: Any) -> Scenario:
    """The inverse of `scenario_to_json`. Each node's values may also stand beside the rates."""
    iots, mecs, rates = _members("scenario", data, _SCENARIO_ARRAYS)
    values = data.get("parameters", {})
    if isinstance(values, dict) and isinstance(iots, list) and iots:
        values = {**values, "n_iots": len(iots)}
    if isinstance(values, dict) and isinstance(mecs, list) and mecs:
        values = {**values, "n_mecs": len(mecs)}
    own = {name: data[name] for name in PER_NODE if name in data}
    return Scenario(parameters_from_json(values), iots, mecs, rates, **own)


def decision_to_json(decision: Decision) -> dict[str, Any]:
    """A decision as plain lists."""
    return {name: getattr(decision, name).tolist() for name in _DECISION_ARRAYS}


def decision_from_json(data: Any) -> Decision:
    """The inverse of `decision_to_json`."""
    return Decision(*_members("decision", data, _DECISION_ARRAYS))


def _members(what: str, data: Any, keys: tuple[str, ...]) -> list[Any]:
    if not isinstance(data, Mapping):
        raise InputError(f"{what} must be a JSON object, but is {data!r:.60}.")
    if missing := [key for key in keys if key not in data]:
        raise InputError(f"{what} needs the keys {missing}, which are missing.")
    return [data[key] for key in keys]
