import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thz_bench.statistics import clearly_better, gap_units, gaps, is_below

SCORES = st.lists(st.integers(-1000, 1000), min_size=1, max_size=6).map(
    lambda x: np.array(x, float)
)


@given(SCORES, st.floats(1e-6, 1e6))
def test_a_worse_score_has_a_positive_gap_at_any_sign_and_scale(best, scale):
    if (units := gap_units(-best)) is None:
        assert not best.any()
        return
    found = gaps(1 - best, -best, units)
    assert (found > 0).all() and not gaps(-best, -best, units).any()
    scaled = gaps(scale * (1 - best), -scale * best, gap_units(-scale * best))
    assert scaled == pytest.approx(found)


@pytest.mark.parametrize(
    ("targets", "units"),
    [
        ([2, 4], [2, 4]),
        ([-2, -4], [2, 4]),
        ([-2, 4], [3, 3]),
        ([1e-9, 3, 3], [2, 2, 2]),
        ([0, 4], [2, 2]),
    ],
)
def test_no_single_case_decides_the_mean_gap(targets, units):
    assert gap_units(np.array(targets, float)) == pytest.approx(units)


@pytest.mark.parametrize("offset", [-50, -5, 0, 50])
def test_ties_hold_for_costs_of_either_sign(offset):
    rng = np.random.default_rng(0)
    base = rng.uniform(0, 10, (1, 30)) + offset
    noise = np.tile([0.3, -0.3], 15)
    better = clearly_better(
        [base, base + 0.5, base + noise, np.where(noise > 0, base + 1, 1e9)], False
    )
    assert better[0].tolist() == [False, True, False, True] and not better[1:, 0].any()
    assert is_below(offset - 1, offset) and not is_below(offset, offset)
