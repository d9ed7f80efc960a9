"""What each solver, rule and policy is, in one plain line, for `list` and the leaderboard."""

import inspect
import pkgutil

from pdd_agent.agents.rules import RULES
from pdd_agent.registry import SOLVERS
from pdd_agent.starts import SPREAD
from thz_bench.policies import PolicyCard, shipped
from thz_bench.policies.settings import assignments_of
from thz_bench.problems import planners
from thz_bench.runner.entry import Entry

DIFFERENCES = "docs/methods/pdd.md#differences-from-the-paper"

_SOLVERS = {
    "pdd": f"The paper's algorithm, modified: (SP4.1) differs in substance. See {DIFFERENCES}.",
    "pdd-plus": "The paper's algorithm as modified in pdd, then a local search from its answer.",
    "search": "Local search over the whole decision, from a simple start.",
    "multistart": "Moves the UAVs downhill in delay from several starts, and keeps the best.",
    "uo": "Optimises relays, power and UAV positions. IoTs keep the nearest server with room.",
    "uao": "Optimises servers and sub-bands. UAVs stay at k-means positions, with equal power.",
    "nr-sca": "Uses no UAV. Chooses servers by successive convex approximation.",
    "uo-guao": "Optimises the UAVs, in turn with a genetic algorithm for servers and sub-bands.",
    "bcd-sca": "Optimises one group of variables at a time, with convex approximations.",
    "de": "Places the UAVs by differential evolution, and solves the rest as the paper does.",
    "mg": "Optimises the UAVs, in turn with swaps of servers and sub-bands between IoTs.",
    "lao": "Places the UAVs by k-means on the links, and gives long links the low sub-bands.",
    "nearest": "UAVs at k-means positions, the nearest server with room, and equal power.",
    "random": "A random feasible decision, with equal power.",
    "exhaustive": "Tries every discrete choice, on a grid of positions and powers. For tiny sizes.",
    "reward-search": "Searches whole decisions for any objective. Sees only the reward function.",
}
_RULES = {  # The others get the first sentence of their docstring.
    "look-ahead": "Gives each IoT a server and route, and counts the cost to IoTs that still wait.",
}
_BUDGETS = {"restarts": "start", "moves": "move", "seconds": "second", "samples": "sample"}
_NETWORKS = {
    "shared": "with weights shared between nodes",
    "mlp": "with a fully connected network",
    "stock": "with the library's defaults",
}


def solver_description(name: str) -> str:
    """A solver's line. One that has none here gets the start of its docstring."""
    return _SOLVERS.get(name) or summary_of(pkgutil.resolve_name(SOLVERS[name]))


def policy_description(card: PolicyCard) -> str:
    """How a policy was trained."""
    algorithm = card.trained_by.described_as
    if card.steps == 0 and not card.warm_start:
        return f"Untrained {algorithm} with sensible constants, {_NETWORKS[card.network]}."
    start = f"Imitated {card.teacher}, then trained" if card.teacher else "Trained on reward alone"
    extras = ["power control"] * card.power_control + assignments_of(card.hyperparameters)
    return f"{start} by {algorithm}, {', '.join([_NETWORKS[card.network], *extras])}."


def entry_description(entry: Entry) -> str:
    """Its author's line, or else ours with its budget. This imports no code of a user."""
    if entry.description:
        return entry.description
    if not (method := _method(entry)):
        return ""
    if entry.kind == "solver" and entry.options.get("starts") == SPREAD:
        method += " Spread starts: each UAV begins between a random IoT and its nearest server."
    budgets = [
        f"{count:,} {unit}{'s' * (count != 1)}"
        for key, unit in _BUDGETS.items()
        if isinstance(count := entry.options.get(key), int | float)
    ]
    if budgets and "samples" in entry.options:
        return f"{method} Best of {budgets[-1]}."
    return f"{method} Budget: {', '.join(budgets)}." if budgets else method


def summary_of(documented: object) -> str:
    """The first paragraph of a docstring, as plain text on one line."""
    text = inspect.getdoc(documented) or ""
    return " ".join(text.split("\n\n")[0].replace("`", "").split())


def _method(entry: Entry) -> str:
    if entry.kind == "solver" and entry.target in planners():
        return planners()[entry.target][1].description
    if entry.kind == "solver" and entry.target in SOLVERS:
        return solver_description(entry.target)
    if entry.kind == "rule" and entry.target in RULES:
        sentence = summary_of(RULES[entry.target]).split(". ")[0].rstrip(".")
        return _RULES.get(entry.target, f"{sentence}.")
    if entry.kind == "shipped":
        return next((policy_description(c) for c in shipped() if c.name == entry.target), "")
    return entry.method
