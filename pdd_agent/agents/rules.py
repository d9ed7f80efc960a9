"""The simple rules that a policy must beat."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdd_agent.agents.base import Rule, descent_moves_m, within_reach
from pdd_agent.fleet.replan import Replan
from pdd_agent.fleet.rules import ByDemand, Drain, Rotate
from pdd_agent.offload import rules as offload
from thz_gym.envs.assign.observation import ADDED, ALLOWED, least_added
from thz_gym.envs.blocks import split
from thz_gym.envs.core.state import Singles
from thz_gym.envs.cost import KNEE_S
from thz_gym.envs.nodes import CAPACITY, mean_capacity_shares, multiples
from thz_gym.envs.registration import record_of
from thz_gym.model.arrays import Floats
from thz_gym.model.constants import model_of, typical_hop_m2
from thz_gym.model.links import first_hop_delay_s
from thz_gym.model.parameters import Parameters

# Of `LookAhead`: round numbers near the result of a cross-entropy search on 384 validation
# topologies of `paper`.
_LOAD_PRICE = 4.5
_DISTANCE_PRICE = 0.5
_RELAY_PRICE = 5.0
_SHARPNESS = 2.5  # of a waiting IoT's preference for near servers

_NORMALISED_BY_S = 5.0  # the observation's delays

_OVERSHOOT = 4.0  # Picked among 0, 2, 3, 4, 6 and 9, on 600 validation topologies of `paper`.


class Hover(Rule):
    """Leaves the UAVs at their k-means start. Its action is zeros of shape (2M,).

    With `power_control`, each UAV also spends its whole budget.

    Args:
        env: Placement or Mobile, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Placement-v0")
        >>> action, _ = pdd_agent.Hover(env).predict(env.reset(seed=0)[0])
    """

    action = "moves"

    def act(self, observations: Singles) -> Singles:
        moves = np.zeros((len(observations), 2 * self.parameters.n_uavs), np.float32)
        return self.at_full_power(moves)


class Descend(Rule):
    """Moves each UAV toward the weighted mean of its IoTs and their servers.

    In Placement, the step is multiplied by 1 + 4 t, where t is the share of the episode that is
    left after the step. The long early steps leave poor local minima. In Mobile, the UAV also
    follows the drift of its IoTs. A UAV without IoTs flies toward the slowest IoT. The action has
    shape (2M,). With `power_control`, each UAV also spends its whole budget.

    Args:
        env: Placement or Mobile, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Placement-v0")
        >>> action, _ = pdd_agent.Descend(env).predict(env.reset(seed=0)[0])
        >>> action.shape
        (6,)
    """

    action = "moves"

    def act(self, observations: Singles) -> Singles:
        seen = split(self.blocks, observations.astype(np.float64))
        iot_reach_m = self.description.iot_reach_m
        drift_m = iot_reach_m * seen["uav_drift"] if iot_reach_m else 0.0
        stretch: Any = 1.0
        if n_moves := record_of(self.env_id).settling_moves:
            stretch = 1 + _OVERSHOOT * (seen["time_left"][..., None] - 1 / n_moves)
        moves_m = descent_moves_m(self.parameters, seen, stretch, drift_m)
        moves = within_reach(moves_m, self.description.reach_m)
        flat = moves.reshape(len(moves), 2 * self.parameters.n_uavs)
        return self.at_full_power(flat.astype(np.float32))


class LeastAddedDelay(Rule):
    """Gives each IoT the allowed server and route that add the least delay now.

    Args:
        env: Assign, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Assign-v0")
        >>> action, _ = pdd_agent.LeastAddedDelay(env).predict(env.reset(seed=0)[0])
    """

    action = "assignment"

    def act(self, observations: Singles) -> NDArray[np.int64]:
        choices = split(self.blocks, observations)["choices"]
        return np.array([least_added(row.flatten()) for row in choices], np.int64)


class LookAhead(Rule):
    """`LeastAddedDelay`, with prices for what a choice takes from the IoTs that still wait.

    A server's price grows with its expected final load and its distance. A relay's price grows with
    the power that the second hop needs, and with the number of IoTs that wait for that UAV.

    Args:
        env: Assign, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Assign-v0")
        >>> action, _ = pdd_agent.LookAhead(env).predict(env.reset(seed=0)[0])
        >>> bool(env.unwrapped.action_masks()[action])
        True
    """

    action = "assignment"

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._hop_s = _typical_hop_s(self.parameters)

    def act(self, observations: Singles) -> NDArray[np.int64]:
        costs_s = _action_costs_s(split(self.blocks, observations.astype(np.float64)), self._hop_s)
        n, n_mecs, n_routes = costs_s.shape
        return np.asarray(costs_s.reshape(n, n_mecs * n_routes).argmin(axis=1), np.int64)


RULES: dict[str, type[Rule]] = {
    "hover": Hover,
    "descend": Descend,
    "least-added-delay": LeastAddedDelay,
    "look-ahead": LookAhead,
    "drain": Drain,
    "rotate": Rotate,
    "by-demand": ByDemand,
    "replan": Replan,
    "home": offload.Home,
    "all-local": offload.AllLocal,
    "random-dispatch": offload.RandomDispatch,
    "round-robin": offload.RoundRobin,
    "least-delay": offload.LeastDelay,
    "two-choices": offload.TwoChoices,
    "load-interpretation": offload.LoadInterpretation,
    "first-policy-iteration": offload.FirstPolicyIteration,
    "tuned-dispatch": offload.TunedDispatch,
}
"""Each rule under the name of its leaderboard entry."""


def _typical_hop_s(p: Parameters) -> float:
    """A first hop's delay over a typical length. Prices in this unit suit other parameters too."""
    model = model_of(p)
    return min(first_hop_delay_s(model, typical_hop_m2(model), p.n_iots // 2), KNEE_S)


def _action_costs_s(seen: Mapping[str, Floats], hop_s: float) -> Floats:
    """(n, J, 1 + M) Each action's added delay plus its prices, or infinity if it is forbidden."""
    choices = seen["choices"]
    costs_s = _restored(choices[..., ADDED], _NORMALISED_BY_S)
    costs_s += hop_s * _server_prices(seen)[..., None] + _relay_prices_s(seen, hop_s)
    return np.where(choices[..., ALLOWED] > 0, costs_s, np.inf)


def _server_prices(seen: Mapping[str, Floats]) -> Floats:
    """(n, J) A server costs more if it is far away, or will be full once all IoTs are assigned."""
    rates, iots, mecs = (
        mean_capacity_shares(seen),
        seen["iot_xy"] @ [1, 1j],
        seen["mec_xy"] @ [1, 1j],
    )
    (n, n_iots), n_mecs = rates.shape, mecs.shape[1]
    turn = np.minimum(np.rint(n_iots * (1 - seen["time_left"][:, 0])).astype(int), n_iots - 1)
    squared = abs(iots[:, :, None] - mecs[:, None]) ** 2 * n_mecs / 4  # in the area per server
    shares = np.exp(-_SHARPNESS * (squared - squared.min(axis=2, keepdims=True)))
    capacity = multiples(seen[CAPACITY]) if CAPACITY in seen else np.ones((n, n_mecs))
    shares *= capacity[:, None]
    shares /= shares.sum(axis=2, keepdims=True)
    waiting_rates = np.where(np.arange(n_iots) > turn[:, None], rates, 0.0)
    expected_load = (
        seen["servers"][..., 1] + np.einsum("ni,nij->nj", waiting_rates, shares) / capacity
    )
    current = np.arange(n), turn
    load_prices = _LOAD_PRICE * n_iots / n_mecs * rates[current][:, None] * expected_load
    prices: Floats = load_prices + _DISTANCE_PRICE * squared[current]
    return prices


def _relay_prices_s(seen: Mapping[str, Floats], hop_s: float) -> Floats:
    """(n, J, 1 + M) A second hop takes power from the IoTs that still wait for its UAV.

    A UAV's second hops take about (Σ w)² in total, so a hop of weight w slows each later one in
    proportion to w.
    """
    routes = seen["routes"][:, None]
    total_s = _restored(routes[..., 2], _NORMALISED_BY_S)
    added_s = _restored(seen["choices"][..., 3], _NORMALISED_BY_S)
    weight = np.sqrt(total_s + added_s) - np.sqrt(total_s)
    prices_s: Floats = _RELAY_PRICE * hop_s**0.5 * weight * _restored(routes[..., 1], 1.0)
    return prices_s


def _restored(normalised: Floats, typical: float) -> Floats:
    """x, from x / (x + typical). float32 rounds that ratio to 1 for a huge x."""
    return typical * normalised / np.maximum(1 - normalised, 1e-8)
