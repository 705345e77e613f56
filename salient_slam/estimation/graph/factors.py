"""Every measurement as a factor between two planar frames: keyframes, or a landmark's own."""

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.estimation.filter.roles import ANGLE
from salient_slam.estimation.landmarks.landmark import Landmark, Observer, Sighting

FACTOR_ROW = np.dtype(
    [
        ("first", "i4"),  # a keyframe's index
        ("second", "i4"),  # another keyframe's, or a `landmark_node`
        ("step", "f8", (3,)),  # the second frame, seen from the first
        ("information", "f8", (3, 3)),  # along the second frame's axes
        ("is_link", "?"),  # a verified closure, which no robust kernel may let go
    ]
)
Factor = tuple[int, int, Pose, Array, bool]

# A point says nothing about its heading, nor a line about the way along it. This holds
# those directions, far too weakly to bend anything.
_SLACK = np.diag(1 / np.square([5.0, 5.0, 3.0]))


def landmark_node(landmark: Landmark) -> int:
    return -1 - landmark.id


def landmark_frame(landmark: Landmark) -> Pose:
    """A frame that moves with the landmark."""
    angles = landmark.mean[np.asarray(landmark.feature.roles) == ANGLE]
    heading = angles[0] if len(angles) else landmark.turned
    return np.array([*landmark.feature.place(landmark.mean).xy, heading])


def motion_factor(
    first: int, second: int, step: Pose, covariance: Array, is_link: bool = False
) -> Factor:
    """`covariance` is along the first frame's axes, as in `Motion`."""
    turn = se2.compose_jacobians(step, step)[1]
    return first, second, step, np.linalg.inv(turn.T @ covariance @ turn), is_link


def sighting_factor(
    landmark: Landmark, sighting: Sighting, observer: Observer, keyframe: int, keyframe_pose: Pose
) -> Factor:
    """What one sighting, made a moment away from a keyframe, says about where the landmark is.

    The landmark's inner numbers, such as its height, and the sensor's mount are taken as exact.
    """
    residual, by_observer, _ = sighting.compare(observer, landmark.mean)
    frame = landmark_frame(landmark)
    # Nudging the landmark is the same as nudging the robot the other way about it.
    lever = se2.compose_jacobians(frame, se2.between(frame, observer[:3]))[0]
    by_nudge = -by_observer[:, :3] @ lever @ se2.compose_jacobians(frame, frame)[1]
    weighted = np.linalg.solve(sighting.noise, by_nudge).T
    information = weighted @ by_nudge + _SLACK
    best = se2.compose(frame, np.linalg.solve(information, weighted @ residual))
    return keyframe, landmark_node(landmark), se2.between(keyframe_pose, best), information, False
