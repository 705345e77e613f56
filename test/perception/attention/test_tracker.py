import numpy as np
import pytest

from salient_slam.core.geometry import se3
from salient_slam.perception.attention.tracker import BUFFER_FRAMES, Tracker
from salient_slam.perception.attention.triangulator import triangulate
from salient_slam.perception.attention.view import unit

POINT = np.array([4.0, 1.5, 1.0])


def follow(poses, velocity=(0, 0, 0), missed=()):
    """Track one point, and give the tracker with the point's last range."""
    tracker, descriptors = Tracker(), np.zeros((1, 1))
    for frame, pose in enumerate(poses):
        odom_from_camera = se3.from_planar(np.array(pose)) @ se3.BODY_FROM_OPTICAL
        point = se3.apply(se3.inverse(odom_from_camera), POINT + np.multiply(velocity, frame))
        rays = unit(point[None])
        tracker.advance(odom_from_camera)
        distances = np.where(tracker.residuals(rays) < 0.02, 0.0, np.inf)
        if frame not in missed and not tracker.match(rays, descriptors, distances):
            tracker.start(rays[0], descriptors[0]).is_attended = True
    return tracker, np.linalg.norm(point)


def drive(frames, step_m=0.06, turn=0.03):
    return [(step_m * frame, 0, turn * frame) for frame in range(frames)]


@pytest.mark.parametrize(("missed", "length"), [((4, 5), 8), ((4, 5, 6), 3)])
def test_a_track_survives_a_gap_of_two_frames_only(missed, length):
    (landmark,) = follow(drive(10), missed=missed)[0].landmarks
    assert len(landmark.sightings) == length


def test_a_fixed_point_gets_its_range_from_the_buffered_frames():
    tracker, range_m = follow(drive(40))
    (landmark,) = tracker.landmarks
    assert len(landmark.sightings) == BUFFER_FRAMES
    assert triangulate(landmark) == pytest.approx(range_m)
    landmark.is_attended = False
    assert triangulate(landmark) == 0


@pytest.mark.parametrize(
    ("poses", "velocity"),
    [
        (drive(4, step_m=0.3), (0, 0, 0)),
        (drive(20, step_m=0), (0, 0, 0)),
        (drive(6), (0, 0, 0)),
        (drive(20), (0, 0.03, 0)),
        (drive(20), (0, -0.03, 0)),
    ],
    ids=["short", "turning on the spot", "little parallax", "moving left", "moving right"],
)
def test_the_triangulator_refuses(poses, velocity):
    (landmark,) = follow(poses, velocity)[0].landmarks
    assert len(landmark.sightings) == len(poses) and triangulate(landmark) == 0


def test_two_equally_good_features_continue_no_landmark():
    tracker, _ = follow(drive(3))
    assert tracker.match(np.eye(3)[:2], np.zeros((2, 1)), np.array([[0.2, 0.21]])) == {}
