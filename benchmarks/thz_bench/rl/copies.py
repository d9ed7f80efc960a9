"""What our PPOs for long episodes share: several copies play each episode.

Chance, such as a shift or a task's size, changes a reward far more than an action does. Copies
share that chance, so an advantage is taken against the mean of its copies.
"""

import torch

from thz_bench.policies.networks.layers import Tensor


def advantages(errors: Tensor, goes_on: Tensor, decay: float) -> Tensor:
    """(T, B): discounted sums of the TD errors (T, B), which stop where an episode ends."""
    sums = errors.copy()
    for slot in range(len(errors) - 2, -1, -1):
        sums[slot] += decay * goes_on[slot] * sums[slot + 1]
    return sums


def against_copies(x: Tensor, copies: int) -> Tensor:
    """Each entry minus the mean of its copies, which are neighbours on the last axis."""
    groups = x.reshape(-1, copies)
    return (groups - groups.mean(1)[:, None]).reshape(x.shape)


def clipped(log_ratios: Tensor, gains: Tensor, clip_range: float) -> Tensor:
    """PPO's objective for each action, from its advantage."""
    ratios = log_ratios.clip(max=2).exp()
    return torch.minimum(ratios * gains, ratios.clip(1 - clip_range, 1 + clip_range) * gains)
