from numpy.testing import assert_allclose, assert_array_equal
from torchrl.envs import GymEnv, check_env_specs


def test_the_default_environment_meets_its_specs(env_id):
    check_env_specs(GymEnv(env_id))


def test_rollouts_hold_what_the_environment_gave(run_recipe, replay, delay_key):
    made = run_recipe("TorchRL")

    def check(env, rollout, seed):
        # TorchRL resets once more: after set_seed, and after all episodes of a vector end.
        steps = replay(
            env.action_spec_unbatched.to_numpy(rollout["action"]), seed, extra_reset=True
        )
        assert steps.ends.any()
        assert_array_equal(rollout["next", "done"].flatten(), steps.ends)
        assert_array_equal(rollout["next", "observation"], steps.observations)
        assert_allclose(rollout["next", "reward"].flatten(), steps.rewards, rtol=1e-6)
        assert_allclose(rollout["next", delay_key].flatten(), steps.delays_s, rtol=1e-6)

    check(made["env"], made["rollout"], seed=0)
    assert made["rollouts"].shape == (4, 120)
    for seed, rollout in enumerate(made["rollouts"]):
        check(made["envs"], rollout, seed)
