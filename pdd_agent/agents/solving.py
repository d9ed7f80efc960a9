"""A solver as a player of the environments."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pdd_agent.agents.base import Agent, in_metres, observed_scenario
from pdd_agent.registry import DEFAULT_SOLVER, check_options, solve_quietly, warn_once
from thz_gym.envs.blocks import split
from thz_gym.envs.core.description import describe_for_agent
from thz_gym.envs.core.state import Singles
from thz_gym.envs.flight import fill_start
from thz_gym.envs.joint import action_of
from thz_gym.envs.nodes import node_blocks
from thz_gym.envs.registration import record_of
from thz_gym.model.arrays import DIRECT, Floats, Ints
from thz_gym.model.constants import model_of
from thz_gym.model.decision import Decision
from thz_gym.model.scenario import generator_of
from thz_gym.support.messages import InputError

_REMEMBERED = 256
_REFUSALS = {
    "fleet": "PDDAgent solves one slot, and cannot plan the charging of {}. Use "
    "pdd_agent.ByDemand or pdd_agent.plan_fleet.",
    "dispatch": "PDDAgent finds static decisions, and cannot send the tasks of {}. Use "
    "pdd_agent.TunedDispatch, or give deployment=pdd_agent.solve to gym.make.",
    "other": "PDDAgent cannot know how {} turns actions into decisions. For the optimum, call "
    "pdd_agent.solve(env.unwrapped.scenario).",
}

Parts = dict[str, Floats]


class PDDAgent(Agent):
    """Reads the scenario from an observation, solves it, and plays the answer.

    In Placement it flies to the answer's positions, and in Assign it gives the answer's servers and
    routes; the environment does the rest. In Mobile it solves the coming slot at every step, and
    flies toward that answer. It minimises the mean delay, whatever the environment's reward is.
    The solver treats `deadline_s` as in `solve`, and warns once if its answer leaves an IoT late.
    With `power_control`, each UAV spends its whole budget.

    Args:
        env: One of these ids, or a variant. It may be wrapped, or a vector environment.
        solver: One of `SOLVERS`.
        seed: The solver's seed, which is the same for every scenario.
        **options: The solver's options.

    Examples:
        >>> env = gym.make("THzMEC-v0")
        >>> action, _ = pdd_agent.PDDAgent(env, "search").predict(env.reset(seed=0)[0])
        >>> mean_delay_s = env.step(action)[4]["mean_delay_s"]
    """

    def __init__(
        self, env: Any, solver: str = DEFAULT_SOLVER, seed: int | None = 0, **options: Any
    ) -> None:
        super().__init__(describe_for_agent(env))
        self._action = record_of(self.env_id).action
        if self._action not in self._PLAYS:
            raise InputError(_REFUSALS.get(self._action, _REFUSALS["other"]).format(self.env_id))
        check_options(solver, options)
        generator_of(seed)
        self.solver, self.seed, self.options = solver, seed, options
        self._reach_m, self._iot_reach_m = self.description.reach_m, self.description.iot_reach_m
        self._answers: OrderedDict[bytes, Decision] = OrderedDict()

    def act(self, observations: Singles) -> NDArray[Any]:
        play = self._PLAYS[self._action]
        actions = [play(self, split(self.blocks, row)) for row in observations.astype(np.float64)]
        while len(self._answers) > max(_REMEMBERED, 2 * len(observations)):
            self._answers.popitem(last=False)
        space = self.description.without_power_control().action_space
        shape = (len(observations), *(space.shape or ()))
        return self.at_full_power(np.array(actions, space.dtype).reshape(shape))

    def _answer(self, seen: Parts) -> Decision:
        """The solver's decision, which is remembered for the rest of the episode."""
        moves_m = self._iot_reach_m * seen["iot_velocity"] if self._iot_reach_m else np.zeros(1)
        names = "iot_xy", "mec_xy", "rate", *node_blocks(self.parameters)
        key = b"".join(x.tobytes() for x in (*map(seen.__getitem__, names), moves_m))
        if key not in self._answers:
            scenario = observed_scenario(self.parameters, seen, moves_m)
            solution = solve_quietly(scenario, self.solver, self.seed, **self.options)
            warn_once(self.parameters, solution)
            self._answers[key] = solution.decision
        self._answers.move_to_end(key)
        return self._answers[key]

    def _whole(self, seen: Parts) -> Singles:
        return action_of(self.parameters, self._answer(seen), np.zeros(2))

    def _fly(self, seen: Parts) -> Floats:
        here_m, goals_m = in_metres(self.parameters, seen["uav_xy"]), self._answer(seen).uav_xy_m
        offsets_m = goals_m[_matching(here_m, goals_m)] - here_m
        lengths_m = np.linalg.norm(offsets_m, axis=1, keepdims=True)
        moves: Floats = offsets_m / np.maximum(lengths_m, self._reach_m or 1.0)
        return moves.ravel()

    def _assign(self, seen: Parts) -> int:
        p, answer = self.parameters, self._answer(seen)
        turn = min(round((1 - seen["time_left"].item()) * p.n_iots), p.n_iots - 1)
        uav = answer.relay[turn]
        if uav != DIRECT:  # Name each of the answer's UAVs after the one that starts nearest to it.
            start_m = np.empty((p.n_uavs, 2))
            fill_start(model_of(p), in_metres(self.parameters, seen["iot_xy"]), start_m)
            uav = _matching(answer.uav_xy_m, start_m)[uav]
        return int(answer.mec[turn] * (1 + p.n_uavs) + uav - DIRECT)

    _PLAYS: ClassVar[dict[str, Callable[["PDDAgent", Parts], Any]]] = {
        "decision": _whole,
        "assignment": _assign,
        "moves": _fly,
    }


def _matching(points_m: Floats, others_m: Floats) -> Ints:
    """For each point, a different one of `others_m`, with the least total squared distance."""
    from scipy.optimize import linear_sum_assignment

    chosen: Ints = linear_sum_assignment(((points_m[:, None] - others_m) ** 2).sum(axis=2))[1]
    return chosen
