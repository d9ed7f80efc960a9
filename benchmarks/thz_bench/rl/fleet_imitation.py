"""The warm start for Fleet: imitate the planner, also from the states that the policy reaches.

This is DAgger (Ross, Gordon and Bagnell, 2011). In each round, policy and planner take turns to
play new episodes. The planner's slots become examples, and the policy is fitted to all so far.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits, huber_loss

from pdd_agent.fleet.replan import observed_start
from pdd_agent.fleet.search import FleetSearch
from thz_bench.policies.networks import fleet
from thz_bench.policies.networks.fleet_features import Features
from thz_bench.policies.networks.layers import NumpyLayers, Tensor
from thz_bench.policies.settings import FleetImitation
from thz_bench.rl.learner import Report, TorchLayers
from thz_bench.rl.returns import LEAN
from thz_bench.rl.run import Run, episode_seed
from thz_gym.envs.blocks import split
from thz_gym.envs.fleet.dynamics import SERVING

_EFFORT, _MEMO_SIZE = 0.3, 2**14  # of the planner
_BATCH, _RATE = 256, 2e-3
_NEAR = 0.1  # of the top speed: a move's loss is quadratic within it, and linear beyond


class _Examples(NamedTuple):
    """B slots that the planner played."""

    own: Tensor  # and `common`, from `Features.for_switching`
    common: Tensor
    before: Tensor  # (B, M) the UAVs that served in the slot before
    after: Tensor  # (B, M) and in this one
    flying_own: Tensor  # and the next two, from `Features.for_flying`
    flying_common: Tensor
    vectors: Tensor
    moves: Tensor  # (B, M, 2)


def imitate(net: TorchLayers, run: Run, settings: FleetImitation, report: Report) -> None:
    """Fit the networks of switches and moves. The critic stays as it is."""
    envs = run.record.make_vec(run.parameters, settings.round_episodes, **run.env_keywords, **LEAN)
    rng, found = np.random.default_rng(run.seed), list[_Examples]()
    for done in range(settings.rounds):
        seed = episode_seed(run.seed, 0) + (1 + done) * 2**32
        found += _played(NumpyLayers(net.arrays(), np.float32), envs, settings, seed)
        columns = (torch.from_numpy(np.concatenate(parts)) for parts in zip(*found, strict=True))
        _fit(net, _Examples(*columns), settings.round_epochs, rng)
        report((1 + done) / settings.rounds)


def _played(net: NumpyLayers, envs: Any, s: FleetImitation, seed: int) -> Iterator[_Examples]:
    """One round. The first turn is the planner's, and has a random length."""
    observations, env, rng = envs.reset(seed=seed)[0], envs.description, np.random.default_rng(seed)
    searches = [FleetSearch.of(one, rng, _EFFORT, _MEMO_SIZE) for one in envs.get_attr("episode")]
    period = s.planner_slots + s.policy_slots
    shift = rng.integers(s.planner_slots)
    for slot in range(env.fleet.n_slots):
        if (turn := (slot + shift) % period) >= s.planner_slots:
            observations = envs.step(fleet.likeliest_actions(net, env, observations))[0]
            continue
        if turn == 0 or slot == 0:
            plans = []
            for search, seen in zip(searches, observations.astype(np.float64), strict=True):
                pad_xy_m, blocks = search.arrays.pad_xy_m, split(env.blocks, seen)
                start = observed_start(env.parameters, env.fleet, pad_xy_m, blocks)
                plans.append(search.plan(start, slot, s.planner_slots + s.look_ahead, s.width))
            planned = iter(np.stack(plans, axis=1))
        features, actions = Features(env, observations), next(planned)
        observations, _, ended, _, info = envs.step(actions)
        after = (info["final_info"] if ended.any() else info)["uav_mode"] == SERVING
        moves = actions.reshape(*after.shape, 3)[..., :2]
        yield _Examples(
            *features.for_switching(), features.serving, after, *features.for_flying(after), moves
        )


def _fit(net: TorchLayers, examples: _Examples, epochs: int, rng: np.random.Generator) -> None:
    batches = -(-len(examples.own) // _BATCH)
    optimiser = torch.optim.Adam(net.parameters(), _RATE, foreach=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs * batches)
    for _ in range(epochs):
        for rows in torch.from_numpy(rng.permutation(len(examples.own))).tensor_split(batches):
            optimiser.zero_grad()
            _loss(net, _Examples(*(x.index_select(0, rows) for x in examples))).backward()
            optimiser.step()
            schedule.step()


def _loss(net: TorchLayers, x: _Examples) -> Tensor:
    leavers = (x.before & ~x.after).sum(1, keepdim=True)
    logits = fleet.switch_logits(net, fleet.switch_scores(net, x.own, x.common), x.before, leavers)
    moves = fleet.mean_moves(net, x.flying_own, x.flying_common, x.vectors)[0]
    missed = huber_loss(moves, x.moves, reduction="none", delta=_NEAR).sum(2) / _NEAR
    switching = binary_cross_entropy_with_logits(logits, (x.before ^ x.after).float())
    return switching + (x.after * missed).mean()
