"""`--algo reinforce`: REINFORCE with a shared baseline, for the whole decision of `THzMEC-v0`.

Each update clusters a few topologies from several starts, and draws several decisions from each
clustering. A draw's advantage is its cost against the other draws of the same clustering, so no
critic has to learn how hard a topology is (as in POMO, Kwon et al. 2020). The same rewards teach
the head that estimates which start is best. Rewards are the only feedback.

Under a user's reward, or with `power_control`, it also learns each UAV's share of its budget.
"""

import itertools
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch

from thz_bench.policies.networks import joint
from thz_bench.policies.networks.joint import Choices, Turns
from thz_bench.policies.networks.layers import NumpyLayers, Tensor
from thz_bench.policies.portable import Weights
from thz_bench.policies.settings import ReinforceSettings
from thz_bench.problems.static import at_size
from thz_bench.rl.learner import OwnLearner
from thz_bench.rl.returns import LEAN, learning_envs
from thz_bench.rl.run import Run
from thz_gym.envs.power import LEAST_SHARE
from thz_gym.model.parameters import Parameters
from thz_gym.support.messages import InputError


class _Draws(NamedTuple):
    actions: Tensor  # (N draws, size)
    log_probability: Tensor  # (N, draws), up to terms without a gradient
    estimates: Tensor  # (N draws,)


class Reinforce(OwnLearner):
    """Takes its environments in turn, one per update."""

    settings: ReinforceSettings

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        s = self.settings
        self._unit, self.envs = joint.unit_m(run.parameters), _environments(run)
        self._learns_shares = "share_std" in run.tunable
        self.restart(0)
        with torch.no_grad():  # The weights come into being as a first batch passes.
            self._draw(self.envs[0], self._observations[0], s.first_position_std, create=True)
        self._make_optimiser()

    def adapt_to(self, names: Collection[str]) -> None:
        """A run of release 0.1 has no head for the shares, and goes on without one."""
        if self._learns_shares and f"layers.{joint.SHARE_HEAD}.weight" not in names:
            del self.net.layers[joint.SHARE_HEAD]
            self._learns_shares = False
            self._make_optimiser()

    def _make_optimiser(self) -> None:
        self._groups = [self.weights_named("value", False), self.weights_named("value")]
        rate = self.settings.learning_rate
        self.optimiser = torch.optim.Adam(self.net.parameters(), rate, (0.9, 0.99))

    def settings_to_json(self) -> dict[str, Any]:
        return super().settings_to_json() | {"learns_shares": self._learns_shares}

    def restart(self, seed: int) -> None:
        self._rng, self._order = np.random.default_rng(seed), itertools.cycle(range(len(self.envs)))
        self._observations = [
            env.reset(seed=seed + (at << 20))[0] for at, env in enumerate(self.envs)
        ]

    def weights(self) -> Weights:
        return self.net.arrays()

    def update(self, done: float) -> tuple[int, Mapping[str, float]]:
        s, at = self.settings, next(self._order)
        std = s.first_position_std * (s.last_position_std / s.first_position_std) ** done
        drawn = self._draw(self.envs[at], self._observations[at], std)
        self._observations[at], rewards, *_ = self.envs[at].step(drawn.actions)
        costs = self.costs(rewards).reshape(-1, s.draws)
        policy_loss = (self._standardised(costs) * drawn.log_probability).mean()
        value_loss = self._value_loss(drawn.estimates.reshape(-1, s.starts * s.draws), costs)
        self.optimiser.zero_grad()
        (policy_loss + value_loss).backward()
        norms = [torch.nn.utils.clip_grad_norm_(group, s.max_grad_norm) for group in self._groups]
        if all(norm.isfinite() for norm in norms):
            fall = (1 - s.last_rate_share) * done
            self.optimiser.param_groups[0]["lr"] = s.learning_rate * (1 - fall)
            self.optimiser.step()
        losses = {"value_loss": value_loss.item(), "gradient_norm": norms[0].item()}
        return len(rewards), losses | {"mean_reward": float(rewards.mean())}

    def _value_loss(self, estimates: Tensor, costs: Tensor) -> Tensor:
        """Only the differences between the decisions of one topology matter."""
        costs = costs.reshape(estimates.shape)
        if self.run.has_own_reward:  # Its unit is not that of a logarithm.
            costs = 0.05 * self._standardised(costs)
        misses = estimates - costs.float()
        misses = misses - misses.median(1, keepdim=True).values
        return torch.nn.functional.smooth_l1_loss(misses, torch.zeros_like(misses), beta=0.02)

    def _draw(self, env: Any, observations: Tensor, std: float, create: bool = False) -> _Draws:
        net, p, s = self.net, env.parameters, self.settings
        plain = joint.topology_of(env.description, observations[:: s.starts * s.draws], self._unit)
        plain = plain.repeated(s.starts)
        starts = joint.first_positions(plain, self._rng.random((len(plain.iots), p.n_uavs)))
        seen = plain.map(torch.from_numpy)
        found = joint.cluster(net, seen, torch.from_numpy(starts))
        turns = joint.turns_of(net, seen, found)
        if create:
            joint.server_logits(net, turns, turns.later_loads, turns.later_counts)
        noise = self._rng.gumbel(size=(len(starts), s.draws, p.n_iots, p.n_mecs + 1 + p.n_uavs))
        fixed = Turns._make(array.detach().numpy() for array in turns)
        choices = joint.choose(NumpyLayers(net.arrays(), np.float32), fixed, noise)
        servers, routes = (joint.by_iot(fixed.order, x).reshape(-1, p.n_iots) for x in choices)
        rows = np.arange(len(starts)).repeat(s.draws)
        seen = seen.take(rows)
        links = joint.links_of(
            net, seen, found.direct[rows], p.n_uavs, *map(torch.from_numpy, (servers, routes))
        )
        uavs, uav_log_p = self._gaussian(found.uavs[rows], std)
        means = joint.band_and_power(net, seen, uavs, links)
        own, own_log_p = self._gaussian(means, torch.tensor(s.band_and_power_std))
        log_p, estimates = uav_log_p + own_log_p, joint.estimated_cost(net, seen, uavs, links)
        spent = None
        if self._learns_shares:
            means = joint.log_shares(net, seen, uavs, links)
            # Draws stay around the limit that a mean has passed, so the mean can still come back.
            means = means + (means.clip(math.log(LEAST_SHARE), 0) - means).detach()
            drawn, share_log_p = self._gaussian(means[..., None], s.share_std)
            spent, log_p = drawn[..., 0].numpy(), log_p + share_log_p
        return _Draws(
            joint.flat_actions(p, self._unit, uavs.numpy(), servers, routes, own.numpy(), spent),
            self._log_probability(turns, choices) + log_p.reshape(-1, s.draws),
            estimates,
        )

    def _gaussian(self, mean: Tensor, std: Any) -> tuple[Tensor, Tensor]:
        """Draws (N, nodes, k), and a term with the gradient of their log probability."""
        noise = torch.from_numpy(self._rng.standard_normal(mean.shape, np.float32))
        return mean.detach() + std * noise, (mean * noise / std).sum((1, 2))

    def _log_probability(self, turns: Turns, choices: Choices) -> Tensor:
        """Of the servers and routes. With the choices known, all turns are computed at once."""
        servers, routes = map(torch.from_numpy, choices)
        n, n_iots, n_mecs = turns.links.shape
        chosen = torch.nn.functional.one_hot(servers, n_mecs).float()
        every = Turns._make(array[:, None] for array in turns)
        loads, counts = (x.cumsum(2) - x for x in (chosen * every.rates, chosen))
        of_servers = joint.server_logits(self.net, every, loads, counts).log_softmax(-1) * chosen
        of_routes = turns.routes[np.arange(n)[:, None, None], np.arange(n_iots), servers, routes]
        return of_servers.sum((2, 3)) + of_routes.sum(2)

    def _standardised(self, costs: Tensor) -> Tensor:
        centred = costs - costs.mean(1, keepdim=True)
        return (centred / (costs.std(1, keepdim=True) + self.settings.least_spread)).float()


def _environments(run: Run) -> list[Any]:
    """The run's own. Without a sampler or a suite, also other rates and sizes at its density."""
    p, envs = run.parameters, [_environment(run, run.parameters)]
    if run.suite or run.sampler or run.record.keywords.keys() & {"sampler", "scenario"}:
        return envs
    other_spread = 0.0 if p.arrival_spread else 0.5
    for factor, spread in ((1, other_spread), (0.5, p.arrival_spread), (2, 0.25)):
        with suppress(InputError):  # The load or the spectrum may not fit.
            resized = at_size(p, max(round(factor * p.n_iots), 1))
            envs.append(_environment(run, resized.replace(arrival_spread=spread)))
    return envs


def _environment(run: Run, p: Parameters) -> Any:
    s: ReinforceSettings = run.settings
    topologies, each = s.topologies_at(p), s.starts * s.draws
    return learning_envs(run, p, topologies * each, episodes_per_topology=each, **LEAN)
