"""Landmarks as variables of the graph, and their sightings as its factors."""

from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.estimation.filter.roles import ANGLE, INVERSE_LENGTH
from salient_slam.estimation.landmarks.kinds.ceiling_features import MIN_INVERSE_HEIGHT
from salient_slam.estimation.landmarks.landmark import Landmark, Observer, Sighting

POINTS = ("region", "beacon", "corner")
ON_CEILING = ("fixture", "ceiling_line")
LINES = ("wall", "ceiling_line")
# A round fixture says nothing about its heading, nor a line about the way along it. This holds
# those directions, far too weakly to bend anything.
SLACK = np.diag(1 / np.square([5.0, 5.0, 1.0]))
# A corner's range rests on the filter's estimate of its height, so it counts for this little.
CORNER_RANGE_SHARE = 0.05
MAX_RANGE_RATIO = 1.5
"""Between the range that one sighting gives a corner and the filter's."""


def landmark_frame(landmark: Landmark) -> Pose:
    """A frame that moves with the landmark. On a line it stays put as more of that is seen."""
    feature = landmark.feature
    if feature.name in LINES:
        feature = replace(feature, ends=np.zeros(2))
    angles = landmark.mean[np.asarray(feature.roles) == ANGLE]
    return np.array(
        [*feature.place(landmark.mean).xy, angles[0] if len(angles) else landmark.turned]
    )


def inverse_height(landmark: Landmark) -> float:
    """Of a ceiling landmark, above the camera."""
    index = list(landmark.feature.roles).index(INVERSE_LENGTH)
    return max(float(landmark.mean[index]), MIN_INVERSE_HEIGHT)


def set_inverse_height(landmark: Landmark, value: float) -> None:
    index = list(landmark.feature.roles).index(INVERSE_LENGTH)
    landmark.mean = landmark.mean.copy()
    landmark.mean[index] = max(value, MIN_INVERSE_HEIGHT)


def measure(
    landmark: Landmark, sighting: Sighting, observer: Observer, sensor: Pose
) -> tuple[Pose, Array, Array]:
    """Where one sighting alone puts the landmark's frame, as seen from the sensor.

    Also the information and the Jacobian by the camera's errors, along the axes of that frame.
    """
    frame = landmark_frame(landmark)
    residual, by_observer, _ = sighting.compare(observer, landmark.mean)
    # Nudging the landmark is the same as nudging the robot the other way about it.
    lever = se2.compose_jacobians(frame, se2.between(frame, observer[:3]))[0]
    by_nudge = -by_observer[:, :3] @ lever @ se2.compose_jacobians(frame, frame)[1]
    if landmark.feature.name in POINTS:
        by_nudge[:, 2] = 0
    weighted = np.linalg.solve(sighting.noise, by_nudge).T
    information = weighted @ by_nudge + SLACK
    gain = np.linalg.solve(information, weighted)
    step = se2.between(sensor, se2.compose(frame, gain @ residual))
    by_errors = -gain @ by_observer[:, 3:]
    if landmark.feature.name == "corner":
        step, information = _along_ray(se2.between(sensor, frame), step, information)
        # Near the horizon, a small change of pitch would move it through the camera.
        ray = se2.inverse(step) * (1, 1, 0)
        by_errors -= np.outer(ray, ray @ by_errors) / (ray @ ray)
    return step, information, by_errors


def _along_ray(mapped: Pose, step: Pose, information: Array) -> tuple[Pose, Array]:
    """Redo a corner's linear step in bearing and range: it may have passed through the camera."""
    start = complex(*mapped[:2])
    change = complex(*step[:2]) / start - 1
    ratio = float(np.clip(1 + change.real, 1 / MAX_RANGE_RATIO, MAX_RANGE_RATIO))
    end = start * ratio * np.exp(1j * change.imag)
    step = np.array([end.real, end.imag, step[2] + change.imag])
    ray = CORNER_RANGE_SHARE * se2.inverse(step) * (1, 1, 0)
    scales = np.array([ratio, ratio, 1])
    covariance = np.linalg.inv(information) * np.outer(scales, scales) + np.outer(ray, ray)
    return step, np.linalg.inv(covariance)


def placed(landmark: Landmark, carried: Pose, solved: Pose) -> Pose:
    """A landmark's frame: as solved where sightings fix it, else as carried by its keyframe."""
    if landmark.feature.name in LINES:
        return se2.compose(solved, se2.between(solved, carried) * (1, 0, 0))
    has_heading = landmark.feature.name not in POINTS and ANGLE in landmark.feature.roles
    return np.append(solved[:2], solved[2] if has_heading else carried[2])
