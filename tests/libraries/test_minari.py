from numpy.testing import assert_array_equal

from thz_gym import Decision, evaluate


def test_a_data_set_reads_back_with_decisions_that_score_as_stored(run_recipe, replay, delay_key):
    dataset = run_recipe("Minari")["dataset"]
    assert dataset.total_episodes == 3
    env = dataset.recover_environment()
    for seed, episode in enumerate(dataset):
        observations, rewards, ends, delays_s = replay(episode.actions, seed)
        assert ends[-1]
        assert_array_equal(episode.observations[1:], observations)
        assert_array_equal(episode.rewards, rewards)
        assert_array_equal(episode.infos[delay_key][1:], delays_s)

        assert_array_equal(env.reset(seed=seed)[0], episode.observations[0])
        for action in episode.actions:
            info = env.step(action)[4]
        last = {name: values[-1] for name, values in episode.infos.items()}
        if "episode_energy_j" in last:  # The arrays of Fleet and Offload are no plain decision.
            assert_array_equal(last["episode_energy_j"], info["episode_energy_j"])
            continue
        parts = ("uav_xy_m", "mec", "relay", "band", "power_w")
        decision = Decision(**{part: last[part] for part in parts})
        assert evaluate(env.unwrapped.scenario, decision).mean_delay_s == delays_s[-1]
