"""The code, settings, versions and hardware behind a figure. No host, user or path is named."""

import hashlib
import inspect
import math
import platform
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import pdd_agent
import thz_gym
from pdd_agent.registry import SOLVERS, options_of
from thz_gym.compiled.helpers import usable_cores

__all__ = ["provenance"]

_PACKAGES = ("numpy", "scipy", "numba", "gymnasium", "cvxpy", "highspy")
_FOR_TRAINING = ("stable-baselines3", "sb3-contrib", "torch")
_FOLDERS = {
    "thz_gym": Path(thz_gym.__file__).parent,
    "pdd_agent": Path(pdd_agent.__file__).parent,
    "thz_bench": Path(__file__).parent,
}
_COMMENT_OR_STRING = re.compile(
    "#[^\n]*|"
    + "|".join(
        rf"{q * 3}(?:[^\\{q}]++|\\.|{q}(?!{q * 2}))*+{q * 3}|{q}(?:[^\\{q}\n]++|\\.)*+{q}"
        for q in "\"'"
    ),
    re.DOTALL,
)
_MENTION = re.compile(r"((?:pdd_agent|thz_bench)(?:\.\w+)*)(?: import (\([^)]*|.*))?")


def provenance() -> dict[str, Any]:
    """`{"versions": {package: version}, "hardware": {"cpu", "cores", "system"}}`, fit for JSON."""
    hardware = {
        "cpu": _cpu(),
        "cores": usable_cores(),
        "system": f"{platform.system()} {platform.machine()}",
    }
    return {"versions": dict(_versions()), "hardware": hardware}


@cache
def release_of(*modules: str) -> str:
    """The version and a digest of the code that these modules can run, like "0.2.0+3fa2c81b07de".

    That code is all of `thz_gym`, the table of solvers, and each module of the other two packages
    that the code names. Docstrings, comments, blank lines and line ends do not count.
    """
    reached, waiting = dict[str, Path](), list(modules)
    while waiting:
        if (name := waiting.pop()) not in reached and (path := _file_of(name)):
            reached[name] = path
            for module, members in _MENTION.findall(_code_in(path)):
                waiting += [module, *(f"{module}.{x}" for x in re.findall(r"\w+", members))]
    model = (path for path in _FOLDERS["thz_gym"].rglob("[!.]*") if path.suffix in (".py", ".csv"))
    files = {*model, _FOLDERS["pdd_agent"] / "registry.py", *reached.values()}
    code = "\0".join(sorted(map(_code_in, files)))
    return f"{thz_gym.__version__}+{hashlib.sha256(code.encode()).hexdigest()[:12]}"


def module_of(solver: str) -> str:
    """The module in which a solver starts."""
    return SOLVERS[solver].partition(":")[0]


def settings_of(solver: str | Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a solver or a function, with each default that is plain enough for JSON.

    A built-in solver's `reward` is left out: it is the objective, and no setting.
    """
    if isinstance(solver, str):
        defaults, options = options_of(solver), dict(options)
        defaults.pop("reward", None)
        options.pop("reward", None)
    else:
        defaults = {name: p.default for name, p in inspect.signature(solver).parameters.items()}
    plain = {
        name: _storable(value)
        for name, value in defaults.items()
        if isinstance(value, int | float | str | None) and name not in ("progress", "seed", "rng")
    }
    return {**plain, **options}


def _storable(value: object) -> object:
    if isinstance(value, str) and Path(value).is_absolute():
        return Path(value).name
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _file_of(module: str) -> Path | None:
    package, *rest = module.split(".")
    place = _FOLDERS[package].joinpath(*rest)
    files = (path for path in (place / "__init__.py", place.with_suffix(".py")) if path.is_file())
    return next(files, None) if module.islower() else None  # Windows would find Solution.py.


@cache
def _code_in(path: Path) -> str:
    """As this process first saw it. A pattern is far quicker than a parser, on every Python."""
    text = path.read_text("utf-8")

    def kept(found: re.Match[str]) -> str:
        if found[0][:3] not in ('"""', "'''"):
            return "" if found[0][0] == "#" else found[0]
        before, _, indent = text[: found.start()].rpartition("\n")
        is_value = indent.strip(" r") or before.rstrip().endswith(("(", "[", ","))
        return found[0] if is_value else ""

    lines = _COMMENT_OR_STRING.sub(kept, text).split("\n")
    return "\n".join(filter(None, map(str.rstrip, lines)))


@cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "thz-gym": thz_gym.__version__}
    for package in (*_PACKAGES, *_FOR_TRAINING):
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


@cache
def _cpu() -> str:
    with suppress(OSError):
        if model := re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.M):
            return model[1].strip()
    return platform.processor() or platform.machine()
