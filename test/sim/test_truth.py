import numpy as np
import pytest

from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.sim.truth import position_error_m


def test_the_error_forgives_a_change_of_frame_but_not_of_scale():
    angles = np.linspace(0, 2 * np.pi, 50, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    moved = se2.compose(np.array([5.0, -2, 1]), 1.1 * circle)
    assert position_error_m(Track(angles, moved), Track(angles, circle)) == pytest.approx(0.1)
