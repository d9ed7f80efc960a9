"""The figures of a study, fit to print. Each is a Matplotlib figure that also holds its data.

`thz-gym reproduce` draws the same ones, on several cores, and resumes.
"""

from collections.abc import Sequence
from typing import Any

from thz_bench.experiments import nodes
from thz_bench.experiments.figures import choose, default_entries
from thz_bench.experiments.study import OF_THE_REWARD, TOPOLOGIES, Study
from thz_bench.experiments.sweeps import sweep_of
from thz_bench.printing import PrintFigure
from thz_bench.rl.curve_figure import stored_figure
from thz_bench.runner.contenders import Entries
from thz_bench.suites.subject import subject_of
from thz_gym import Parameters
from thz_gym.envs.core.hooks import Hook
from thz_gym.files.writing import PathLike
from thz_gym.support.messages import InputError, require_type

__all__ = [
    "PrintFigure",
    "delay_distribution",
    "flown_paths",
    "learning_curves",
    "paper_figure",
    "sweep",
    "trade_off",
]


def sweep(entries: Entries, name: str, values: Sequence[float], **study: Any) -> PrintFigure:
    """Each entry's mean delay or score against one quantity, and its gap to the best entry.

    Args:
        entries: As for `thz_bench.compare`.
        name: A parameter, or a setting of episodes such as `battery_j`.
        values: Its values, in the unit of its name.
        **study: Where the cases and the objective come from. Each keyword may be left out:

            - `suite`: a name or a file, for its distribution and objective.
            - `env`: in place of a suite, an environment's id, for episodes or a variant.
            - `parameters`, `sampler`, `reward`, and any parameter: as in `gym.make`.
            - `topologies` (50) and `seed` (0): the cases are those of the seeds from `seed` up.

    Examples:
        >>> figure = thz_bench.figures.sweep(["nearest", "hover"], "n_uavs", [2, 3], topologies=2)
        >>> figure.save("uavs.pdf")  # Also writes uavs.csv.
    """
    made = _study(entries, **study)
    return sweep_of(name, list(values), made.subject)(made)


def trade_off(entries: Entries, keyword: str, values: Sequence[float], **study: Any) -> PrintFigure:
    """Mean delay against energy, as a keyword of the reward takes these values.

    Args:
        entries: As for `thz_bench.compare`. Those that do not take the reward are single points.
        keyword: Of the reward function, such as the weight of energy.
        values: Its values.
        **study: As for `sweep`, with a `reward` or a `suite` that has one.

    Examples:
        >>> study = {"reward": thz_gym.rewards.delay_and_energy, "n_iots": 3, "topologies": 1}
        >>> entries = ["reward-search:seconds=0.02"]
        >>> len(thz_bench.figures.trade_off(entries, "seconds_per_joule", [0, 9], **study).data)
        2
    """
    return sweep(entries, OF_THE_REWARD + keyword, values, **study)


def delay_distribution(entries: Entries, **study: Any) -> PrintFigure:
    """For each entry, the share of the IoTs whose delay is within each value.

    Args:
        entries: As for `thz_bench.compare`.
        **study: As for `sweep`.

    Examples:
        >>> thz_bench.figures.delay_distribution(["nearest"], topologies=1).data[-1]["share"]
        1.0
    """
    return nodes.delays(_study(entries, **study))


def flown_paths(entry: Any, **study: Any) -> PrintFigure:
    """Where an entry's UAVs fly in one episode of Placement, Mobile or Fleet.

    Args:
        entry: One of those that `thz_bench.compare` takes.
        **study: As for `sweep`. `seed` chooses the episode.

    Examples:
        >>> figure = thz_bench.figures.flown_paths("descend", env="THzMEC-Mobile-v0", n_slots=20)
    """
    return nodes.paths(_study([entry], **study))


def learning_curves(folder: PathLike, *others: PathLike, against: str = "steps") -> PrintFigure:
    """Each method's gap to the reference on held-out episodes, as the training goes on.

    Args:
        folder: That of a comparison or of a single run, as `thz-gym train` wrote it. Or a shipped
            family of Offload, such as "offload-dqn-stock", whose curves come with the package.
        *others: More of these, for the same environment and settings.
        against: "steps" or "cpu_seconds".

    Examples:
        >>> tiny = thz_gym.Parameters.preset("tiny")
        >>> run = thz_bench.rl.Run("THzMEC-Placement-v0", steps=48, parameters=tiny)
        >>> figure = thz_bench.figures.learning_curves(thz_bench.rl.train(run, "run").parent)
        >>> figure = thz_bench.figures.learning_curves("offload-dqn-stock", "offload-ppo-mlp")
    """
    return stored_figure([folder, *others], against)


def paper_figure(name: str, entries: Entries | None = None, **study: Any) -> PrintFigure:
    """One of the paper's figures, as `thz-gym reproduce --figure` names it.

    Args:
        name: Such as "traffic" or "breakdown".
        entries: As for `thz_bench.compare`. By default, the paper's six solvers.
        **study: As for `sweep`.

    Examples:
        >>> figure = thz_bench.figures.paper_figure("rate")
    """
    made = _study(entries, **study)
    return choose([name], (), made.subject, "")[name](made)


def _study(
    entries: Entries | None,
    suite: PathLike | None = None,
    env: str | None = None,
    parameters: Parameters | None = None,
    preset: str | None = None,
    sampler: Hook | str | None = None,
    reward: Hook | str | None = None,
    topologies: int | None = None,
    seed: int = 0,
    **changes: Any,
) -> Study:
    if preset is not None and parameters is not None:
        raise InputError("Give parameters or a preset, not both.")
    if parameters is not None:
        require_type("parameters", parameters, Parameters)
    parameters = parameters if preset is None else Parameters.preset(preset)
    subject = subject_of(suite, env, parameters, changes, sampler, reward)
    seeds = subject.seeds(seed, topologies, TOPOLOGIES)
    return Study(subject, default_entries(subject) if entries is None else entries, seeds)
