"""Parameters from a TOML or JSON file, and the checks of their names and single values."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from thz_gym.files.absorption_units import warn_if_far_from_itu
from thz_gym.files.decoding import decode, read_bytes
from thz_gym.files.documents import parse_json, parse_toml, unique
from thz_gym.files.results import absorption_from_json
from thz_gym.files.writing import PathLike
from thz_gym.model.parameters import Parameters, Unrelated
from thz_gym.support.messages import InputError, unknown_name

MOST_MB = 5
AIR = ("temperature_k", "pressure_hpa", "water_vapour_g_per_m3")


def checked_alone(values: Mapping[str, Any]) -> Parameters:
    """Parameters whose conflicts are left to `Scenario`, which names every fault at once."""
    return Parameters.model_construct(**dict(Unrelated(**values)))


def parameter_name(typed: str, further: Collection[str] = ()) -> str:
    """The parameter, or `further` name, that a user means by "N-UAVs". Or else `InputError`."""
    name = re.sub(r"[\s-]+", "_", typed.strip()).lower()
    if name == "preset":
        raise InputError("'preset' is not a parameter. Choose one with --preset.")
    if name not in (known := [*Parameters.model_fields, *further]):
        raise InputError(unknown_name("parameter", typed, known))
    return name


def load_config(path: PathLike, *, encoding: str | None = None) -> dict[str, Any]:
    """The values in a TOML or JSON file, as keywords for `Parameters` or `gym.make`.

    They stand at the top level or under "parameters". Only their names are checked here, since a
    later layer may replace a value.

    Args:
        path: The file.
        encoding: Of text that is not Unicode, like "cp1251".

    Returns:
        Each value under its parameter's name.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("mine.toml").write_text("n_uavs = 5")
        >>> thz_gym.Parameters(**thz_gym.load_config("mine.toml"))
        Parameters(n_uavs=5)
    """
    text = decode(path, read_bytes(path, MOST_MB), encoding)
    opens_as_json = text.lstrip().startswith("{")
    is_json = opens_as_json or Path(path).suffix.lower() == ".json"
    data = parse_json(path, text) if is_json else parse_toml(path, text)
    try:
        values = unique([(parameter_name(name), value) for name, value in _pairs(data)])
        if values.get("absorption") is not None:
            values["absorption"] = absorption_from_json(values["absorption"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if values.get("absorption") is not None:
        with suppress(InputError):  # A later layer may replace a bad value.
            air = checked_alone({name: values[name] for name in AIR if name in values})
            warn_if_far_from_itu(str(path), values["absorption"], air)
    return values


def _pairs(data: Any) -> list[tuple[str, Any]]:
    if not isinstance(data, dict):
        raise InputError(f"it must hold names with values, but holds {data!r:.60}.")
    pairs: list[tuple[str, Any]] = []
    for name, value in data.items():
        pairs += _pairs(value) if name.lower() == "parameters" else [(name, value)]
    return pairs
