"""The static decision under an episode: where it comes from, and the links that it gives."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from thz_gym.compiled import kernel, lean_kernel
from thz_gym.envs.core.state import State, layout_at, plan_at
from thz_gym.files.results import decision_from_json
from thz_gym.inner_solver.descent import descend, empty_uav_workspace, start_halfway
from thz_gym.inner_solver.lookup import DelayLookup
from thz_gym.model.arrays import DIRECT, Ints, Layout, Plan, copy_plan
from thz_gym.model.constants import Model
from thz_gym.model.decision import Decision
from thz_gym.model.evaluation import check_feasible
from thz_gym.model.links import route_delay_s, transmit_energy_j
from thz_gym.model.scenario import Scenario
from thz_gym.responses.placement import separate
from thz_gym.responses.start import direct_plan
from thz_gym.support.importing import find_object
from thz_gym.support.messages import InputError

Deployment = Decision | Callable[[Scenario], Any]

_STARTS = 12  # This routine is part of the id, so it never changes.
_GOLDEN = 0.6180339887498949  # Its multiples spread evenly over [0, 1).
_FORMS = "a Decision, or a function from a scenario to one, such as pdd_agent.solve"


def deployment_of(given: Any) -> Deployment | None:
    """What `deployment=` stands for: a decision, a function, or None for the built-in routine."""
    if isinstance(given, dict):  # From a spec's JSON.
        return decision_from_json(given)
    found = find_object(given) if isinstance(given, str) else getattr(given, "decision", given)
    if not (found is None or isinstance(found, Decision) or callable(found)):
        raise InputError(f"deployment is {given!r:.60}, but it must be {_FORMS}.")
    return cast(Deployment | None, found)


def checked_decision(deployment: Deployment, scenario: Scenario) -> Decision:
    """The feasible decision that a user's deployment gives for this scenario."""
    given = deployment(scenario) if callable(deployment) else deployment
    if not isinstance(decision := getattr(given, "decision", given), Decision):
        raise InputError(f"The deployment gave {given!r:.60}, but it must be {_FORMS}.")
    try:
        check_feasible(scenario, decision)
    except InputError as error:
        raise InputError(f"The deployment does not fit the scenario. {error}") from None
    return decision


@kernel
def deploy(model: Model, lookup: DelayLookup, state: State, rows: Ints) -> None:
    """Give each row the best plan of a few descents. It depends on the topology alone."""
    work = empty_uav_workspace(model, layout_at(state, len(state.steps) - 1))
    iots = np.empty(model.n_uavs, np.int64)
    for row in rows:
        layout, best, best_s = layout_at(state, row), plan_at(state, row), np.inf
        plan = direct_plan(model, layout)
        separate(model, plan.uav_xy_m)
        copy_plan(plan, best)
        for start in range(_STARTS):
            for uav in range(model.n_uavs):
                share = ((start * model.n_uavs + uav) ** 2 * _GOLDEN) % 1.0
                iots[uav] = int(share * len(plan.mec))
            start_halfway(layout, iots, plan.uav_xy_m)
            best_s = descend(model, lookup, layout, plan, work, best, best_s)


@lean_kernel
def fill_links(model: Model, layout: Layout, plan: Plan, iot: int, links: Any) -> None:
    """Write an IoT's faster route to each server: the home server first, then by their delay."""
    home, relay = plan.mec[iot], plan.relay[iot]
    for turn in range(len(links)):
        mec = home if turn == 0 else turn - (turn <= home)
        plan.mec[iot], link_s, energy_j = mec, np.inf, 0.0
        for is_direct in range(2):
            plan.relay[iot] = DIRECT if is_direct else relay
            route_s = route_delay_s(model, layout, plan, iot, plan.band[iot])
            if route_s < link_s:
                link_s, energy_j = route_s, transmit_energy_j(model, layout, plan, iot, route_s)
        at = turn
        while at > 1 and links[at - 1].link_s > link_s:
            links[at] = links[at - 1]
            at -= 1
        link = links[at]
        link.server, link.link_s, link.power_w, link.sent_s = mec, link_s, energy_j / link_s, 0.0
    plan.mec[iot], plan.relay[iot] = home, relay
