from episodes import BUILT_IN_IDS, JOINT
from thz_bench.measure import speed


def test_every_form_is_timed_against_the_reference(monkeypatch):
    monkeypatch.setattr(speed, "_ACTIONS", 2)
    monkeypatch.setattr(speed, "_TURNS", 1)
    reference, *rates = speed.environment_rates(0.01)
    assert (reference.env_id, reference.times_reference) == ("CartPole-v1", 1)
    assert {(r.env_id, r.form) for r in rates} >= {
        (i, f) for i in BUILT_IN_IDS for f in ("single", "256 native")
    }
    assert all(r.times_reference == r.steps_per_s / reference.steps_per_s for r in rates)


def test_a_step_that_only_resets_is_not_counted():
    step = speed._native(JOINT)
    assert [step() for _ in range(4)] == [256, 0, 256, 0]
