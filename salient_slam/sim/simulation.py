"""One seeded drive: a building, a route through it, and what the sensors record on the way."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera, StereoRig
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    LazyImage,
    Mount,
    Odometry,
    Scan,
    SensorRecord,
    StereoFrame,
)
from salient_slam.core.schema import setting
from salient_slam.sim import building, objects, route, sensors
from salient_slam.sim.ceilings import CEILING_STYLES
from salient_slam.sim.renderer import Renderer

# Not zero, which to ROS means "no stamp".
START_STAMP = 1000.0
ODOMETRY_HZ = 20.0
LASER_HZ = 10.0
BASELINE_M = 0.12
STEREO_FIELD_RAD = math.radians(70)
CEILING_FIELD_RAD = math.radians(80)

LATENCY_S: dict[type, float] = {
    Odometry: 0.004,
    Scan: 0.04,
    StereoFrame: 0.09,
    CeilingFrame: 0.06,
    ForwardFrame: 0.08,
}
"""From a record's stamp to its arrival."""
# No sensor is in step with another: each starts at its own moment and its clock jitters.
FIRST_S: dict[type, float] = {
    Odometry: 0.0,
    Scan: 0.017,
    StereoFrame: 0.033,
    CeilingFrame: 0.071,
    ForwardFrame: 0.052,
}
_JITTER_S = 0.002

STEREO_MOUNT = Mount(
    "stereo_left_optical",
    se3.from_planar(np.array([0.15, BASELINE_M / 2, 0]), 0.9) @ se3.BODY_FROM_OPTICAL,
)
# The optical axis is the base's z, and the top of the image is ahead.
CEILING_MOUNT = Mount("ceiling_optical", se3.from_planar(np.array([-0.05, 0, math.pi / 2]), 0.6))
LASER_MOUNT = Mount("laser", se3.from_planar(np.array([0.12, 0, 0]), 0.3))


@dataclass(frozen=True)
class SimulatorSettings:
    """The simulated building and drive."""

    seed: int = setting(0, "Decides the building, the route and all noise.", 0)
    rows: int = setting(2, "Rows of rooms.", 1, 20)
    columns: int = setting(2, "Columns of rooms.", 1, 20)
    laps: int = setting(1, "Tours of all the rooms.", 1, 100)
    ceiling: str = setting("varied", "What the ceiling looks like.", choices=CEILING_STYLES)
    image_width: int = setting(
        640, "Of the 4:3 stereo images, in pixels; the ceiling camera has half.", 64, 1920
    )
    camera_hz: float = setting(5.0, "Frame rate of all cameras.", 0.1, 60.0)
    depth_camera: bool = setting(False, "A depth camera takes the place of the stereo pair.")
    wheel_slip_deg: float = setting(
        0.0, "A false turn that the wheels report halfway through the drive.", -180.0, 180.0
    )
    objects: int = setting(0, "Boxes of 10 cm on tables and cabinets.", 0, len(objects.NAMES))
    steered: bool = setting(
        False, "The simulator node follows goal_pose, has a pan-tilt-zoom camera and never stops."
    )


def arrival(record: SensorRecord) -> float:
    """When a simulated record reaches the computer, on the clock of its stamp."""
    return record.stamp + LATENCY_S[type(record)]


class Simulation:
    """`records` is all that a robot would know. `truth` and `world` are for judging it.

    The robot starts at the world's origin, facing along x, and so does its odometry.
    """

    def __init__(self, settings: SimulatorSettings) -> None:
        self._settings = settings
        self.world = building.build(
            settings.rows, settings.columns, settings.ceiling, self._rng("building")
        )
        objects.place(self.world, settings.objects, self._rng("objects"))
        self.truth = route.tour(self.world, settings.laps, START_STAMP, self._rng("route"))
        self.duration_s = float(self.truth.stamps[-1] - START_STAMP)
        self.odometry = sensors.dead_reckon(
            self.truth,
            self._stamps(Odometry, ODOMETRY_HZ),
            math.radians(settings.wheel_slip_deg),
            self._rng("wheels"),
        )
        self.mounts = [STEREO_MOUNT, CEILING_MOUNT, LASER_MOUNT]
        self._renderer = Renderer(self.world)

    def records(self) -> Iterator[SensorRecord]:
        """The whole drive in order of arrival, alike at each call. Images render when read."""
        camera_hz = self._settings.camera_hz
        streams: list[Iterator[SensorRecord]] = [
            map(Odometry, self.odometry.stamps.tolist(), self.odometry.poses.copy()),
            self._scans(self._stamps(Scan, LASER_HZ).tolist()),
            self._stereo_frames(self._stamps(StereoFrame, camera_hz).tolist()),
            self._ceiling_frames(self._stamps(CeilingFrame, camera_hz).tolist()),
        ]
        return iter(heapq.merge(*streams, key=arrival))

    def _scans(self, stamps: Iterable[float]) -> Iterator[Scan]:
        laser, rng = sensors.LaserModel(self.world, LASER_MOUNT), self._rng("laser")
        for stamp in stamps:
            yield laser.scan(self.truth, stamp, rng)

    def _stereo_frames(self, stamps: Iterable[float]) -> Iterator[StereoFrame]:
        width, rng = self._settings.image_width, self._rng("stereo")
        left, right = (pinhole(width, STEREO_FIELD_RAD, offset) for offset in (0, BASELINE_M))
        rig = StereoRig.from_cameras(left, right)
        model = sensors.CameraModel(self._renderer, left, rng)
        left_from_right = se3.from_planar(np.array([BASELINE_M, 0, 0]))
        for stamp in stamps:
            pose = self._world_from(STEREO_MOUNT, stamp)
            image = lazy_capture(model, pose, rng)
            if self._settings.depth_camera:
                seed = int(rng.integers(2**32))
                depth = LazyImage(partial(sensors.measure_depth, self._renderer, left, pose, seed))
                yield StereoFrame(
                    stamp, STEREO_MOUNT, StereoRig.for_depth(left), image, None, depth
                )
            else:
                other = lazy_capture(model, pose @ left_from_right, rng)
                yield StereoFrame(stamp, STEREO_MOUNT, rig, image, other)

    def _ceiling_frames(self, stamps: Iterable[float]) -> Iterator[CeilingFrame]:
        width, rng = self._settings.image_width // 2, self._rng("ceiling")
        camera = sensors.with_barrel_distortion(pinhole(width, CEILING_FIELD_RAD))
        model = sensors.CameraModel(self._renderer, camera, rng)
        for stamp in stamps:
            image = lazy_capture(model, self._world_from(CEILING_MOUNT, stamp), rng)
            yield CeilingFrame(stamp, CEILING_MOUNT, camera, image)

    def _world_from(self, mount: Mount, stamp: float) -> Transform:
        return se3.from_planar(self.truth.at(stamp)) @ mount.base_from_sensor

    def _stamps(self, sensor: type, rate_hz: float) -> Array:
        ticks = np.arange(FIRST_S[sensor], self.duration_s - _JITTER_S, 1 / rate_hz)
        jitter = self._rng(sensor.__name__).uniform(0, _JITTER_S, len(ticks))
        return np.asarray(START_STAMP + ticks + jitter)

    def _rng(self, purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that changing one sensor leaves the others as they were."""
        return np.random.default_rng([self._settings.seed, *purpose.encode()])


def pinhole(width: int, field_rad: float, baseline_m: float = 0) -> Camera:
    return Camera.pinhole(width, width * 3 // 4, width / 2 / math.tan(field_rad / 2), baseline_m)


def lazy_capture(
    model: sensors.CameraModel, pose: Transform, rng: np.random.Generator
) -> LazyImage:
    return LazyImage(partial(model.capture, pose, int(rng.integers(2**32))))
