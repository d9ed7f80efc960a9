"""The rules of Offload. Arrays hold n observations, and times count in the observation's unit."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdd_agent.agents.base import Rule
from pdd_agent.offload.constants import TUNED
from thz_gym.envs.blocks import split
from thz_gym.envs.core.state import Singles
from thz_gym.envs.offload.observation import amounts
from thz_gym.envs.offload.state import unit_of
from thz_gym.model.arrays import Bools, Floats, Ints
from thz_gym.model.scenario import generator_of
from thz_gym.support.messages import InputError

Seen = Mapping[str, Floats]
Constants = Mapping[str, Any]
"""Each is a number or, while they are tuned, an array of shape (n, 1)."""

_FULLEST = 0.95  # The formula of a queue's cost needs a load below 1.


class DispatchRule(Rule):
    """Takes the action of the least cost."""

    action = "dispatch"

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        assert self.description.offload is not None
        self.offload = self.description.offload
        self.n_actions = self.offload.n_actions(self.parameters)

    def act(self, observations: Singles) -> Ints:
        costs = self._costs(split(self.blocks, amounts(observations.astype(np.float64))))
        return np.asarray(costs[:, : self.n_actions].argmin(axis=1))

    @abstractmethod
    def _costs(self, seen: Seen) -> Floats:
        """(n, J + 1) from the `amounts` of the blocks. The last is the IoT's CPU."""


class DrawingRule(DispatchRule):
    """A rule that draws random numbers."""

    takes_seed = True

    def __init__(self, env: Any, seed: int | None = 0) -> None:
        super().__init__(env)
        generator_of(seed)
        # Not the seed's own stream, from which an environment may have drawn the episode.
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))

    def _drawn(self, seen: Seen) -> Floats:
        """(n, J + 1) Uniform numbers, but infinity for what is not `_usable`."""
        usable = _usable(seen)
        usable[:, self.n_actions :] = False
        return np.where(usable, self._rng.random(usable.shape), np.inf)


def _usable(seen: Seen) -> Bools:
    """(n, J + 1) Home, the CPU, and each server whose link could carry all the IoT's tasks."""
    usable = np.hstack([seen["link"] * seen["rate"] < 1, np.ones_like(seen["rate"], np.bool_)])
    usable[:, 0] = True
    return usable


def _delays(seen: Seen) -> Floats:
    """(n, J + 1) The task's delay if the last report still held."""
    return np.hstack([seen["delay"], seen["local_delay"]])


class Home(DispatchRule):
    """Sends each task to its IoT's home server: the paper's fixed association.

    Args:
        env: Offload, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Offload-v0")
        >>> int(pdd_agent.Home(env).predict(env.reset(seed=0)[0])[0])
        0
    """

    def _costs(self, seen: Seen) -> Floats:
        return np.zeros((len(seen["size"]), 1))


class AllLocal(DispatchRule):
    """Computes each task on its IoT's own CPU.

    Args:
        env: Offload with such CPUs, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Offload-v0")
        >>> int(pdd_agent.AllLocal(env).predict(env.reset(seed=0)[0])[0])
        4
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if not self.offload.local_rate_per_s:
            raise InputError("With local_rate_per_s=0, the IoTs have no CPU for all-local to use.")

    def _costs(self, seen: Seen) -> Floats:
        return np.hstack([np.ones_like(seen["link"]), np.zeros_like(seen["size"])])


class RandomDispatch(DrawingRule):
    """Picks at random among the IoT's CPU and the servers whose link could carry its tasks.

    Args:
        env: Offload, or a variant. It may be wrapped, or a vector environment.
        seed: Of its draws.

    Examples:
        >>> env = gym.make("THzMEC-Offload-v0")
        >>> action, _ = pdd_agent.RandomDispatch(env).predict(env.reset(seed=0)[0])
    """

    def _costs(self, seen: Seen) -> Floats:
        return self._drawn(seen)


class RoundRobin(DispatchRule):
    """Lets each IoT use in turn its CPU and the servers whose link could carry its tasks.

    Args:
        env: Offload, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Offload-v0")
        >>> action, _ = pdd_agent.RoundRobin(env).predict(env.reset(seed=0)[0])
    """

    def _costs(self, seen: Seen) -> Floats:
        n_mecs = self.parameters.n_mecs
        turns = (np.arange(n_mecs + 1) - np.rint(seen["last_action"]) - 1) % (n_mecs + 1)
        return np.where(_usable(seen), turns, np.inf)


class LeastDelay(DispatchRule):
    """Takes the least delay by the last report: the textbook rule. IoTs then herd.

    Args:
        env: Offload, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Offload-v0")
        >>> action, _ = pdd_agent.LeastDelay(env).predict(env.reset(seed=0)[0])
    """

    def _costs(self, seen: Seen) -> Floats:
        return _delays(seen)


class TwoChoices(DrawingRule):
    """Takes the least delay among its CPU and two servers drawn at random.

    Only servers whose link could carry the IoT's tasks are drawn.

    Args:
        env: Offload, or a variant. It may be wrapped, or a vector environment.
        seed: Of its draws.

    Examples:
        >>> env = gym.make("THzMEC-Offload-v0")
        >>> action, _ = pdd_agent.TwoChoices(env).predict(env.reset(seed=0)[0])
    """

    def _costs(self, seen: Seen) -> Floats:
        draws, delays = self._drawn(seen)[:, :-1], _delays(seen)
        second = np.sort(draws, axis=1)[:, :2].max(axis=1, keepdims=True)
        delays[:, :-1][(draws > second) | np.isinf(draws)] = np.inf
        return delays


class LoadInterpretation(DrawingRule):
    """Draws a server with the chances that would level the delays by the next report.

    This is the basic rule of Dahlin (2000), on the delays of `LeastDelay`. The task stays on its
    IoT's CPU if that is faster than the drawn server.

    Args:
        env: Offload, or a variant. It may be wrapped, or a vector environment.
        seed: Of its draws.

    Examples:
        >>> env = gym.make("THzMEC-Offload-v0")
        >>> action, _ = pdd_agent.LoadInterpretation(env).predict(env.reset(seed=0)[0])
    """

    def _costs(self, seen: Seen) -> Floats:
        delays, capacity = _delays(seen), seen["units"] * seen["size"] / seen["work"].clip(1e-9)
        period = self.offload.report_s / unit_of(self.parameters)
        coming = period * (seen["load"] * capacity).sum(axis=1, keepdims=True)
        heights = np.where(_usable(seen), delays, np.inf)[:, :-1]
        order = heights.argsort(axis=1)
        rising, widths = (np.take_along_axis(x, order, 1) for x in (heights, capacity))
        level = ((coming + (rising * widths).cumsum(1)) / widths.cumsum(1)).min(axis=1)
        shares = (level[:, None] + 1e-9 - heights).clip(min=0) * capacity
        drawn = (shares / self._rng.exponential(size=shares.shape)).argmax(axis=1)
        delays[:, :-1][np.arange(shares.shape[1]) != drawn[:, None]] = np.inf
        return delays


class FirstPolicyIteration(DispatchRule):
    """Takes the least delay plus the waiting that the task causes if all later ones go home.

    This is the rule of Hyytiä, Penttinen and Aalto (2012), on the route and at the server.

    Args:
        env: Offload, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Offload-v0")
        >>> action, _ = pdd_agent.FirstPolicyIteration(env).predict(env.reset(seed=0)[0])
    """

    def _costs(self, seen: Seen) -> Floats:
        costs, rate, units = _delays(seen), seen["rate"], 2 * seen["units"]
        route_load = rate * seen["link"][:, :1]
        costs[:, :-1] += _later_waits(rate, route_load, seen["route_backlog"], seen["transfer"])
        server_rate = seen["load"] * units * seen["size"] / seen["work"].clip(1e-9)
        costs[:, :-1] += _later_waits(
            server_rate, seen["load"], seen["backlog"], seen["work"] / units
        )
        return costs


def _later_waits(rate: Floats, load: Floats, backlog: Floats, work: Floats) -> Floats:
    """λ (2ux + x²) / (2 (1 - ρ)): what work x adds to later tasks' waits in an M/G/1 queue."""
    free: Floats = 1 - load.clip(max=_FULLEST)
    return rate * (2 * backlog + work) * work / (2 * free)


class TunedDispatch(DispatchRule):
    """Forecasts each backlog from the reports, and adds tuned prices for what a task blocks.

    The constants were tuned at the default settings, on training episodes.

    Args:
        env: Offload, or a variant. It may be wrapped, or a vector environment.

    Examples:
        >>> env = gym.make("THzMEC-Offload-v0")
        >>> action, _ = pdd_agent.TunedDispatch(env).predict(env.reset(seed=0)[0])
    """

    constants: Constants = TUNED["tuned-dispatch"]

    def _costs(self, seen: Seen) -> Floats:
        c, mean, report = self.constants, seen["mean_backlog"], seen["backlog"]
        on_route = seen["route_backlog"] + seen["transfer"]
        fresh = np.exp(-c["fading"] * seen["report_age"] - c["fading_on_route"] * on_route)
        usual = c["mean"] * mean + c["load"] * seen["load"]
        backlog = usual + fresh * (c["report"] * report - usual) + c["sent"] * seen["sent"]
        wait = (backlog - c["idle"]).clip(min=0)
        return priced(seen, c, on_route + seen["work"] + c["wait"] * wait, backlog)


def priced(seen: Seen, c: Constants, delay: Floats, backlog: Floats) -> Floats:
    """(n, J + 1) Each action's delay, and prices for the route, server or CPU that it blocks."""
    rate = seen["rate"] + c["recent"] * (seen["recent_rate"] - seen["rate"])
    transfer, work, local = seen["transfer"], seen["work"] / (2 * seen["units"]), seen["local_work"]
    on_route = c["route"] + c["route_backlog"] * seen["route_backlog"] + c["transfer"] * transfer
    at_server = c["server"] + c["server_backlog"] * backlog + c["server_work"] * work
    sent = delay + rate * transfer * on_route + work * at_server
    sent[:, 1:] += c["away"] + c["away_work"] * work[:, 1:] + c["away_backlog"] * backlog[:, :1]
    on_cpu = c["cpu"] + c["cpu_backlog"] * seen["cpu_backlog"] + c["cpu_work"] * local
    on_cpu = on_cpu + c["cpu_link"] * seen["link"][:, :1].clip(max=2)
    kept = seen["cpu_backlog"] + local * (1 + rate * on_cpu.clip(min=-0.5 / rate))
    kept += c["stay"] + c["stay_backlog"] * backlog.mean(axis=1, keepdims=True)
    return np.hstack([sent, kept])
