"""Offload's own keywords, with their defaults and checks."""

from typing import Any, NamedTuple

from thz_gym.model.parameters import Parameters
from thz_gym.support.messages import (
    InputError,
    TooLargeError,
    require_count,
    require_flag,
    require_known,
    require_number,
)

PRESET = "beamformed"
DEADLINE_S = 10.0
MOST_TASKS = 10_000_000
SIZES = ("known", "paper")


def deadline_of(p: Parameters) -> float:
    """The seconds at which each task's delay is capped."""
    return DEADLINE_S if p.deadline_s is None else p.deadline_s


class Offload(NamedTuple):
    """The conditions under which tasks are played."""

    report_s: float = 1.0  # between the servers' broadcasts; 0 for fresh values
    sizes: str = "known"  # or "paper": a size is then only work, which its IoT does not know
    local_rate_per_s: float = 1.0  # of an IoT's own CPU, for tasks of size 1; 0 for none
    local_power_w: float = 1.0
    drop_late: bool = False

    def checked(self) -> "Offload":
        """The same values as plain ones, or `InputError`."""
        require_known("sizes", [str(self.sizes)], SIZES)
        require_flag("drop_late", self.drop_late)
        return Offload(
            _zero_or_more("report_s", self.report_s),
            str(self.sizes),
            _zero_or_more("local_rate_per_s", self.local_rate_per_s),
            require_number("local_power_w", self.local_power_w, 0, 1e12),
            self.drop_late,
        )

    def n_actions(self, p: Parameters) -> int:
        """The servers, and any CPU of the IoT's own."""
        return p.n_mecs + (self.local_rate_per_s > 0)


class Traffic(NamedTuple):
    """How the tasks of a random episode are drawn."""

    n_tasks: int = 2400
    burst: float = 0.6  # Rates are 1 ± this times their mean.
    rate_factor: float = 1.0  # on the rates for which the deployment was made

    def checked(self) -> "Traffic":
        """The same values as plain numbers, or `InputError`."""
        return Traffic(
            checked_task_count(self.n_tasks),
            require_number("burst", self.burst, 0, 1),
            require_number("rate_factor", self.rate_factor, 1e-6, 1e6),
        )


KEYWORDS = (*Traffic._fields, *Offload._fields)


def take_settings(keywords: dict[str, Any], defaults: Offload) -> tuple[Offload, Traffic]:
    """Remove Offload's own keywords from these, and check them."""
    own, traffic = (
        {name: keywords.pop(name) for name in kind._fields if name in keywords}
        for kind in (Offload, Traffic)
    )
    return defaults._replace(**own).checked(), Traffic(**traffic).checked()


def checked_task_count(n_tasks: Any) -> int:
    """A number of tasks that an episode can have."""
    if (count := require_count("n_tasks", n_tasks)) > MOST_TASKS:
        raise TooLargeError(
            f"An episode takes at most {MOST_TASKS:,} tasks, but n_tasks is {count:,}. Play "
            "several episodes."
        )
    return count


def _zero_or_more(name: str, value: Any) -> float:
    if 0 < (number := require_number(name, value, 0, 1e12)) < 1e-12:
        raise InputError(f"{name} is {number:g}, but it must be 0, or at least 1e-12.")
    return number
