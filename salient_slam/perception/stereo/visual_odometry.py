"""Stereo visual odometry: corners tracked from frame to frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array, Image, Pose, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.core.records import Motion, Mount
from salient_slam.perception.stereo.base_motion import CameraModel
from salient_slam.perception.stereo.depth_alignment import DepthAlignment
from salient_slam.perception.stereo.ego_motion import MIN_INLIERS, EgoMotion, solve_ego_motion
from salient_slam.perception.stereo.matching import DepthMatcher, Matcher
from salient_slam.perception.stereo.reprojection import Tracks, perturbed

CELL_PX = 32  # one corner from each, so that no single moving thing holds the majority
BORDER_PX = 8
# Weak corners, such as the grain of a floor, are taken only to make up this number.
STRONG_RESPONSE, WEAK_RESPONSE, ENOUGH_CORNERS = 2e-5, 4e-6, 100
WINDOW_PX = (11, 11)
PYRAMID_LEVELS = 4
MAX_ROUND_TRIP_PX = 1.0
TRACKING_SIGMA_PX = 0.3
FLOW_ERROR_SHARE = 0.015
MAX_GAP_S = 1.0
# A corner without depth is put this far off, with a disparity as large as its sigma. In a bare
# corridor the far lamps are all that holds the heading.
OUT_OF_RANGE_M = 10.0
# The sigmas of tracking and of disparities are scaled until the median residual suits them.
NOISE_RATE, NOISE_FACTORS, MEDIAN_RESIDUAL = 0.05, (0.5, 6.0), 0.6745
# A standing camera repeats its errors, so residuals then say nothing about them.
MOVING_FLOW_PX = 2.0


@dataclass(frozen=True, eq=False)
class _Frame:
    stamp: float
    stereo: Matcher
    carried: Array
    """The points that were followed into it."""
    least_response: float

    @cached_property
    def points(self) -> Array:
        """(n, 4) column, row, disparity and its sigma."""
        return _replenished(self.carried, self.stereo, self.least_response)


class VisualOdometry:
    """Gives the planar motion of the base between the frames that it is shown."""

    def __init__(self) -> None:
        self._previous: _Frame | None = None
        self._velocity = np.zeros(6)  # translation and rotation vector per second, in the camera
        self._camera: CameraModel | None = None
        self.depth_alignment = DepthAlignment()
        self.tracking_noise = self.disparity_noise = 1.0
        """Factors on the nominal sigmas, learnt for this camera."""
        self.after_from_before = np.eye(4)
        """The camera's last motion in space, which does not depend on its mount."""
        self.flow_px_s = np.inf
        """How fast the image moved lately; infinite while that is unknown."""

    def find_corners(self) -> int:
        """Find those to follow into the next frame, unless that is done. Returns how many."""
        return 0 if self._previous is None else len(self._previous.points)

    def process(
        self,
        stamp: float,
        mount: Mount,
        stereo: Matcher,
        wheels: Pose | None = None,
        had_dots: bool = False,
    ) -> Motion | None:
        """None for the first frame, and when too little could be tracked.

        `wheels` is their step since the last frame: it tells where to look, and what stands still.
        `had_dots` says that a projector's dots were removed; weak corners may be their traces.
        """
        previous, motion, carried = self._previous, None, np.empty((0, 4))
        velocity, self._velocity, self.flow_px_s = self._velocity, np.zeros(6), np.inf
        if (
            previous is not None
            and 0 < (elapsed := stamp - previous.stamp) <= MAX_GAP_S
            and previous.stereo.left.shape == stereo.left.shape
        ):
            camera = self._camera_for(stereo)
            base_from_camera = camera.levelled(mount)
            for guess in _guesses(base_from_camera, wheels, velocity * elapsed):
                if followed := self._follow(previous, elapsed, stereo, base_from_camera, *guess):
                    ego, carried = followed
                    self.after_from_before = ego.after_from_before
                    step, covariance, evidence = camera.reduce(mount, ego)
                    source = "depth" if camera.is_depth else "stereo"
                    about = source, mount, ego.is_conclusive, evidence
                    motion = Motion(previous.stamp, stamp, step, covariance, *about)
                    break
        self._previous = _Frame(
            stamp, stereo, carried, STRONG_RESPONSE if had_dots else WEAK_RESPONSE
        )
        return motion

    def _camera_for(self, stereo: Matcher) -> CameraModel:
        is_depth = isinstance(stereo, DepthMatcher)
        if self._camera is None or self._camera.is_depth != is_depth:
            self._camera = CameraModel(is_depth)
        return self._camera

    def _follow(
        self,
        previous: _Frame,
        elapsed: float,
        stereo: Matcher,
        base_from_camera: Transform,
        guess: Transform,
        by_wheels: bool,
    ) -> tuple[EgoMotion, Array] | None:
        """The motion, and the points that agree with it as they are now."""
        rig, before = stereo.rig, previous.points
        if len(before) < MIN_INLIERS:
            return None
        ahead = se3.apply(guess, rig.triangulate(before[:, :2], np.maximum(before[:, 2], 0.1)))
        ahead[:, 2] = np.maximum(ahead[:, 2], 0.1)
        guesses = rig.project(ahead)
        pixels, tracked = track(previous.stereo.left, stereo.left, before[:, :2], guesses)
        disparities, sigmas = stereo.disparities(pixels[tracked])
        after = np.column_stack([pixels[tracked], np.nan_to_num(disparities), sigmas])
        before = before[tracked]
        # The further a patch travels, the more it is deformed and the more the lens matters.
        flow = np.linalg.norm(after[:, :2] - before[:, :2], axis=1)
        pixel_sigmas = np.hypot(TRACKING_SIGMA_PX, FLOW_ERROR_SHARE * flow)
        sigmas = np.column_stack([pixel_sigmas, pixel_sigmas, np.hypot(sigmas, before[:, 3])])
        sigmas[np.isnan(disparities), 2] = np.inf
        sigmas *= (self.tracking_noise, self.tracking_noise, self.disparity_noise)
        sigmas[:, :2] = np.hypot(sigmas[:, :2], _parallax_sigmas(rig, before, guess))
        camera, tracks = self._camera_for(stereo), Tracks(before[:, :3], after[:, :3], sigmas)
        prior = camera.intrinsics(rig), camera.covariance[2:, 2:]
        if not (ego := solve_ego_motion(*prior, tracks, guess, base_from_camera, by_wheels)):
            return None
        if np.median(flow) > MOVING_FLOW_PX:
            self._learn_noise(ego, np.isfinite(disparities))
            if isinstance(stereo, DepthMatcher):
                self.depth_alignment.learn(
                    ego, stereo.slopes(after[:, :2]), camera.covariance[2, 2]
                )
        turn = Rotation.from_matrix(ego.after_from_before[:3, :3]).as_rotvec()
        self._velocity = np.concatenate([ego.after_from_before[:3, 3], turn]) / elapsed
        self.flow_px_s = float(np.median(flow[ego.inliers])) / elapsed
        return ego, after[ego.inliers & np.isfinite(disparities)]

    def _learn_noise(self, ego: EgoMotion, has_disparity: Array) -> None:
        errors = np.abs(ego.residuals)
        self.tracking_noise = _rescaled(self.tracking_noise, errors[ego.inliers, :2])
        self.disparity_noise = _rescaled(
            self.disparity_noise, errors[ego.inliers & has_disparity, 2]
        )


def _parallax_sigmas(rig: StereoRig, before: Array, guess: Transform) -> Array:
    """(n, 2) what the errors of the earlier disparities do to the predicted pixels."""
    rays = (before[:, :2] - (rig.cx, rig.cy)) / (rig.fx, rig.fy)
    return np.asarray(np.abs(guess[:2, 3] - rays * guess[2, 3]) * before[:, 3:] / rig.baseline_m)


def _rescaled(factor: float, errors: Array) -> float:
    ratio = np.median(errors) / MEDIAN_RESIDUAL if errors.size else 1
    return float(np.clip(factor * (1 + NOISE_RATE * (ratio - 1)), *NOISE_FACTORS))


def _guesses(
    camera: Transform, wheels: Pose | None, as_before: Array
) -> Iterator[tuple[Transform, bool]]:
    """Guesses of `after_from_before`: from the wheels, then, in case of slip, constant velocity."""
    if wheels is not None:
        yield se3.inverse(se3.from_planar(wheels) @ camera) @ camera, True
    yield perturbed(np.eye(4)[None], as_before[None])[0], False


def _replenished(carried: Array, stereo: Matcher, least_response: float) -> Array:
    """One point for each grid cell: a carried one, whose disparity is known, or a new corner."""
    taken, firsts = np.unique(_cells(carried[:, :2]), return_index=True)
    corners = _corners(stereo.left, least_response)
    corners = corners[~np.isin(_cells(corners), taken)]
    fresh = np.column_stack([corners, *stereo.disparities(corners)])
    if isinstance(stereo, DepthMatcher):
        far_px = stereo.rig.fx * stereo.rig.baseline_m / OUT_OF_RANGE_M
        fresh[np.isnan(fresh[:, 2]), 2:] = far_px
    return np.concatenate([carried[firsts], fresh[np.isfinite(fresh[:, 2])]])


def _cells(pixels: Array) -> Array:
    return np.asarray(((pixels - BORDER_PX) // CELL_PX).astype(int) @ (1, 1 << 16))


def _corners(image: Image, least_response: float) -> Array:
    """The strongest Shi-Tomasi corner of each grid cell, found at half size."""
    response = cv2.cornerMinEigenVal(cv2.pyrDown(image), 5)
    border = BORDER_PX // 2
    response = response[border:-border, border:-border]
    side = CELL_PX // 2
    rows, columns = response.shape[0] // side, response.shape[1] // side
    cells: Array = response[: rows * side, : columns * side].reshape(rows, side, columns, side)
    cells = cells.transpose(0, 2, 1, 3).reshape(rows * columns, side * side)
    responses = cells.max(axis=1)
    last_needed = np.sort(responses)[-ENOUGH_CORNERS:][:1]
    strong = np.flatnonzero(responses >= np.clip(last_needed, least_response, STRONG_RESPONSE))
    within = cells[strong].argmax(axis=1)
    x, y = strong % columns * side + within % side, strong // columns * side + within // side
    return 2.0 * (np.column_stack([x, y]) + border)


def track(first: Image, second: Image, pixels: Array, guesses: Array) -> tuple[Array, Array]:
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
