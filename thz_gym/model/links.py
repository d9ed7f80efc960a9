"""The delay of one link or one server under a `Model`, for kernels.

Links are given by `ground_m2`, the squared distance between their ends along the ground. A link's
delay is that of the mean task, unless the function takes an IoT. It is proportional to `task_size`.
"""

from thz_gym.compiled import inline_kernel
from thz_gym.model.arrays import DIRECT, Floats, Layout, Plan, Server
from thz_gym.model.constants import Model
from thz_gym.physics.channel import clear_probability, link_length_m, path_gain, transfer_s
from thz_gym.physics.queueing import operation_delay_s


@inline_kernel
def squared_m2(points: Floats, index: int, others: Floats, other: int) -> float:
    """The squared distance from `points[index]` to `others[other]`."""
    dx: float = points[index, 0] - others[other, 0]
    dy: float = points[index, 1] - others[other, 1]
    return dx * dx + dy * dy


@inline_kernel
def task_size(model: Model, layout: Layout, iot: int) -> float:
    """An IoT's task as a multiple of the mean task. It is exactly 1 where tasks are equal."""
    return float(layout.task_bits[iot]) / model.mean_task_bits


@inline_kernel
def snr_per_w(model: Model, length_m: float, band: int) -> float:
    """γ = |h|² / (B N₀)."""
    at_1m: float = model.snr_per_w_at_1m[band]
    return at_1m * path_gain(length_m, float(model.absorption_per_m[band]))


@inline_kernel
def air_snr_per_w(model: Model, ground_m2: float, band: int) -> float:
    """γ of a hop to or from a UAV."""
    return snr_per_w(model, link_length_m(ground_m2, model.uav_altitude_m), band)


@inline_kernel
def hop_delay_s(model: Model, snr: float) -> float:
    """The delay of a hop to or from a UAV, which nothing blocks."""
    return transfer_s(model.unit_delay_s, snr, 1.0)


@inline_kernel
def first_hop_delay_s(model: Model, ground_m2: float, band: int) -> float:
    """The delay from an IoT up to a UAV."""
    return hop_delay_s(model, model.iot_power_w * air_snr_per_w(model, ground_m2, band))


@inline_kernel
def two_hop_delay_s(model: Model, first_hop_m2: float, band: int, second_hop_snr: float) -> float:
    """t_relay: the delay from an IoT to a UAV, plus the delay from that UAV to a server."""
    return first_hop_delay_s(model, first_hop_m2, band) + hop_delay_s(model, second_hop_snr)


@inline_kernel
def direct_delay_s(model: Model, ground_m2: float, band: int) -> float:
    """t_direct: the delay from an IoT straight to a server, blockage included."""
    length_m = link_length_m(ground_m2, 0.0)
    clear = clear_probability(length_m, model.clear_at_0m, model.blockage_per_m)
    snr = model.iot_power_w * snr_per_w(model, length_m, band)
    return transfer_s(model.unit_delay_s, snr, clear)


@inline_kernel
def direct_link_s(model: Model, layout: Layout, iot: int, mec: int, band: int) -> float:
    """t_direct of an IoT's own task."""
    ground_m2 = squared_m2(layout.iot_xy_m, iot, layout.mec_xy_m, mec)
    return task_size(model, layout, iot) * direct_delay_s(model, ground_m2, band)


@inline_kernel
def first_hop_s(
    model: Model, layout: Layout, uav_xy_m: Floats, iot: int, uav: int, band: int
) -> float:
    """The delay of an IoT's own task up to a UAV."""
    ground_m2 = squared_m2(layout.iot_xy_m, iot, uav_xy_m, uav)
    return task_size(model, layout, iot) * first_hop_delay_s(model, ground_m2, band)


@inline_kernel
def second_hop_snr_per_w(model: Model, layout: Layout, plan: Plan, iot: int) -> float:
    """γ of a relayed IoT's second hop, from its UAV to its server."""
    ground_m2 = squared_m2(plan.uav_xy_m, plan.relay[iot], layout.mec_xy_m, plan.mec[iot])
    return air_snr_per_w(model, ground_m2, plan.band[iot])


@inline_kernel
def route_delay_s(model: Model, layout: Layout, plan: Plan, iot: int, band: int) -> float:
    """t_comm of an IoT on its planned route and power, were it to use `band`."""
    mec, uav, size = plan.mec[iot], plan.relay[iot], task_size(model, layout, iot)
    if uav == DIRECT:
        return direct_link_s(model, layout, iot, mec, band)
    first_hop_m2 = squared_m2(layout.iot_xy_m, iot, plan.uav_xy_m, uav)
    gain = air_snr_per_w(model, squared_m2(plan.uav_xy_m, uav, layout.mec_xy_m, mec), band)
    return size * two_hop_delay_s(model, first_hop_m2, band, gain * plan.power_w[iot])


@inline_kernel
def transmit_energy_j(model: Model, layout: Layout, plan: Plan, iot: int, route_s: float) -> float:
    """Each hop's power times its delay, for one task of an IoT whose t_comm is `route_s`."""
    second_s, power_w = 0.0, float(plan.power_w[iot])
    if plan.relay[iot] != DIRECT:
        snr = second_hop_snr_per_w(model, layout, plan, iot) * power_w
        second_s = task_size(model, layout, iot) * hop_delay_s(model, snr)
    return model.iot_power_w * (route_s - second_s) + power_w * second_s


@inline_kernel
def server_delay_s(server: Server, load_per_s: float) -> float:
    """t_oper of a stable server."""
    return operation_delay_s(server.units, server.service_rate_per_s, load_per_s)
