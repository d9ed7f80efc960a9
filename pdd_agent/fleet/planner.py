"""`plan_fleet`: the offline reference of Fleet."""

import numpy as np

from pdd_agent.fleet.beam import search_beam
from pdd_agent.fleet.formations import episode_arrays, find_formations, find_values
from thz_gym.envs.core.state import Singles
from thz_gym.envs.fleet.episode import FleetEpisode
from thz_gym.model.limits import require_size
from thz_gym.model.scenario import generator_of
from thz_gym.support.messages import require_count, require_type

MOST_IOTS, MOST_UAVS = 200, 12
_MOST_WIDTH = 30_000


def plan_fleet(episode: FleetEpisode, seed: int | None = 0, *, width: int = 400) -> Singles:
    """Search offline for the actions of a whole Fleet episode, with its future known.

    The planner finds good positions for each demand and number of UAVs, and what energy is worth
    in each slot. A beam search then chooses when each UAV serves and charges. The result is not
    proven optimal.

    Args:
        episode: What to plan. An environment's own is `env.unwrapped.episode`.
        seed: For the search of positions. None draws new numbers at each call.
        width: The states that the beam keeps. The time grows in proportion.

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
    width = require_count("width", width, _MOST_WIDTH)
    require_size(
        "plan_fleet",
        "Use the rule ByDemand, or a shorter episode or a lower width.",
        IoTs=(p.n_iots, MOST_IOTS),
        UAVs=(p.n_uavs, MOST_UAVS),
        slots=(episode.fleet.n_slots, min(10_000, 20_000_000 // width)),
        states_in_its_beam=(width, 2_000_000 // max(p.n_uavs, 1) ** 3),  # This limits the memory.
    )
    if not p.n_uavs:
        return np.empty((episode.fleet.n_slots, 0), np.float32)
    arrays = episode_arrays(episode)
    formations = find_formations(arrays, rng)
    start = episode.uav_xy_m - episode.origin_m, episode.start_battery_j.copy()
    return search_beam(arrays, formations, find_values(arrays, formations), *start, width)
