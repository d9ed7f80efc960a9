"""The warm start for `THzMEC-v0`: fit the policy's mean action to the decisions of `search`."""

from typing import Any

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch.nn.functional import cross_entropy

from pdd_agent import PDDAgent
from thz_bench.policies.networks.layers import Tensor
from thz_bench.policies.settings import WarmStart
from thz_bench.rl.learner import Report
from thz_bench.rl.run import Run, episode_seed
from thz_gym.envs.blocks import split
from thz_gym.envs.joint import action_blocks
from thz_gym.model.parameters import Parameters

_SOLVING_SHARE = 0.25  # of the progress


def imitate(policy: Any, run: Run, settings: WarmStart, report: Report) -> None:
    """Solve fresh topologies with a short `search`, and train an actor-critic policy on them."""
    p, count, updates = run.parameters, settings.examples, settings.updates
    env = run.record.make_vec(p, count, **run.env_keywords)
    teacher = PDDAgent(env, "search", moves=settings.moves_per_iot * p.n_iots)
    observations, answers = env.reset(seed=episode_seed(run.seed, 0))[0], []
    for observation in observations:
        answers.append(teacher.predict(observation)[0])
        report(_SOLVING_SHARE * len(answers) / count)
    seen, wanted = torch.as_tensor(observations), torch.as_tensor(np.array(answers))
    optimiser = torch.optim.Adam(policy.parameters(), 1e-2)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, updates)
    for update in range(updates):
        rows = torch.randint(count, (settings.examples_per_update,))
        optimiser.zero_grad()
        actions = policy.get_distribution(seen[rows]).mode()
        _loss(p, actions, wanted[rows], settings.sharpness).backward()
        torch.nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        report(_SOLVING_SHARE + (1 - _SOLVING_SHARE) * (update + 1) / updates)


def _loss(p: Parameters, actions: Tensor, answers: Tensor, sharpness: float) -> Tensor:
    """UAVs have no names, so those of `search` are first matched to the policy's nearest."""
    made, wanted = split(action_blocks(p), actions), split(action_blocks(p), answers)
    apart = torch.cdist(made["uav_xy"].detach(), wanted["uav_xy"]).numpy()
    match = torch.as_tensor(np.array([linear_sum_assignment(table)[1] for table in apart]))
    rows = torch.arange(len(match))[:, None]
    routes = torch.cat([0 * rows, 1 + match], 1)
    route = wanted["route"].transpose(1, 2)[rows, routes].argmax(1)
    missed = (made["uav_xy"] - wanted["uav_xy"][rows, match]).norm(dim=-1)
    relayed = route > 0
    return (
        3 * missed.sum() / max(missed.numel(), 1)
        + cross_entropy(sharpness * made["server"].transpose(1, 2), wanted["server"].argmax(-1))
        + cross_entropy(sharpness * made["route"].transpose(1, 2), route)
        + (made["band"] - wanted["band"]).square().mean()
        + ((made["power"] - wanted["power"]).abs() * relayed).mean()
    )
