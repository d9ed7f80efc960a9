"""The solvers by name.

A solver is a function `(scenario, rng, *, option=default, ...) -> Outcome`. To add one, write that
function and a line in `SOLVERS`. If it has an argument `settings` whose default is a dataclass,
each field of that class is an option too.
"""

import inspect
import pkgutil
import sys
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from numbers import Real
from typing import Any

from pdd_agent.pdd.algorithm import weakness
from pdd_agent.solution import DEADLINE_SOLVERS, REWARD_SOLVER, Outcome, Solution, deadline_warning
from pdd_agent.starts import STARTS
from thz_gym.compiled import clock_s
from thz_gym.envs.scoring import reward_function, score
from thz_gym.model.evaluation import evaluate
from thz_gym.model.limits import require_tractable
from thz_gym.model.parameters import Parameters
from thz_gym.model.reach import is_out_of_reach, warn_if_out_of_reach
from thz_gym.model.scenario import Scenario, generator_of
from thz_gym.support.messages import InputError, require_count, require_known, unknown_name, warn

DEFAULT_SOLVER = "pdd-plus"

# Named as text, so that a solver's kernels load only when it is used.
SOLVERS: Mapping[str, str] = {
    "pdd": "pdd_agent.pdd.algorithm:pdd",
    "pdd-plus": "pdd_agent.search.solvers:pdd_plus",
    "search": "pdd_agent.search.solvers:search",
    "multistart": "pdd_agent.multistart:multistart",
    "uo": "pdd_agent.baselines.uo:uo",
    "uao": "pdd_agent.baselines.uao:uao",
    "nr-sca": "pdd_agent.baselines.nr_sca:nr_sca",
    "uo-guao": "pdd_agent.baselines.uo_guao:uo_guao",
    "bcd-sca": "pdd_agent.baselines.bcd_sca:bcd_sca",
    "de": "pdd_agent.baselines.de:de",
    "mg": "pdd_agent.baselines.mg:mg",
    "lao": "pdd_agent.baselines.lao:lao",
    "nearest": "pdd_agent.baselines.simple:nearest",
    "random": "pdd_agent.baselines.simple:random",
    "averaged": "pdd_agent.baselines.averaged:averaged",
    "exhaustive": "pdd_agent.exhaustive:exhaustive",
    "reward-search": "pdd_agent.reward_search.solver:reward_search",
}

_warned: deque[tuple[Parameters, str, str]] = deque(maxlen=64)


def solve(
    scenario: Scenario, solver: str = DEFAULT_SOLVER, seed: int | None = 0, **options: Any
) -> Solution:
    """Find a feasible decision of low mean delay, and score it with `thz_gym.evaluate`.

    For another objective, give `reward-search` the option `reward`: a function or its
    "module:name", as in `gym.make`. That solver looks for the highest `thz_gym.score`. The call
    warns if a link or a server is out of reach, once per solver and set of parameters.

    With a `deadline_s`, `pdd-plus` and `search` look for the fewest late IoTs first. The other
    solvers ignore it. A late IoT gets a warning, likewise once; `late_iots` counts them each time.
    `pdd` warns where it is known to be weak.

    Args:
        scenario: The problem to solve.
        solver: A name in `SOLVERS`. The default is the paper's PDD followed by a local search.
        seed: The same seed gives the same decision, unless the option `seconds` is set.
        **options: The solver's options; `thz-gym list solvers` shows them with their defaults.
            The common ones are `restarts` (the number of starts), `moves` (the search's effort)
            and `seconds` (a time budget). PDD also takes `rho_alpha` and `rho_z` (the first ρ),
            `shrink` (c), `outer_tolerance` and `inner_tolerance` (ε₁, ε₂), `max_outer` and
            `max_inner` (iteration limits), and `pin_from`. PDD and the baselines take
            `starts="spread"` in place of their k-means starts.

    Returns:
        A `Solution` with the decision, its mean delay in seconds, its score and the history.

    Raises:
        InputError: If the solver or an option is unknown, or a value or the reward is bad.
        TooLargeError: If the scenario is past the solver's size limit.

    Examples:
        >>> scenario = thz_gym.Scenario.sample(seed=0)
        >>> solution = pdd_agent.solve(scenario, "pdd", restarts=1, shrink=0.5)
        >>> solution.mean_delay_s < pdd_agent.solve(scenario, "nearest").mean_delay_s
        True
        >>> reward = thz_gym.rewards.worst_delay
        >>> fair = pdd_agent.solve(scenario, "reward-search", reward=reward, moves=5000)
        >>> fair.score > thz_gym.score(scenario, solution.decision, reward)
        True
    """
    solution = solve_quietly(scenario, solver, seed, **options)
    warn_once(scenario.parameters, solution)
    said = scenario.parameters.averaged(), solver, "reach"
    if said not in _warned and is_out_of_reach(evaluate(scenario, solution.decision)):
        _warned.append(said)
        warn_if_out_of_reach(scenario, solution.decision)
    return solution


def doubts_about(solution: Solution) -> dict[str, str]:
    """What a user must be told of a solution, by topic."""
    doubts = {"deadline": deadline_warning(solution)}
    if solution.solver == "pdd" and solution.scenario and (cause := weakness(solution.scenario)):
        doubts["weakness"] = (
            f"pdd can end well above the optimum here, since {cause}. For a near-optimal decision, "
            "use pdd-plus."
        )
    return {topic: text for topic, text in doubts.items() if text}


def warn_once(parameters: Parameters, solution: Solution) -> None:
    """Give each of `doubts_about` a solution, once per solver and set of parameters."""
    for topic, text in doubts_about(solution).items():
        if (said := (parameters.averaged(), solution.solver, topic)) not in _warned:
            _warned.append(said)
            warn(f"{text} This is said once.")


def solve_quietly(
    scenario: Scenario, solver: str = DEFAULT_SOLVER, seed: int | None = 0, **options: Any
) -> Solution:
    """`solve` without its warning, for loops that run weak baselines on purpose."""
    require_scenario(scenario)
    check_options(solver, options)
    function, rng = _function(solver), generator_of(seed)
    if options.get("seconds") is not None:
        import scipy.optimize  # noqa: F401  # Its first import would use up a short budget.
    start = clock_s()
    outcome = function(scenario, rng, **_arguments(solver, options))
    seconds = clock_s() - start
    exact, reward = evaluate(scenario, outcome.decision), options.get("reward")
    ignored = scenario.parameters.deadline_s is not None and solver not in DEADLINE_SOLVERS
    return Solution(
        solver,
        outcome.decision,
        exact.mean_delay_s,
        seconds,
        outcome.converged,
        outcome.history,
        scenario,
        int(exact.late.sum()),
        ignored,
        -exact.mean_delay_s if reward is None else score(scenario, outcome.decision, reward),
    )


def options_of(solver: str) -> dict[str, Any]:
    """The options that a solver takes, with their defaults."""
    options = _keywords(solver)
    settings = options.pop("settings", None)
    return options if settings is None else options | asdict(settings)


def check_options(solver: str, options: Mapping[str, Any]) -> None:
    """Raise `InputError` for an unknown solver or option, or a bad count, budget or setting."""
    known = options_of(solver)
    if "reward" in options and "reward" not in known:
        raise InputError(
            f"{solver} is for mean delay only, and takes no reward. Use the solver {REWARD_SOLVER}."
        )
    for name in options.keys() - known.keys():
        if not known:
            raise InputError(f"{solver} takes no options, but was given {name!r}.")
        raise InputError(unknown_name(f"{solver} option", name, known))
    for name in ("restarts", "moves"):
        if options.get(name) is not None:
            require_count(name, options[name])
    if "starts" in options and not (isinstance(kind := options["starts"], str) and kind in STARTS):
        raise InputError(unknown_name("kind of starts", kind, STARTS))
    if options.get("seconds") is not None:
        require_seconds(options["seconds"])
    if options.get("reward") is not None:
        reward_function(options["reward"])
    _arguments(solver, options)  # The settings check themselves.


def require_scenario(scenario: object) -> None:
    """Raise `InputError` unless this is a `Scenario` of a size that solvers take."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Expected a Scenario, but got {type(scenario).__name__}. "
            "Make one with thz_gym.Scenario.sample(parameters, seed=0)."
        )
    require_tractable(scenario.parameters)


def require_seconds(seconds: object) -> None:
    """Raise `InputError` unless this is a time budget."""
    if not isinstance(seconds, Real) or seconds < 0 or not seconds <= sys.float_info.max:
        raise InputError(f"seconds is {seconds!r:.60}, but it must be a finite number from 0 up.")


def _keywords(solver: str) -> dict[str, Any]:
    parameters = inspect.signature(_function(solver)).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def _arguments(solver: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of the solver's function, with its settings in one object."""
    keywords = _keywords(solver)
    arguments = {name: value for name, value in options.items() if name in keywords}
    if changes := {name: value for name, value in options.items() if name not in keywords}:
        arguments["settings"] = replace(keywords["settings"], **changes)
    return arguments


def _function(solver: str) -> Callable[..., Outcome]:
    require_known("solver", [solver], SOLVERS)
    function: Callable[..., Outcome] = pkgutil.resolve_name(SOLVERS[solver])
    return function
