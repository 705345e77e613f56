import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salient_slam.perception.motion_saliency.potential import attention, motion_saliency

AHEAD = np.array([1.0, 0])


@given(st.floats(0.3, 2.8), st.floats(-1.5, 1.5), st.floats(-0.5, 0.5))
def test_saliency_is_the_rate_of_the_potential_times_the_heading_factor(distance, bearing, height):
    point = np.array([distance * np.cos(bearing), distance * np.sin(bearing), height])

    def potential(time):
        return (1 / np.linalg.norm(point - (0.4 * time, 0, 0)) - 1 / 3) ** 2 / 2

    rate = (potential(1e-5) - potential(-1e-5)) / 2e-5
    expected = rate * (1 - abs(bearing) / np.pi)
    assert motion_saliency(point[None], 0.4 * AHEAD, 3)[0] == pytest.approx(expected, rel=1e-4)


def test_what_recedes_or_is_out_of_reach_is_not_salient():
    assert not motion_saliency(np.array([[-1, 0, 0], [3.5, 0, 0]]), AHEAD, 3).any()


@pytest.mark.parametrize("speed", [0, -0.5])
def test_a_standing_or_reversing_robot_attends_to_what_it_faces(speed):
    near, aside, far = attention(
        np.array([[1, 0, 0], [0.8, 0.6, 0], [2.5, 0, 0]]), speed * AHEAD, AHEAD, 3
    )
    assert near > aside > far > 0
