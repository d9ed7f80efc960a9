"""Playing Offload in tests, and an event simulation that shares no code with it."""

import heapq
import itertools
import math
from collections import defaultdict, deque
from functools import cache, partial

import gymnasium as gym
import numpy as np

from episodes import OFFLOAD
from reference import link_delay


def played(actions=None, seed=0, **settings):
    """The environment after a whole episode, with each observation, reward and the last info."""
    env = gym.make(OFFLOAD, **settings).unwrapped
    if actions is None:
        actions = np.random.default_rng(seed).integers(env.action_space.n, size=env.batch.horizon)
    seen, rewards = [env.reset(seed=seed)[0]], []
    for action in np.broadcast_to(actions, env.batch.horizon):
        observation, reward, _, _, info = env.step(action)
        seen.append(observation)
        rewards.append(reward)
    return env, np.array(seen), np.array(rewards), info


@cache
def links_of(workload, iot):
    """In the order of the actions: (seconds, joules, server) for a task of size 1."""
    s, d, p = workload.scenario, workload.deployment, workload.parameters
    hop, here, found = partial(link_delay, p, bits=s.task_bits[iot]), s.iot_xy_m[iot], []
    for mec, there in enumerate(s.mec_xy_m):
        direct_s = hop(here, there, d.band[iot], p.iot_power_w, air=False)
        routes = [(direct_s, p.iot_power_w * direct_s, mec)]
        if d.relay[iot] >= 0:
            uav = d.uav_xy_m[d.relay[iot]]
            up_s = hop(here, uav, d.band[iot], p.iot_power_w, air=True)
            down_s = hop(uav, there, d.band[iot], d.power_w[iot], air=True)
            routes.append((up_s + down_s, p.iot_power_w * up_s + d.power_w[iot] * down_s, mec))
        found.append(min(routes))
    return [found.pop(d.mec[iot]), *sorted(found)]


def simulated_delays_s(workload, actions):
    """Each task's delay, from a calendar of events and explicit queues."""
    s, own, deadline_s = workload.scenario, workload.offload, workload.parameters.deadline_s or 10
    links = [links_of(workload, iot) for iot in range(len(s.iot_xy_m))]
    calendar, order, stages = [], itertools.count(), []
    waiting, busy, delays_s = defaultdict(deque), defaultdict(int), np.full(len(actions), math.inf)
    for task, action in enumerate(actions):
        iot, size = workload.iot[task], workload.size[task]
        if action == len(s.mec_xy_m):
            stages.append(deque([(("cpu", iot), size / own.local_rate_per_s)]))
        else:
            link_s, _, mec = links[iot][action]
            route = ("route", iot), link_s * (size if own.sizes == "known" else 1)
            stages.append(deque([route, (("server", mec), size / s.service_rate_per_s[mec])]))
        heapq.heappush(calendar, (workload.time_s[task], next(order), task, None))
    while calendar:
        now_s, _, task, left = heapq.heappop(calendar)
        busy[left] -= 1
        if stages[task]:
            waiting[stages[task][0][0]].append(task)
        else:
            delays_s[task] = now_s - workload.time_s[task]
        for place in (left, stages[task][0][0] if stages[task] else None):
            units = s.computing_units[place[1]] if place and place[0] == "server" else 1
            while waiting[place] and busy[place] < units:
                first = waiting[place].popleft()
                if not (own.drop_late and now_s > workload.time_s[first] + deadline_s):
                    busy[place] += 1
                    done_s = now_s + stages[first].popleft()[1]
                    heapq.heappush(calendar, (done_s, next(order), first, place))
    return delays_s
