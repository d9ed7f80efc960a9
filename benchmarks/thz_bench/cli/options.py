"""The options that commands share, and the lists of names in every command's help.

Like a command, this loads only typer until it is used.
"""

import ast
import importlib.util
import inspect
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from thz_bench.suites.subject import Subject
    from thz_gym import AbsorptionTable, Parameters
    from thz_gym.files.sites import Sites

INTERRUPTED = 130


def constant(module: str, name: str) -> Any:
    """A module's constant, or its keys if it is a dict.

    It is read from the source where that is possible, because an import takes a second.
    """
    package, *rest = module.split(".")
    spec = importlib.util.find_spec(package)
    with suppress(OSError, SyntaxError, ValueError, StopIteration):
        place = Path(str(spec and spec.origin)).parent.joinpath(*rest)
        file = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
        statements = re.finditer(rf"(?m)^{name}\b.*(\n[ )\]}}].*)*", file.read_text("utf-8"))
        match ast.parse(next(statements)[0]).body, next(statements, None):
            case [ast.Assign(value=value) | ast.AnnAssign(value=ast.expr() as value)], None:
                if isinstance(value, ast.Dict):
                    return [ast.literal_eval(key or value) for key in value.keys]
                return ast.literal_eval(value)
    return getattr(importlib.import_module(module), name)


def choices(module: str, *registries: str) -> str:
    """The names in a module's registries, as "a, b or c"."""
    *names, last = (name for registry in registries for name in constant(module, registry))
    return f"{', '.join(names)} or {last}"


def option(metavar: str, text: str, *flags: str, **limits: Any) -> Any:
    """A command's option, with its help."""
    return typer.Option(*flags, metavar=metavar, help=text, **limits)


def switch(flag: str, text: str) -> Any:
    """A command's option without a value."""
    return typer.Option(flag, help=text)


PRESETS = choices("thz_gym.model.parameters", "PRESETS")
SUITES = choices("thz_bench.suites.suite", "SHIPPED")
SOLVERS = choices("pdd_agent.registry", "SOLVERS")
RULES = choices("pdd_agent.agents.rules", "RULES")

Env = Annotated[
    str, option("ID", "See `thz-gym list environments`. For your own: my_file:Mine-v0.")
]
Cases = Annotated[int | None, option("N", "Only the suite's first N cases.", min=1)]
DrawingEnv = Annotated[
    str | None,
    option(
        "ID",
        "For episodes: THzMEC-Mobile-v0, THzMEC-Fleet-v0, THzMEC-Offload-v0, or a variant as "
        "my_file:Mine-v0.",
    ),
]
Reward = Annotated[
    str | None,
    option(
        "MODULE:FUNCTION[:KEY=VALUE,...]",
        "The objective, like thz_gym.rewards:delay_and_energy:seconds_per_joule=5. A suite with "
        "your own objective needs it too. This runs its code.",
    ),
]
Sampler = Annotated[
    str | None,
    option("MODULE:FUNCTION[:KEY=VALUE,...]", "Draws topologies, like thz_gym.samplers:clustered."),
]
IotColumns = Annotated[
    str | None, option("COLUMNS", "Of --iots, like x=1,y=2,name=Tag. By title or number.")
]
MecColumns = Annotated[str | None, option("COLUMNS", "Of --mecs, likewise.")]
Jobs = Annotated[int, option("N", "Processes at a time, on this machine.", min=1, max=1024)]
Json = Annotated[bool, switch("--json", "Print the result object, and nothing else, on stdout.")]


@dataclass(frozen=True)
class Settings:
    """The options that choose parameters. Layers are merged first, and only then checked."""

    preset: Annotated[
        str | None,
        option("NAME", f"One of {PRESETS}. Default: paper, or that of --env or --suite."),
    ] = None
    config: Annotated[
        Path | None, option("FILE", "Parameters in TOML or JSON. Wins over the preset.")
    ] = None
    assignments: Annotated[
        list[str] | None,
        option("NAME=VALUE", "One parameter; may be repeated. Wins over --config.", "--set"),
    ] = None
    absorption: Annotated[
        Path | None, option("FILE", "Your own K(f) in two columns. Needs both its units.")
    ] = None
    frequency_unit: Annotated[
        str | None, option("UNIT", "Of --absorption: Hz, GHz, THz or 1/cm.")
    ] = None
    absorption_unit: Annotated[
        str | None, option("UNIT", "Of --absorption: 1/m, 1/cm, dB/km or cm2/molecule.")
    ] = None
    absorption_columns: Annotated[
        str | None, option("COLUMNS", "By title or number, like frequency=1,k=Total.")
    ] = None
    mole_fraction: Annotated[
        float | None, option("X", "The gas's share of the air, which HAPI's files need.")
    ] = None
    encoding: Annotated[
        str | None, option("NAME", "Of input files that are not Unicode, like cp1251.")
    ] = None
    decimal: Annotated[
        str | None, option("MARK", "'.' or ',', where a table's 1,234 is ambiguous.")
    ] = None

    def parameters(self) -> "Parameters":
        """The preset with `changes`."""
        from thz_gym import Parameters

        return Parameters.preset(self.preset_name, **self.changes())

    def subject(
        self, suite: str | None = None, env_id: str | None = None, **hooks: Any
    ) -> "Subject":
        """That of a suite or an environment, with any preset and `changes`, sampler and reward."""
        from thz_bench.problems import problem_of
        from thz_bench.suites import load_suite
        from thz_bench.suites.subject import subject_of
        from thz_gym import Parameters

        found = None if suite is None else load_suite(suite)
        changes = self.changes((found.kind if found else problem_of(env_id)).settings)
        preset = None if self.preset is None else Parameters.preset(self.preset)
        return subject_of(found, env_id, preset, changes, **hooks)

    def sites(self, iots: Path, mecs: Path, *columns: str | None) -> "Sites":
        """Two site tables. `columns` are the texts of --iot-columns and --mec-columns."""
        from thz_gym import load_sites

        named = dict(zip(("iot_columns", "mec_columns"), columns, strict=True))
        return load_sites(iots, mecs, encoding=self.encoding, decimal=self.decimal, **named)

    @property
    def preset_name(self) -> str:
        """That of a command without an environment."""
        return "paper" if self.preset is None else self.preset

    def changes(self, further: Collection[str] = ()) -> dict[str, Any]:
        """What the user changed in the preset: the config, then --set, then --absorption.

        `--set` may also give these `further` settings, which are checked where they are used.
        """
        from thz_gym.files.config import checked_alone, load_config
        from thz_gym.support.messages import InputError

        values = _assigned(self.assignments or [], further)
        own = {name: values.pop(name) for name in further if name in values}
        if self.config is not None:
            stored = load_config(self.config, encoding=self.encoding)
            kept = {name: value for name, value in stored.items() if name not in values}
            try:
                checked_alone(kept)
            except InputError as error:
                raise InputError(f"{self.config}: {error}") from None
            values |= kept
        if (table := self._table(values)) is not None:
            values["absorption"] = table
        checked = checked_alone(values)
        return {name: getattr(checked, name) for name in values} | own

    def _table(self, values: dict[str, Any]) -> "AbsorptionTable | None":
        from thz_gym.files.absorption import load_absorption
        from thz_gym.files.config import AIR
        from thz_gym.support.messages import InputError

        if self.absorption is None:
            about = (self.frequency_unit, self.absorption_unit, self.absorption_columns)
            if any(value is not None for value in (*about, self.mole_fraction)):
                raise InputError(
                    "Units, columns and --mole-fraction describe a table. Add --absorption."
                )
            return None
        if self.frequency_unit is None or self.absorption_unit is None:
            raise InputError(
                "Units are never guessed: --absorption needs --frequency-unit (Hz, GHz, THz or "
                "1/cm) and --absorption-unit (1/m, 1/cm, dB/km or cm2/molecule)."
            )
        return load_absorption(
            self.absorption,
            frequency_unit=self.frequency_unit,
            absorption_unit=self.absorption_unit,
            mole_fraction=self.mole_fraction,
            encoding=self.encoding,
            decimal=self.decimal,
            columns=self.absorption_columns,
            **{name: values[name] for name in AIR if name in values},
        )


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command each field of `Settings` as an option, in place of its first parameter."""
    shared = inspect.signature(Settings).parameters
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *shared.values()]

    @wraps(command)
    def expanded(**given: Any) -> None:
        command(Settings(**{name: given.pop(name) for name in shared}), **given)

    vars(expanded)["__signature__"] = inspect.Signature(parameters)
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded


def _assigned(assignments: list[str], further: Collection[str]) -> dict[str, Any]:
    """The parameters that each `--set` gives. What is no number is left for their check."""
    from thz_bench.assignments import split_assignment, value_of
    from thz_gym.files.config import parameter_name
    from thz_gym.support.messages import InputError, warn

    values: dict[str, Any] = {}
    for assignment in assignments:
        typed, text = split_assignment(assignment, "--set", "n_uavs=5")
        name, value = parameter_name(typed, further), value_of(text)
        if name == "absorption" and value is not None:
            raise InputError("Give an absorption table with --absorption FILE and its units.")
        if values.get(name, value) != value:
            warn(f"--set gives {name} twice. The last value, {text}, is used.")
        values[name] = value
    return values
