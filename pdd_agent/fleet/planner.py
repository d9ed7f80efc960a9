"""`plan_fleet`: the offline reference of Fleet."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pdd_agent.fleet.beam import Start
from pdd_agent.fleet.commands import actions_of, commands_of
from pdd_agent.fleet.rules import ByDemand, Drain, FleetRule, Rotate
from pdd_agent.fleet.search import FleetSearch, require_plannable
from thz_gym.envs.core.state import Singles
from thz_gym.envs.fleet import FleetEnv
from thz_gym.envs.fleet.episode import FleetEpisode
from thz_gym.model.limits import require_size
from thz_gym.model.scenario import generator_of
from thz_gym.support.messages import require_count, require_type

_LEAST_WIDTH, _USUAL_WIDTH, _MOST_WIDTH = 20, 400, 30_000
_MOST_WORK = 800_000  # the default width, times the IoTs, times the servers


def plan_fleet(episode: FleetEpisode, seed: int | None = 0, *, width: int | None = None) -> Singles:
    """Search offline for the actions of a whole Fleet episode, with its future known.

    The planner finds good positions for each demand and number of UAVs, and what energy is worth
    in each slot. A beam search then chooses when each UAV serves and charges. If one of the rules
    does better, its actions are returned. The result is not proven optimal.

    Args:
        episode: What to plan. An environment's own is `env.unwrapped.episode`.
        seed: For the search of positions. None draws new numbers at each call.
        width: The states that the beam keeps. The time grows in proportion. The default is 400,
            and less if the IoTs times the servers exceed 2,000.

    Returns:
        (T, 3M) An action for each slot. Velocities are whole thousandths of the top speed.

    Examples:
        >>> episode = thz_gym.FleetEpisode.sample(seed=0, n_slots=20)
        >>> env = gym.make("THzMEC-Fleet-v0", episode=episode)
        >>> observation, info = env.reset()
        >>> for action in pdd_agent.plan_fleet(episode, width=50):
        ...     observation, reward, terminated, truncated, info = env.step(action)
        >>> score_s = info["episode_delay_s"]
    """
    require_type("episode", episode, FleetEpisode)
    p, rng = episode.parameters, generator_of(seed)
    if width is None:
        width = min(max(_MOST_WORK // (p.n_iots * p.n_mecs), _LEAST_WIDTH), _USUAL_WIDTH)
    width = require_count("width", width, _MOST_WIDTH)
    require_plannable("plan_fleet", p)
    require_size(
        "plan_fleet",
        "Use the rule ByDemand, or a shorter episode or a lower width.",
        slots=(episode.fleet.n_slots, min(10_000, 20_000_000 // width)),
        states_in_its_beam=(width, 2_000_000 // max(p.n_uavs, 1) ** 3),  # This limits the memory.
    )
    if not p.n_uavs:
        return np.empty((episode.fleet.n_slots, 0), np.float32)
    env = FleetEnv(episode=episode)
    modes = env.reset()[1]["uav_mode"]
    start = Start(episode.uav_xy_m - episode.origin_m, episode.start_battery_j, modes)
    steps = iter(FleetSearch.of(episode, rng).plan(start, 0, episode.fleet.n_slots, width))
    found = [_played(env, lambda _observation: next(steps))]
    for rule in (ByDemand(env), Rotate(env), Drain(env)):
        found.append(_played(env, partial(_rounded_action, rule)))
    return min(found, key=lambda pair: pair[0])[1]


def _rounded_action(rule: FleetRule, observation: Singles) -> Singles:
    return actions_of(commands_of(rule.act(observation[None])))


def _played(env: FleetEnv, act: Callable[[Singles], Singles]) -> tuple[float, Singles]:
    """The score, and the actions."""
    observation, actions = env.reset()[0], []
    for _ in range(env.batch.horizon):
        actions.append(act(observation))
        observation, _, _, _, info = env.step(actions[-1])
    return float(info["episode_delay_s"]), np.array(actions)
