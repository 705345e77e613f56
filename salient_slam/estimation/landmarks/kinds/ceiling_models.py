"""Measurement models of an upward camera, in normalised coordinates.

Height is unknown at first, so landmarks have an anchored inverse-depth form: the camera's position
at the first sighting, the normalised coordinates from there, and the inverse height above the
camera. That is exact while the robot stands or turns, and nearly linear afterwards. A line's
direction needs no height at all.

The observer's last two numbers are the errors of roll and pitch.
"""

import math
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry import se2
from salient_slam.estimation.landmarks.landmark import Observer

# Two sigmas span from 1.1 m above the camera to a hall's roof.
INVERSE_HEIGHT, INVERSE_HEIGHT_SIGMA = 0.48, 0.21


@dataclass(frozen=True, eq=False)
class _CeilingMeasurement:
    """A point with a direction through it, as the camera reported them."""

    camera_xy: Array
    """In the base frame."""
    normalised: Array
    angle: float
    noise: Array

    def _in_map(self, observer: Observer) -> tuple[Array, Array]:
        """Camera xy, normalised xy and angle along the map's axes, and their 5x5 Jacobian."""
        (x, y), c, s = self.normalised, math.cos(self.angle), math.sin(self.angle)
        across = y * c - x * s
        normalised_by_tilt = np.array([[-x * y, 1 + x * x], [-1 - y * y, x * y]])
        angle_by_tilt = np.array([-across * s, across * c])
        turn = se2.rotation(observer[2])
        lever, normalised = (
            turn @ self.camera_xy,
            turn @ (self.normalised + normalised_by_tilt @ observer[3:]),
        )
        angle = observer[2] + self.angle + angle_by_tilt @ observer[3:]
        jacobian = np.zeros((5, 5))
        jacobian[0, 0] = jacobian[1, 1] = 1
        jacobian[:, 2] = -lever[1], lever[0], -normalised[1], normalised[0], 1
        jacobian[2:4, 3:], jacobian[4, 3:] = turn @ normalised_by_tilt, angle_by_tilt
        return np.array([*(observer[:2] + lever), *normalised, angle]), jacobian


class FixtureSighting(_CeilingMeasurement):
    """Of a landmark (anchor xy, normalised xy, inverse height), and its axis if it has one.

    The residual has the axis too if `noise` is 3x3.
    """

    def compare(self, observer: Observer, mean: Array) -> tuple[Array, Array, Array]:
        seen, jacobian = self._in_map(observer)
        baseline, inverse_height = mean[:2] - seen[:2], mean[4]
        residual = np.append(seen[2:4] - mean[2:4] - inverse_height * baseline, 0)
        # The residual is in the map's axes. Rotating it to the base's adds a heading term.
        jacobian[2:4, 2] -= -residual[1], residual[0]
        by_observer = -jacobian[2:]
        by_observer[:2] -= inverse_height * jacobian[:2]
        by_landmark = np.zeros((3, len(mean)))
        by_landmark[:2, :5] = np.column_stack([inverse_height * np.eye(2), np.eye(2), baseline])
        size = len(self.noise)
        if size == 3:
            residual[2], by_landmark[2, 5] = _wrap_axis(seen[4] - mean[5]), 1
        to_base = np.eye(size, 3)
        to_base[:2, :2] = se2.rotation(-observer[2])
        return to_base @ residual, to_base @ by_observer, to_base @ by_landmark

    def locate(self, observer: Observer) -> tuple[Array, Array, Array]:
        """A new landmark's mean, its Jacobian by the observer, and its own covariance."""
        seen, jacobian = self._in_map(observer)
        size = 3 + len(self.noise)
        variances = np.insert(self.noise.diagonal(), [0, 0, 2], [0, 0, INVERSE_HEIGHT_SIGMA**2])
        mean, by_observer = np.insert(seen, 4, INVERSE_HEIGHT), np.insert(jacobian, 4, 0, axis=0)
        return mean[:size], by_observer[:size], np.diag(variances)


class LineSighting(_CeilingMeasurement):
    """Of a landmark (anchor xy, direction, normalised offset to the left, inverse height).

    The residual is how far the middle of the seen piece lies off the line, and its angle.
    """

    def compare(self, observer: Observer, mean: Array) -> tuple[Array, Array, Array]:
        seen, jacobian = self._in_map(observer)
        along, left = se2.rotation(mean[2]).T
        baseline, inverse_height = mean[:2] - seen[:2], mean[4]
        from_anchor = seen[2:4] - inverse_height * baseline
        residual = np.array([left @ from_anchor - mean[3], _wrap_axis(seen[4] - mean[2])])
        by_observer = -np.vstack(
            [left @ (jacobian[2:4] + inverse_height * jacobian[:2]), jacobian[4]]
        )
        by_landmark = np.array(
            [[*(inverse_height * left), along @ from_anchor, 1, left @ baseline], [0, 0, 1, 0, 0]]
        )
        return residual, by_observer, by_landmark

    def locate(self, observer: Observer) -> tuple[Array, Array, Array]:
        """A new landmark's mean, its Jacobian by the observer, and its own covariance."""
        seen, jacobian = self._in_map(observer)
        along, left = se2.rotation(seen[4]).T
        lever = along @ seen[2:4]
        mean = np.array([*seen[:2], seen[4], left @ seen[2:4], INVERSE_HEIGHT])
        by_observer = np.vstack(
            [jacobian[[0, 1, 4]], left @ jacobian[2:4] - lever * jacobian[4], np.zeros(5)]
        )
        by_measurement = np.array([[0, 0], [0, 0], [0, 1], [1, -lever], [0, 0]])
        noise = by_measurement @ self.noise @ by_measurement.T
        noise[4, 4] = INVERSE_HEIGHT_SIGMA**2
        return mean, by_observer, noise


def _wrap_axis(angle: float) -> float:
    """An axis is known only modulo half a turn."""
    return se2.wrap(2 * angle) / 2
