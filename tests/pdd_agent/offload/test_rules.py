"""Offload's rules and references."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdd_agent
from episodes import OFFLOAD, PLACEMENT
from pdd_agent.agents.rules import RULES
from pdd_agent.offload.references import FullInformation, no_wait_delay_s, play_informed
from scenarios import corner_scenarios, small_scenarios
from thz_bench.problems.offload import OFFLOAD as PROBLEM
from thz_bench.problems.playing import Episodes
from thz_gym import InputError, Parameters, Workload
from thz_gym.envs.blocks import join
from workloads import played

DISPATCHING = {name: rule for name, rule in RULES.items() if rule.action == "dispatch"}
ENV = gym.make(OFFLOAD)


def observed(n=1, **amounts):
    """Observations of these amounts, in which all else is 1, and all links are usable."""
    blocks, amounts = ENV.unwrapped.observation_blocks, {"link": 0.1} | amounts
    values = {k: np.broadcast_to(amounts.get(k, 1.0), (n, *shape)) for k, shape in blocks.items()}
    return join(blocks, {name: (x - 1) / (x + 1) for name, x in values.items()})


def shares(rule, **amounts):
    return np.bincount(rule(ENV).predict(observed(20_000, **amounts))[0], minlength=5) / 20_000


def test_the_rules_rank_as_the_manual_says():
    episodes = Episodes(OFFLOAD, Parameters.preset("beamformed"), range(16), {"n_tasks": 600})
    names = "tuned-dispatch", "least-delay", "round-robin", "home", "all-local"
    players = FullInformation, *(RULES[name] for name in names)
    means_s = [episodes.play(rule).delays_s.mean() for rule in players]
    assert (np.diff(means_s) > 0.05).all()


def test_random_choices_leave_out_links_that_cannot_carry_the_iot():
    link = [2, 0.1, 0.9, 1.1]
    assert shares(pdd_agent.RandomDispatch, link=link) == pytest.approx(
        [0.25] * 3 + [0, 0.25], abs=0.01
    )
    turns = [shares(pdd_agent.RoundRobin, link=link, last_action=a).argmax() for a in range(5)]
    assert turns == [1, 2, 4, 4, 0]
    other = pdd_agent.RandomDispatch(ENV, seed=1).predict(observed(99))[0]
    assert (pdd_agent.RandomDispatch(ENV).predict(observed(99))[0] != other).any()


def test_two_choices_takes_the_better_of_each_pair():
    found = shares(pdd_agent.TwoChoices, delay=[2, 1, 3, 4], local_delay=2.5)
    assert found == pytest.approx([2 / 6, 3 / 6, 0, 0, 1 / 6], abs=0.01)


def test_load_interpretation_fills_the_lowest_delays_to_one_level():
    """A report lasts 2 units. Four half-loaded servers get 4 units of work, and reach 3."""
    found = shares(pdd_agent.LoadInterpretation, delay=[1, 1.5, 2.5, 9], load=0.5, local_delay=9)
    assert found == pytest.approx([2 / 4, 1.5 / 4, 0.5 / 4, 0, 0], abs=0.01)


def test_first_policy_iteration_charges_for_later_waits():
    """Work 0.5 on two units, at load 0.5, costs 2 (2 × 1 + 0.25) 0.25 / (2 × 0.5) = 1.125."""
    state = {"delay": [1, 9, 9, 9], "work": 0.5, "load": 0.5, "transfer": 0}
    rule = pdd_agent.FirstPolicyIteration
    assert [shares(rule, **state, local_delay=x).argmax() for x in (2.12, 2.13)] == [4, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("own", [{}, {"local_rate_per_s": 0, "report_s": 0, "sizes": "paper"}])
def test_every_rule_plays_odd_scenarios(own):
    extreme = {"area_m": 2e4, "base_frequency_hz": 547e9}
    for settings in [*({"scenario": one} for one in corner_scenarios().values()), extreme]:
        env, seen, *_ = played(n_tasks=20, **settings, **own)
        for name in DISPATCHING.keys() - {"all-local" if own else ""}:
            actions = RULES[name](env).predict(seen)[0]
            assert actions.min() >= 0 and actions.max() < env.action_space.n, name


def test_agents_refuse_what_they_cannot_play():
    for agent, env, message in (
        (pdd_agent.AllLocal, gym.make(OFFLOAD, local_rate_per_s=0), "no CPU"),
        (pdd_agent.Home, gym.make(PLACEMENT), OFFLOAD),
        (pdd_agent.PDDAgent, ENV, "deployment="),
    ):
        with pytest.raises(InputError, match=message):
            agent(env)


@given(scenario=small_scenarios(), sizes=st.sampled_from(["known", "paper"]), drop=st.booleans())
def test_no_actions_go_below_the_bound(scenario, sizes, drop):
    envs = gym.make_vec(OFFLOAD, 64, scenario=scenario, n_tasks=3, sizes=sizes, drop_late=drop)
    envs.reset(seed=[0] * 64)
    choices = np.array([*itertools.product(range(4), repeat=3)]) % envs.single_action_space.n
    scores_s = [envs.step(actions)[4]["episode_delay_s"] for actions in choices.T][-1]
    assert no_wait_delay_s(envs.get_attr("workload")[0]) <= scores_s.min() * (1 + 1e-9)


def test_the_bound_is_reached_where_no_task_meets_another():
    sites = Workload.sample(Parameters.preset("unequal", antenna_gain_db=12), 0, n_tasks=1).scenario
    alone = Workload(sites, (1e3 * np.arange(20), np.arange(20), np.linspace(0.1, 3, 20)))
    delays_s = [played(action, workload=alone)[0].task_table()["delay_s"] for action in range(5)]
    assert no_wait_delay_s(alone) == pytest.approx(np.min(delays_s, axis=0).mean())


def test_full_information_sees_exact_rewards_and_no_future_task():
    workload = Workload.sample(seed=0, n_tasks=120)
    actions = play_informed(workload)
    np.testing.assert_array_equal(play_informed(Workload.sample(seed=0, n_tasks=60)), actions[:60])
    env = gym.make(OFFLOAD, workload=workload).unwrapped
    env.reset()
    for action in actions % 4:
        expected_s = env.batch.preview()[0, 0, action]
        assert env.step(action)[1] == -expected_s
    assert PROBLEM.score(workload, actions % 4).mean_delay_s > no_wait_delay_s(workload)
