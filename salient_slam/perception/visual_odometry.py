"""Stereo visual odometry: corners tracked from frame to frame."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core import se3
from salient_slam.core.arrays import Array, Image, Transform
from salient_slam.core.records import Motion, Mount
from salient_slam.perception.ego_motion import DisparityBias, EgoMotion, Tracks, solve_ego_motion
from salient_slam.perception.stereo_matching import DepthMatcher, Matcher

CELL_PX = 32  # one corner from each, so that no single moving thing holds the majority
BORDER_PX = 8
MIN_CORNER_RESPONSE = 2e-5
WINDOW_PX = (11, 11)
PYRAMID_LEVELS = 4
MAX_ROUND_TRIP_PX = 1.0
TRACKING_SIGMA_PX = 0.3
FLOW_ERROR_SHARE = 0.015
MAX_GAP_S = 1.0
BIAS_DRIFT_PX = 0.04  # per root metre; it also stands for a bias that varies over the image
# Calibration is never exact: these shares of a step are added to its sigma.
SHIFT_ERROR_SHARE = 0.02
TURN_ERROR_SHARE = 0.005
# A depth camera's disparities are nominal: there is no pair of ours that could have flexed.
NO_BIAS = DisparityBias(0.0, 1e-12)


@dataclass(frozen=True, eq=False)
class _Frame:
    stamp: float
    image: Image
    points: Array
    """(n, 3) column, row and disparity."""
    disparity_sigmas: Array


class VisualOdometry:
    """Gives the planar motion of the base between the frames that it is shown."""

    def __init__(self) -> None:
        self._previous: _Frame | None = None
        self._velocity = np.zeros(6)  # translation and rotation vector per second, in the camera
        self.bias = DisparityBias()
        self.flow_px_s = np.inf
        """How fast the image moved lately; infinite while that is unknown."""

    def process(self, stamp: float, mount: Mount, stereo: Matcher) -> Motion | None:
        """None for the first frame, and when too little could be tracked."""
        previous, motion = self._previous, None
        self.flow_px_s = np.inf
        if (
            previous is not None
            and 0 < stamp - previous.stamp <= MAX_GAP_S
            and previous.image.shape == stereo.left.shape
        ):
            ego = self._follow(previous, stamp - previous.stamp, stereo)
            if ego is not None:
                motion = _base_motion(previous.stamp, stamp, mount, ego)
        corners = _corners(stereo.left)
        disparities, sigmas = stereo.disparities(corners)
        placed = np.isfinite(disparities)
        points = np.column_stack([corners, disparities])[placed]
        self._previous = _Frame(stamp, stereo.left, points, sigmas[placed])
        return motion

    def _follow(self, previous: _Frame, elapsed: float, stereo: Matcher) -> EgoMotion | None:
        rig, before = stereo.rig, previous.points
        guess = np.eye(4)
        guess[:3, 3] = self._velocity[:3] * elapsed
        guess[:3, :3] = Rotation.from_rotvec(self._velocity[3:] * elapsed).as_matrix()
        self._velocity = np.zeros(6)
        if not len(before):
            return None
        ahead = se3.apply(guess, rig.triangulate(before[:, :2], np.maximum(before[:, 2], 0.1)))
        ahead[:, 2] = np.maximum(ahead[:, 2], 0.1)
        pixels, tracked = _track(previous.image, stereo.left, before[:, :2], rig.project(ahead))
        disparities, sigmas = stereo.disparities(pixels[tracked])
        after = np.column_stack([pixels[tracked], np.nan_to_num(disparities)])
        before = before[tracked]
        # The further a patch travels, the more it is deformed and the more the lens matters.
        flow = np.linalg.norm(after[:, :2] - before[:, :2], axis=1)
        pixel_sigmas = np.hypot(TRACKING_SIGMA_PX, FLOW_ERROR_SHARE * flow)
        sigmas = np.hypot(sigmas, previous.disparity_sigmas[tracked])
        sigmas = np.column_stack([pixel_sigmas, pixel_sigmas, sigmas])
        sigmas[np.isnan(disparities), 2] = np.inf
        prior = NO_BIAS if isinstance(stereo, DepthMatcher) else self.bias
        ego = solve_ego_motion(rig, Tracks(before, after, sigmas), guess, prior)
        if ego is not None:
            drift = BIAS_DRIFT_PX**2 * float(np.linalg.norm(ego.after_from_before[:3, 3]))
            self.bias = DisparityBias(ego.bias.mean, ego.bias.variance + drift)
            turn = Rotation.from_matrix(ego.after_from_before[:3, :3]).as_rotvec()
            self._velocity = np.concatenate([ego.after_from_before[:3, 3], turn]) / elapsed
            self.flow_px_s = float(np.median(flow[ego.inliers])) / elapsed
        return ego


def _corners(image: Image) -> Array:
    """The strongest Shi-Tomasi corner of each grid cell, found at half size."""
    response = cv2.cornerMinEigenVal(cv2.pyrDown(image), 5)
    border = BORDER_PX // 2
    response = response[border:-border, border:-border]
    side = CELL_PX // 2
    rows, columns = response.shape[0] // side, response.shape[1] // side
    cells: Array = response[: rows * side, : columns * side].reshape(rows, side, columns, side)
    cells = cells.transpose(0, 2, 1, 3).reshape(rows * columns, side * side)
    strong = np.flatnonzero(cells.max(axis=1) > MIN_CORNER_RESPONSE)
    within = cells[strong].argmax(axis=1)
    x, y = strong % columns * side + within % side, strong // columns * side + within // side
    return 2.0 * (np.column_stack([x, y]) + border)


def _track(first: Image, second: Image, pixels: Array, guesses: Array) -> tuple[Array, Array]:
    """Lucas-Kanade there and back. Gives the new pixels and which of them to trust."""

    def flow(a: Image, b: Image, start: Array, end: Array, levels: int) -> tuple[Array, Array]:
        found, status, _ = cv2.calcOpticalFlowPyrLK(
            a,
            b,
            start.astype(np.float32),
            end.astype(np.float32),
            winSize=WINDOW_PX,
            maxLevel=levels,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 15, 0.02),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
            minEigThreshold=1e-5,
        )
        return found.astype(float), status.ravel() > 0

    there, went = flow(first, second, pixels, guesses[:, :2], PYRAMID_LEVELS)
    back, returned = flow(second, first, there, pixels, 1)
    inside = ((there > BORDER_PX) & (there < np.array(first.shape[::-1]) - BORDER_PX)).all(axis=1)
    closes = np.linalg.norm(back - pixels, axis=1) < MAX_ROUND_TRIP_PX
    return there, went & returned & inside & closes


def _base_motion(start: float, stamp: float, mount: Mount, ego: EgoMotion) -> Motion:
    base_from_camera: Transform = mount.base_from_sensor
    step = se3.to_planar(base_from_camera @ se3.inverse(base_from_camera @ ego.after_from_before))
    turn, offset = base_from_camera[:3, :3], base_from_camera[:3, 3]
    adjoint = np.block([[turn, np.cross(offset, turn.T).T], [np.zeros((3, 3)), turn]])[[0, 1, 5]]
    shift = SHIFT_ERROR_SHARE * np.hypot(*step[:2])
    floor = np.square([shift, shift / 2, TURN_ERROR_SHARE * step[2]])
    covariance = adjoint @ ego.covariance @ adjoint.T + np.diag(floor)
    return Motion(start, stamp, step, covariance)
