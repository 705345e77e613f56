"""Models of the robot's sensors: the truth goes in, and what a driver would report comes out."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image, Transform
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Mount, Scan
from salient_slam.sim.renderer import Renderer
from salient_slam.sim.world import Mover, World

PIXEL_NOISE = 2.0
"""Standard deviation, in grey levels."""

LASER_SWEEP_S = 0.03
LASER_RANGE_M = (0.05, 8.0)
RANGE_NOISE_M = 0.01
POST_RADIUS_M = 0.012

DEPTH_NOISE_PER_M = 0.002
DEPTH_STEP_PER_M = 0.003
DEPTH_RANGE_M = (0.3, 8.0)

WHEEL_SCALE = 1.015
TURN_SCALE = 1.01
HEADING_BIAS_RAD_PER_M = 0.015
# Random walks: the spread after a metre driven, or a radian turned.
DISTANCE_NOISE_M = 0.005
HEADING_NOISE_RAD = 0.004
SLIP_S = 0.5


@dataclass(frozen=True)
class LaserKind:
    beams: int
    field_rad: float
    sweep_s: float
    noise_per_m: float = 0.0
    """Beside `RANGE_NOISE_M`."""
    dropout_share: float = 0.0
    posts: tuple[complex, ...] = ()
    """Of the robot itself, in its base frame."""


SURVEY_LASER = LaserKind(361, math.radians(240), LASER_SWEEP_S)
SPINNING_LASER = LaserKind(
    400,
    math.radians(359.1),
    0.099,
    noise_per_m=0.004,
    dropout_share=0.04,
    posts=(0.24 + 0.16j, 0.24 - 0.16j, -0.1 + 0.16j, -0.1 - 0.16j),
)


class CameraModel:
    """A lens and a noisy sensor."""

    def __init__(self, renderer: Renderer, camera: Camera, rng: np.random.Generator) -> None:
        self._renderer = renderer
        self.ideal = camera
        self._lens: Array | None = None
        if camera.distortion.any():
            self.ideal, self._lens = _lens(camera)
        # Drawing fresh noise would cost more than the rendering; each image takes a random slice.
        noise = PIXEL_NOISE * rng.standard_normal(6 * camera.width * camera.height, np.float32)
        self._noise = noise.round().astype(np.int8)

    def zoomed(self, zoom: float) -> "CameraModel":
        """The same sensor behind a longer lens. Only for a camera without distortion."""
        wide = self.ideal
        return self.behind(Camera.pinhole(wide.width, wide.height, zoom * wide.matrix[0, 0]))

    def behind(self, pinhole: Camera) -> "CameraModel":
        """The same sensor behind another lens without distortion."""
        model = copy.copy(self)
        model.ideal = pinhole
        return model

    def capture(
        self, world_from_optical: Transform, seed: int, movers: Sequence[Mover] = ()
    ) -> Image:
        """The same pose and seed give the same image, whenever it is asked for."""
        image = self._renderer.render(self.ideal, world_from_optical, movers).image
        if self._lens is not None:
            image = cv2.remap(image, self._lens[..., 0], self._lens[..., 1], cv2.INTER_LINEAR)
        start = np.random.default_rng(seed).integers(image.size)
        noise = self._noise[start : start + image.size].reshape(image.shape)
        return cv2.add(image, noise, dtype=cv2.CV_8U)


def _lens(camera: Camera) -> tuple[Camera, Array]:
    """A pinhole wide enough to hold a distorted view, and where each raw pixel lies in it."""
    pixels = np.mgrid[: camera.width, : camera.height].T.astype(np.float32)
    rays = cv2.undistortPoints(pixels.reshape(-1, 1, 2), camera.matrix, camera.distortion)
    focal_px = camera.matrix[0, 0]
    offsets = focal_px * rays.reshape(pixels.shape)
    width, height = (2 * np.ceil(abs(offsets).max(axis=(0, 1))) + 2).astype(int).tolist()
    ideal = Camera.pinhole(width, height, focal_px)
    return ideal, (offsets + ideal.matrix[:2, 2]).astype(np.float32)


def with_barrel_distortion(camera: Camera) -> Camera:
    """As a cheap wide lens has."""
    return replace(camera, distortion=np.array([-0.16, 0.03, 0, 0, 0]))


class LaserModel:
    """A level laser whose beams fire one after another while the robot moves."""

    def __init__(self, world: World, mount: Mount, kind: LaserKind = SURVEY_LASER) -> None:
        self._mount, self._kind = mount, kind
        height_m = mount.base_from_sensor[2, 3]
        cut = [box for box in world.solids if box.low[2] < height_m < box.high[2]]
        self._boxes = np.array([(box.low[:2], box.high[:2]) for box in cut])

    def scan(
        self, truth: Track, stamp: float, rng: np.random.Generator, movers: Sequence[Mover] = ()
    ) -> Scan:
        """Beams that meet nothing in range, or whose echo is lost, are +inf."""
        kind, beams = self._kind, np.arange(self._kind.beams)
        angle_min, increment = -kind.field_rad / 2, kind.field_rad / (kind.beams - 1)
        beam_s = kind.sweep_s / (kind.beams - 1)
        base_from_laser = se3.to_planar(self._mount.base_from_sensor)
        poses = se2.compose(truth.at(stamp + beam_s * beams), base_from_laser)
        ranges = self._cast(poses[:, :2], poses[:, 2] + angle_min + increment * beams, movers)
        for post in kind.posts:
            bearings = base_from_laser[2] + angle_min + increment * beams
            seen = (post - complex(*base_from_laser[:2])) * np.exp(-1j * bearings)
            is_hit = (seen.real > 0) & (abs(seen.imag) < POST_RADIUS_M)
            ranges[is_hit] = np.minimum(ranges, seen.real - POST_RADIUS_M)[is_hit]
        ranges += rng.normal(0, RANGE_NOISE_M + kind.noise_per_m * np.nan_to_num(ranges, posinf=0))
        ranges[ranges > LASER_RANGE_M[1]] = np.inf
        if kind.dropout_share:
            ranges[rng.random(kind.beams) < kind.dropout_share] = np.inf
        return Scan(
            stamp, self._mount, ranges.astype("f4"), angle_min, increment, *LASER_RANGE_M, beam_s
        )

    def _cast(self, origins: Array, headings: Array, movers: Sequence[Mover]) -> Array:
        """The slab test of every beam against every box in range."""
        moved = [np.array([[one.box.low, one.box.high]]) + one.offset for one in movers]
        boxes = np.concatenate([self._boxes, *(box[..., :2] for box in moved)])
        outside = np.maximum(boxes[:, 0] - origins[0], origins[0] - boxes[:, 1])
        low, high = boxes[outside.max(axis=1) < LASER_RANGE_M[1]].transpose(1, 2, 0)[..., None]
        directions = np.array([np.cos(headings), np.sin(headings)])[:, None]
        directions[directions == 0] = 1e-12
        to_low, to_high = ((side - origins.T[:, None]) / directions for side in (low, high))
        enters = np.minimum(to_low, to_high).max(axis=0)
        leaves = np.maximum(to_low, to_high).min(axis=0)
        return np.asarray(np.where((enters > 0) & (enters <= leaves), enters, np.inf).min(axis=0))


def wheel_steps(
    truth: Track, stamps: Array, slip_rad: float, slip_at: float, rng: np.random.Generator
) -> Array:
    """What the wheels report from each stamp to the next. A slip adds a turn that never was."""
    poses = truth.at(stamps)
    steps = se2.between(poses[:-1], poses[1:])
    distances, turns = steps[:, 0].copy(), steps[:, 2].copy()
    steps[:, :2] *= WHEEL_SCALE
    steps[:, 0] += rng.normal(0, DISTANCE_NOISE_M * np.sqrt(abs(distances)))
    steps[:, 2] = TURN_SCALE * turns + HEADING_BIAS_RAD_PER_M * distances
    steps[:, 2] += rng.normal(0, HEADING_NOISE_RAD * np.sqrt(abs(distances) + abs(turns)))
    steps[:, 2] += slip_rad * np.diff(np.clip((stamps - slip_at) / SLIP_S, 0, 1))
    return steps


def measure_depth(
    renderer: Renderer, camera: Camera, pose: Transform, seed: int, movers: Sequence[Mover] = ()
) -> Array:
    """As a structured-light camera: noise and steps in inverse depth, and a limited range."""
    exact = renderer.render(camera, pose, movers).inverse_depth
    height, width = exact.shape
    # Pixels that share a matching window err together.
    noise = np.random.default_rng(seed).standard_normal((height // 4, width // 4), np.float32)
    noisy = exact + DEPTH_NOISE_PER_M * cv2.resize(noise, (width, height))
    stepped = np.rint(noisy / DEPTH_STEP_PER_M) * DEPTH_STEP_PER_M
    nearest_m, furthest_m = DEPTH_RANGE_M
    stepped[(stepped < 1 / furthest_m) | (stepped > 1 / nearest_m)] = np.nan
    return np.asarray(1 / stepped, np.float32)
