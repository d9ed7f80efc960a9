import numpy as np
import torch
from numpy.testing import assert_allclose, assert_array_equal
from tianshou.utils.torch_utils import policy_within_training_step
from torch.nn.utils import parameters_to_vector


def test_collected_steps_become_tensors_and_train_ppo(run_recipe, replay, delay_key):
    made = run_recipe("Tianshou")
    batch, policy = made["batch"], made["policy"]
    assert len(batch) == 240
    assert made["collected"].n_collected_episodes >= 2
    assert all(isinstance(value, torch.Tensor) for value in batch.info.values())

    _, rewards, ends, delays_s = replay(policy.map_action(batch.act[:120].numpy()), seed=0)
    first = ends.argmax() + 1  # The collector seeds every reset anew.
    assert_array_equal(batch.done[:120], ends)
    assert_allclose(batch.rew[:first], rewards[:first], rtol=1e-6)
    assert_allclose(batch.info[delay_key][:first], delays_s[:first], rtol=1e-6)

    before = parameters_to_vector(policy.parameters())
    with policy_within_training_step(policy):
        losses = made["ppo"].update(made["buffer"], batch_size=60, repeat=1)
    after = parameters_to_vector(policy.parameters())
    assert np.isfinite(losses.loss.mean)
    assert after.isfinite().all()
    assert not after.equal(before)
