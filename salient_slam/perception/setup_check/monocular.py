"""The motion of a single camera, from optical flow. Its travel has a direction but no scale."""

import math

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.lens import Lens
from salient_slam.core.records import CeilingFrame, ForwardFrame
from salient_slam.perception.ceiling.levelling import WORKING_AREA, Levelling, pairs
from salient_slam.perception.setup_check.ego_motion import UNKNOWN_TRAVEL, Step
from salient_slam.perception.stereo.matching import grey
from salient_slam.perception.stereo.visual_odometry import track

CORNERS, CORNER_QUALITY, CORNER_SPACING_PX = 80, 0.01, 8
MIN_CEILING_POINTS, MIN_FORWARD_POINTS = 5, 20
# Travel is given as if everything in view were this far away.
NOMINAL_RANGE_M = 2.0
CEILING_TOLERANCE, MAX_ZOOM = 0.005, 0.03
EPIPOLAR_SIGMA_RAD = 0.001
# With less parallax, the direction of travel is noise.
MIN_PARALLAX_RAD = 0.003
_HEIGHTS, _BEARINGS = (np.arange(400) + 0.5) / 400, np.arange(400) * math.pi * (3 - math.sqrt(5))
_DIRECTIONS = np.column_stack(
    [*np.sqrt(1 - _HEIGHTS**2) * (np.cos(_BEARINGS), np.sin(_BEARINGS)), _HEIGHTS]
)
"""A Fibonacci lattice on a hemisphere."""


class _Flow:
    def __init__(self) -> None:
        self.start = math.nan
        self._previous: tuple[float, Image, Array | None] | None = None

    def pixels(self, stamp: float, image: Image, mask: Image | None = None) -> Array:
        """(2, n, 2) corners in the last image and in this one."""
        corners = cv2.goodFeaturesToTrack(
            image, CORNERS, CORNER_QUALITY, CORNER_SPACING_PX, mask=mask, blockSize=5
        )
        previous, self._previous = self._previous, (stamp, image, corners)
        if previous is None or previous[2] is None or previous[1].shape != image.shape:
            return np.empty((2, 0, 2))
        self.start, before = previous[0], previous[2].reshape(-1, 2)
        after, is_tracked = track(previous[1], image, before, before)
        return np.array([before[is_tracked], after[is_tracked]])


class CeilingOdometer:
    """The levelled image of a flat ceiling moves rigidly."""

    def __init__(self) -> None:
        self._flow = _Flow()
        self._levelling: Levelling | None = None

    def add(self, frame: CeilingFrame) -> list[Step]:
        rotation, levelling = frame.mount.base_from_sensor[:3, :3], self._levelling
        if levelling is None or not levelling.fits(frame.camera, rotation):
            levelling = self._levelling = Levelling(frame.camera, rotation)
        image = levelling.shrink(frame.image.pixels)
        pixels = self._flow.pixels(frame.stamp, image, levelling.usable(image))
        if pixels.shape[1] < MIN_CEILING_POINTS:
            return []
        before, after = pairs(levelling.normalised(pixels @ (1, 1j)))
        similarity, agree = cv2.estimateAffinePartial2D(
            after, before, ransacReprojThreshold=CEILING_TOLERANCE
        )
        if agree is None or agree.sum() < MIN_CEILING_POINTS:
            return []
        if abs(math.hypot(*similarity[0, :2]) - 1) > MAX_ZOOM:
            return []
        step = se2.align(after[agree.ravel() > 0], before[agree.ravel() > 0])
        travel = np.append(se2.rotation(-step[2] / 2) @ step[:2], 0) * NOMINAL_RANGE_M
        return [Step(self._flow.start, frame.stamp, travel, step * (0, 0, 1))]


class ForwardOdometer:
    def __init__(self) -> None:
        self._flow = _Flow()

    def add(self, frame: ForwardFrame) -> list[Step]:
        image = grey(frame.image.pixels)
        shrink = max(1.0, math.sqrt(image.size / WORKING_AREA))
        small = cv2.resize(image, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
        pixels = self._flow.pixels(frame.stamp, small)
        if pixels.shape[1] < MIN_FORWARD_POINTS:
            return []
        rays = Lens(frame.camera).rays((pixels + 0.5) * shrink - 0.5).reshape(2, -1, 3)
        if not np.isfinite(rays).all():
            return []
        before, after = _unit(rays) @ frame.mount.base_from_sensor[:3, :3].T
        return [Step(self._flow.start, frame.stamp, *_epipolar_motion(before, after))]


def _epipolar_motion(before: Array, after: Array) -> tuple[Array, Array]:
    """Travel and rotation from unit rays. For each direction of travel, the rotation is linear."""
    rays, flow = _unit(before + after), after - before
    normals = _unit(np.cross(_DIRECTIONS[:, None], rays))
    rows, across = np.cross(normals, rays), (normals * flow).sum(axis=2, keepdims=True)
    squares = np.zeros_like(across)
    for _ in range(3):
        weighted = (rows / (1 + squares)).transpose(0, 2, 1)
        rotations = np.linalg.solve(weighted @ rows + 1e-9 * np.eye(3), weighted @ across)
        squares = ((across - rows @ rotations) / EPIPOLAR_SIGMA_RAD) ** 2
    best = np.log1p(squares).sum(axis=(1, 2)).argmin()
    direction, rotation = _DIRECTIONS[best], rotations[best, :, 0]
    outwards = np.cross(normals[best], rays)
    parallax = float(np.median(((flow + np.cross(rotation, rays)) * outwards).sum(axis=1)))
    if abs(parallax) < MIN_PARALLAX_RAD:
        return UNKNOWN_TRAVEL, rotation
    sine = np.median(np.linalg.norm(np.cross(direction, rays), axis=1))
    return direction * parallax / sine * NOMINAL_RANGE_M, rotation


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12))
