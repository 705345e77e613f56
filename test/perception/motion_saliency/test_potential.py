import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salient_slam.perception.motion_saliency.potential import (
    INFLUENCE_M,
    attended_velocity,
    course_factor,
    motion_saliency,
)

AHEAD = np.array([1.0, 0])


@given(st.floats(0.3, 2.8), st.floats(-1.5, 1.5), st.floats(-0.5, 0.5))
def test_saliency_is_the_rate_of_the_potential_times_the_heading_factor(distance, bearing, height):
    point = np.array([distance * np.cos(bearing), distance * np.sin(bearing), height])

    def potential(time):
        return (1 / np.linalg.norm(point - (0.4 * time, 0, 0)) - 1 / INFLUENCE_M) ** 2 / 2

    rate = (potential(1e-5) - potential(-1e-5)) / 2e-5
    expected = rate * (1 - abs(bearing) / np.pi)
    assert motion_saliency(point[None], 0.4 * AHEAD)[0] == pytest.approx(expected, rel=1e-4)


def test_what_recedes_or_is_out_of_reach_is_not_salient():
    assert not motion_saliency(np.array([[-1, 0, 0], [INFLUENCE_M + 1, 0, 0]]), AHEAD).any()


@pytest.mark.parametrize("speed", [0, -0.5])
def test_a_standing_or_reversing_robot_attends_to_what_it_faces(speed):
    offsets = np.array([[1, 0, 0], [0.8, 0.6, 0], [2.5, 0, 0]])
    near, aside, far = motion_saliency(offsets, attended_velocity(speed * AHEAD, AHEAD))
    assert near > aside > far > 0


def test_what_the_robot_will_pass_beside_or_under_counts_for_little():
    offsets = np.array([[1, 0.5, 0], [4, 2, 0.5], [1, -0.5, 0], [1, 0.5, 1.5]])
    near, far, beside, above = course_factor(offsets, np.array([0.4, 0.2]), top_m=0.6)
    assert near == far == 1
    assert 0 < beside < 0.1
    assert 0 < above < 0.1
