import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thz_gym.files.geography import LocalPlane


def test_distance_matches_vincentys_line_from_flinders_peak_to_buninyong():
    ends = np.array(
        [
            [-(37 + 57 / 60 + 3.72030 / 3600), 144 + 25 / 60 + 29.52440 / 3600],
            [-(37 + 39 / 60 + 10.15610 / 3600), 143 + 55 / 60 + 35.38390 / 3600],
        ]
    )
    peak, buninyong = LocalPlane.around(ends).xy_m(ends)
    assert np.linalg.norm(peak - buninyong) == pytest.approx(54_972.271, rel=5e-6)
    assert buninyong[0] < peak[0]  # west
    assert buninyong[1] > peak[1]  # and north


def test_the_date_line_is_no_gap():
    ends = np.array([[0, 179.999], [0, -179.999]])
    west, east = LocalPlane.around(ends).xy_m(ends)
    assert east - west == pytest.approx([0.002 * 40_075_017 / 360, 0], abs=1e-3)


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-1e5, 1e5), st.floats(-1e5, 1e5))
def test_degrees_and_metres_are_inverses(latitude, longitude, x_m, y_m):
    plane, xy_m = LocalPlane(latitude, longitude), np.array([[x_m, y_m]])
    assert plane.xy_m(plane.lat_lon_deg(xy_m)) == pytest.approx(xy_m, abs=1e-6)
