import numpy as np
import pytest
from support.ros_system import planar

from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import LANDMARK_ROW
from salient_slam.ros.conversions import outgoing


def test_nanoseconds_carry_into_seconds():
    time = outgoing.time(4.9999999999)
    assert (time.sec, time.nanosec) == (5, 0)


@pytest.mark.parametrize(("length_m", "most"), [(0, 2), (5, 52), (5000, outgoing.MAX_PATH_POSES)])
def test_a_path_is_thinned_but_keeps_its_ends(length_m, most):
    x = np.linspace(0, length_m, 20_000)
    poses = outgoing.path(Track(np.arange(len(x)), np.outer(x, [1, 0, 0])), "map").poses
    assert 0.9 * most <= len(poses) <= most
    assert [poses[end].header.stamp.sec for end in (0, -1)] == [0, len(x) - 1]


def test_an_ellipse_lies_along_its_covariance():
    covariance = se2.rotation(0.5) @ np.diag([0.09, 0.01]) @ se2.rotation(0.5).T
    rows = np.zeros(1, LANDMARK_ROW)
    rows["var_x"], rows["cov_xy"], _, rows["var_y"] = covariance.ravel()
    _, ellipse = outgoing.uncertainty_markers(rows, outgoing.header(1, "map")).markers
    assert np.tan(planar(ellipse.pose)[2]) == pytest.approx(np.tan(0.5), abs=1e-4)
    assert (ellipse.scale.x, ellipse.scale.y) == pytest.approx((1.469, 0.490), abs=1e-3)


def test_no_landmarks_clear_the_display():
    (marker,) = outgoing.uncertainty_markers(
        np.zeros(0, LANDMARK_ROW), outgoing.header(1, "map")
    ).markers
    assert marker.action == marker.DELETEALL


@pytest.mark.parametrize("earlier_count", [3, 60])
def test_refilled_poses_keep_nothing_of_the_earlier_path(earlier_count):
    rng = np.random.default_rng(0)
    earlier, track = (
        Track(np.arange(n) + 0.25, rng.normal(size=(n, 3))) for n in (earlier_count, 20)
    )
    path = outgoing.path(track, "map", outgoing.path(earlier, "other").poses)
    assert path == outgoing.path(track, "map")
    np.testing.assert_allclose(planar(path.poses[-1].pose), track.poses[-1])
