"""The versions and hardware behind a figure. Holds no host name, user name or path."""

import platform
import re
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import thz_gym
from thz_gym.envs.core.threads import usable_cores

__all__ = ["provenance"]

_PACKAGES = ("numpy", "scipy", "numba", "gymnasium", "stable-baselines3", "torch")


def provenance() -> dict[str, Any]:
    """`{"versions": {package: version}, "hardware": {"cpu", "cores", "system"}}`, fit for JSON."""
    hardware = {
        "cpu": _cpu(),
        "cores": usable_cores(),
        "system": f"{platform.system()} {platform.machine()}",
    }
    return {"versions": dict(_versions()), "hardware": hardware}


@cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "thz-gym": thz_gym.__version__}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


@cache
def _cpu() -> str:
    with suppress(OSError):
        if model := re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.M):
            return model[1].strip()
    return platform.processor() or platform.machine()
