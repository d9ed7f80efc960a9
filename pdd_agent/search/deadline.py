"""What a deadline adds to the cost: powers that differ from Theorem 2's, and penalties.

With the share x of its UAV's power, a second hop takes w² / x beyond the fit's a. Theorem 2 gives
x = w / W, with W = Σw. To be on time, an IoT may need more: x = bw / W, with W = Σbw and a *boost*
b above 1. Then b² - 1 is the dual variable of its deadline. The penalty's slope limits b.
"""

import math

from pdd_agent.search.data import NO_IOT, Struct, Structs
from thz_gym.compiled import inline_kernel, lean_kernel


@lean_kernel
def surcharge_s(routes: Structs, uavs: Structs, servers: Structs, terms: Struct) -> float:
    """The rise in the second hops' delay, plus the penalties. Writes the boosts and `lateness`."""
    for relay in range(len(uavs)):
        uavs[relay].first, uavs[relay].binding, uavs[relay].added_weight = NO_IOT, False, 0.0
    for iot in range(len(routes)):
        route = routes[iot]
        uav = uavs[route.relay]
        route.slack_s = terms.allowed_s - route.own_s - servers[route.mec].wait_s
        route.boost, route.next, uav.first = 1.0, uav.first, iot
        uav.binding |= route.weight * uav.weight > route.slack_s
    added_s = terms.lateness = 0.0
    for relay in range(len(uavs)):
        uav = uavs[relay]
        if not uav.binding:
            continue
        whole = _share_power(routes, uav, terms)
        uav.added_weight, iot = whole - uav.weight, uav.first
        while iot != NO_IOT:
            route = routes[iot]
            second_hop_s = route.weight * whole / route.boost
            added_s += second_hop_s - route.weight * uav.weight
            terms.lateness += min(max((second_hop_s - route.slack_s) / terms.ramp_s, 0.0), 1.0)
            iot = route.next
    return float(added_s + terms.penalty_s * terms.lateness)


@inline_kernel
def _share_power(routes: Structs, uav: Struct, terms: Struct) -> float:
    """Set the boosts of one UAV's IoTs, and return W.

    An IoT that pays the whole penalty anyway should get no boost. So while there is one, the IoT
    that needs the most power is given up, which is marked by a boost of 0 until the end.
    """
    most_boost = math.sqrt(1.0 + terms.penalty_s / terms.ramp_s)
    iot = uav.first
    while iot != NO_IOT:
        route = routes[iot]
        if route.weight == 0.0 or route.weight * route.weight > route.slack_s + terms.ramp_s:
            route.boost = 0.0
        iot = route.next
    while True:
        whole = _boosted_weight(routes, uav, most_boost)
        failed, neediest, least, iot = False, NO_IOT, math.inf, uav.first
        while iot != NO_IOT:
            route = routes[iot]
            if route.boost > 0.0:
                failed |= route.weight * whole / route.boost > route.slack_s + terms.ramp_s
                ease = (route.slack_s + terms.ramp_s) / (route.weight * route.weight)
                if ease < least:
                    neediest, least = iot, ease
            iot = route.next
        if not failed or neediest == NO_IOT:
            break
        routes[neediest].boost = 0.0
    iot = uav.first
    while iot != NO_IOT:
        routes[iot].boost, iot = max(routes[iot].boost, 1.0), routes[iot].next
    return whole


@inline_kernel
def _boosted_weight(routes: Structs, uav: Struct, most_boost: float) -> float:
    """Solve W = Σbw, where b = wW / slack within 1 to `most_boost`.

    The sum is piecewise linear in W. Newton's method rises to the solution, and stops at each W
    where a boost reaches its limit, so that it never goes too far.
    """
    whole: float = uav.weight
    while True:
        fixed, needed, stop, iot = 0.0, 0.0, math.inf, uav.first
        while iot != NO_IOT:
            route = routes[iot]
            free_until = route.slack_s / route.weight if route.boost > 0.0 else math.inf
            if whole >= most_boost * free_until:
                route.boost, fixed = most_boost, fixed + most_boost * route.weight
            elif whole > free_until:
                route.boost, needed = whole / free_until, needed + route.weight / free_until
            else:
                route.boost, fixed = min(route.boost, 1.0), fixed + route.weight
            if whole < most_boost * free_until:
                stop = min(stop, most_boost * free_until)
            iot = route.next
        step_to = min(fixed / (1.0 - needed) if needed < 1.0 else math.inf, stop)
        if not whole < step_to < math.inf:
            return whole
        whole = step_to
