"""UAV power control: (SP2), Theorem 2, and a closed form for the second hops' total delay.

Near a typical power, a second hop's delay is close to a + b / P. Theorem 2 then shares the budget
in proportion to √b, and the hops total Σa + (Σw)², with a hop's *weight* w = √(b / budget). On weak
links this is almost exact, and it updates in constant time. It guides searches and rules, and is
never used in a score.

A task of k times the mean size takes k times as long. So its τ in Theorem 2 and its a are k times
those of the mean task, and its w is √k times.
"""

import math

import numpy as np

from thz_gym.compiled import formula, inline_kernel, kernel, lean_kernel
from thz_gym.model.arrays import DIRECT, Floats, Layout, Plan
from thz_gym.model.constants import Model
from thz_gym.model.links import hop_delay_s, second_hop_snr_per_w, task_size
from thz_gym.physics.channel import capacity_nats, delay_elasticity

WEAKEST_SNR_PER_W = 1e-280
"""Power is shared as if no link were weaker than this, so that no share is zero or infinite."""


@formula
def lambert_w(x: float) -> float:
    """The w ≥ 0 with w eʷ = x. SciPy's cannot be called from a cached kernel."""
    if x < 1e-4:
        return x * (1.0 - x * (1.0 - x * (1.5 - x * 8.0 / 3.0)))
    log = math.log1p(x)
    w = log * (1.0 - math.log1p(log) / (2.0 + log))  # Winitzki's estimate, within 2%
    for _ in range(2):  # Fritsch's step, of fourth order
        miss = math.log(x / w) - w
        q = 2.0 * (1.0 + w) * (1.0 + w + 2.0 * miss / 3.0)
        step = miss / (1.0 + w) * (q - miss) / (q - 2.0 * miss)
        w *= 1.0 + step
        if abs(step) < 1e-4:
            break
    return w


@formula
def theorem2_power_w(unit_delay_s: float, snr_per_w: float, price_s_per_w: float) -> float:
    """Theorem 2: the P that minimises τ / ln(1 + γP) + μP, for τ, γ and the price μ."""
    gain = max(snr_per_w, WEAKEST_SNR_PER_W)
    root = math.sqrt(unit_delay_s * gain) / math.sqrt(price_s_per_w)
    return math.expm1(2.0 * lambert_w(0.5 * root)) / gain


@formula
def power_price_s_per_w(unit_delay_s: float, snr_per_w: float, power_w: float) -> float:
    """The inverse of `theorem2_power_w`: the delay that one more watt would save."""
    snr = max(snr_per_w, WEAKEST_SNR_PER_W) * power_w
    return unit_delay_s * delay_elasticity(snr) / (capacity_nats(snr) * power_w)


@formula
def power_weight(snr_per_w: float, typical_power_w: float) -> float:
    """A link's weight in the split of its UAV's power. Proportional shares are near Theorem 2's.

    It is the square root of the link's price at a typical power. On weak links that is 1/√γ, and
    the shares are exact. The w of `fit_second_hop` is this weight times a constant, except in its
    rounding and on links that underflow.
    """
    return math.sqrt(power_price_s_per_w(1.0, snr_per_w, typical_power_w))


@lean_kernel
def share_power(model: Model, snr_per_w: Floats, weight: Floats, power_w: Floats) -> float:
    """Split one UAV's budget to minimise its links' weighted delay, and return the price μ.

    Newton's method on ln μ finds the price at which Theorem 2 spends the budget. A link of weight
    0 gets nothing; if all are such, the price is 0.
    """
    budget_w, total = model.uav_power_w, 0.0
    for link in range(len(weight)):
        power_w[link] = 0.0
        if weight[link] > 0.0:
            total += math.sqrt(weight[link]) * power_weight(snr_per_w[link], budget_w)
    if total == 0.0:
        return 0.0
    price = model.unit_delay_s * total * total
    for _ in range(50):
        spent_w = slope_w = 0.0
        for link in range(len(weight)):
            if weight[link] > 0.0:
                power = theorem2_power_w(weight[link] * model.unit_delay_s, snr_per_w[link], price)
                snr = snr_per_w[link] * power
                power_w[link] = power
                spent_w += power
                slope_w += power / (snr / (1.0 + snr) + 2.0 * delay_elasticity(snr))
        excess = math.log(spent_w / budget_w)
        if abs(excess) < 1e-10:
            break
        price *= math.exp(excess * spent_w / slope_w)
    for link in range(len(weight)):
        power_w[link] *= budget_w / spent_w
    return price


@kernel
def set_uav_power(model: Model, layout: Layout, plan: Plan, uav: int) -> float:
    """Give one UAV's IoTs their optimal powers, and return its price."""
    n_iots = len(plan.relay)
    gain, weight, power_w = np.zeros(n_iots), np.zeros(n_iots), np.empty(n_iots)
    for iot in range(n_iots):
        if plan.relay[iot] == uav:
            gain[iot] = second_hop_snr_per_w(model, layout, plan, iot)
            weight[iot] = task_size(model, layout, iot)
    price = share_power(model, gain, weight, power_w)
    for iot in range(n_iots):
        if plan.relay[iot] == uav:
            plan.power_w[iot] = power_w[iot]
    return price


@kernel
def set_best_power(model: Model, layout: Layout, plan: Plan) -> None:
    """Solve (SP2) exactly."""
    for iot in range(len(plan.relay)):
        plan.power_w[iot] = 0.0
    for uav in range(model.n_uavs):
        set_uav_power(model, layout, plan, uav)


@kernel
def set_equal_power(model: Model, plan: Plan) -> None:
    """Split each UAV's budget equally among its IoTs."""
    count = np.zeros(model.n_uavs)
    for uav in plan.relay:
        if uav != DIRECT:
            count[uav] += 1.0
    for iot, uav in enumerate(plan.relay):
        plan.power_w[iot] = 0.0 if uav == DIRECT else model.uav_power_w / count[uav]


@inline_kernel
def fit_second_hop(
    model: Model, size: float, snr_per_w: float, typical_power_w: float
) -> tuple[float, float]:
    """The a and w that match a task's delay on a second hop, and its slope, at a typical power."""
    snr = snr_per_w * typical_power_w
    delay_s = size * hop_delay_s(model, snr)
    elastic_s = delay_s * delay_elasticity(snr)
    return delay_s - elastic_s, math.sqrt(elastic_s * typical_power_w / model.uav_power_w)


@inline_kernel
def added_square_s(weight: float, others_weight: float) -> float:
    """The rise in a UAV's (Σw)² when a hop of this weight joins its other hops."""
    return weight * (weight + 2.0 * others_weight)
