"""One seeded drive: a building, a route through it, and what the sensors record on the way."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import Camera, StereoRig
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    Imu,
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
from salient_slam.sim.faults import fault_names
from salient_slam.sim.faults.body import Body, ImuModel
from salient_slam.sim.faults.chassis import BASES, Chassis
from salient_slam.sim.faults.people import People
from salient_slam.sim.faults.rig import stamp_delay_s, true_camera, true_sensor
from salient_slam.sim.renderer import Renderer
from salient_slam.sim.world import Mover

# Not zero, which to ROS means "no stamp".
START_STAMP = 1000.0
ODOMETRY_HZ = 20.0
LASER_HZ = 10.0
IMU_HZ = 50.0
BASELINE_M = 0.12
STEREO_FIELD_RAD = math.radians(70)
CEILING_FIELD_RAD = math.radians(80)

LATENCY_S: dict[type, float] = {
    Odometry: 0.004,
    Imu: 0.002,
    Scan: 0.04,
    StereoFrame: 0.09,
    CeilingFrame: 0.06,
    ForwardFrame: 0.08,
}
"""From a record's stamp to its arrival."""
# No sensor is in step with another: each starts at its own moment and its clock jitters.
FIRST_S: dict[type, float] = {
    Odometry: 0.0,
    Imu: 0.007,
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
# On its side, and turned: none of its axes is the base's.
IMU_MOUNT = Mount(
    "imu_link", se3.from_planar(np.array([-0.04, 0.06, 2.0]), 0.15) @ se3.BODY_FROM_OPTICAL
)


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
    base: str = setting("differential", "How the robot steers.", choices=BASES)
    faults: str = setting(
        "",
        "What is wrong with the robot, separated by commas: mounts, clocks, lenses, sway, people, "
        "laser, imu, stall, push, reset, gap; or none, ordinary or all. Empty is ordinary in the "
        "demo, and none elsewhere.",
    )

    def __post_init__(self) -> None:
        fault_names(self.faults)


def arrival(record: SensorRecord) -> float:
    """When a simulated record reaches the computer, on the clock of its stamp."""
    if isinstance(record, Scan):
        return record.stamp + scan_latency_s(record.time_increment * (len(record.ranges) - 1))
    return record.stamp + LATENCY_S[type(record)]


def scan_latency_s(sweep_s: float) -> float:
    """A slow laser's scan cannot arrive before its last beam."""
    return max(LATENCY_S[Scan], sweep_s + _JITTER_S)


class Simulation:
    """`records` is all that a robot would know. `truth`, `rig` and `world` are for judging it.

    The robot starts at the world's origin, facing along x, and so does its odometry.
    """

    _IMU_BATCH = 500

    def __init__(self, settings: SimulatorSettings) -> None:
        self._settings = settings
        self.faults = faults = fault_names(settings.faults)
        self.world = building.build(
            settings.rows, settings.columns, settings.ceiling, self._rng("building")
        )
        objects.place(self.world, settings.objects, self._rng("objects"))
        tour = route.tour(self.world, settings.laps, START_STAMP, self._rng("route"))
        self.chassis = Chassis(tour, settings.base, faults)
        self.truth = self.chassis.truth
        self.duration_s = float(self.truth.stamps[-1] - START_STAMP)
        self.odometry = self._dead_reckon(self._stamps(Odometry, ODOMETRY_HZ))

        self._sensors = self._true_sensors()
        self.rig = {sensor.frame: sensor for sensor in self._sensors.values()}
        """Each sensor as it really is, by its frame."""
        self.mounts = [sensor.described for sensor in self.rig.values()]
        self._body = Body(self.truth, self.world, "sway" in faults, self._rng("body"))
        self.imu = None
        if "imu" in faults:
            self.imu = ImuModel(self._body, self._sensors[Imu].base_from_sensor, self._rng("gyro"))
        self._people = People(self.truth, self._rng("people")) if "people" in faults else None
        self._laser = sensors.SPINNING_LASER if "laser" in faults else sensors.SURVEY_LASER
        self._renderer = Renderer(self.world)

    def records(self) -> Iterator[SensorRecord]:
        """The whole drive in order of arrival, alike at each call. Images render when read."""
        camera_hz = self._settings.camera_hz
        streams: list[Iterator[SensorRecord]] = [
            map(Odometry, self.odometry.stamps.tolist(), self.odometry.poses.copy()),
            self._scans(self._stamps(Scan, LASER_HZ).tolist()),
            self._stereo_frames(self._stamps(StereoFrame, camera_hz).tolist()),
            self._ceiling_frames(self._stamps(CeilingFrame, camera_hz).tolist()),
            self._imu_readings(self._stamps(Imu, IMU_HZ).tolist()),
        ]
        return filter(self._is_delivered, heapq.merge(*streams, key=arrival))

    def _true_sensors(self) -> dict[type, SensorCalibration]:
        settings = self._settings
        described: dict[type, tuple[str, Mount]] = {
            StereoFrame: ("depth" if settings.depth_camera else "stereo", STEREO_MOUNT),
            CeilingFrame: ("ceiling", CEILING_MOUNT),
            Scan: ("laser", LASER_MOUNT),
        }
        if "imu" in self.faults:
            described[Imu] = ("imu", IMU_MOUNT)
        return {
            kind: true_sensor(
                name, mount, settings.image_width, self.faults, self._rng(mount.frame + " rig")
            )
            for kind, (name, mount) in described.items()
        }

    def _is_delivered(self, record: SensorRecord) -> bool:
        return not (isinstance(record, Odometry) and self.chassis.is_silent(record.stamp))

    def _dead_reckon(self, stamps: Array) -> Track:
        """Wheel odometry from the origin, with the slip halfway."""
        steps = self._wheel_steps(stamps, stamps.mean(), self._rng("wheels"))
        odometry = Track(stamps[:1], np.zeros(3))
        for (start, end), step in zip(itertools.pairwise(stamps), steps, strict=True):
            odometry.append(end, self.chassis.integrate(odometry.poses[-1], step, start, end))
        return odometry

    def _wheel_steps(self, stamps: Array, slip_at: float, rng: np.random.Generator) -> Array:
        slip_rad = math.radians(self._settings.wheel_slip_deg)
        steps = sensors.wheel_steps(self.truth, stamps, slip_rad, slip_at, rng)
        return self.chassis.reported(steps, stamps, rng)

    def _imu_readings(self, moments: Iterable[float]) -> Iterator[Imu]:
        rng, moments = self._rng("imu"), iter(moments)
        while self.imu and (batch := list(itertools.islice(moments, self._IMU_BATCH))):
            for taken, rate, force in zip(batch, *self.imu.read(np.array(batch), rng), strict=True):
                yield Imu(taken + self._delay_s(Imu, taken), IMU_MOUNT, rate, force)

    def _scans(self, moments: Iterable[float]) -> Iterator[Scan]:
        mount = Mount(LASER_MOUNT.frame, self._sensors[Scan].base_from_sensor)
        laser, rng = sensors.LaserModel(self.world, mount, self._laser), self._rng("laser")
        for taken in moments:
            scan = laser.scan(self.truth, taken, rng, self._movers(taken))
            yield replace(scan, stamp=taken + self._delay_s(Scan, taken), mount=LASER_MOUNT)

    def _stereo_frames(self, moments: Iterable[float]) -> Iterator[StereoFrame]:
        width, rng = self._settings.image_width, self._rng("stereo")
        left, right = (pinhole(width, STEREO_FIELD_RAD, offset) for offset in (0, BASELINE_M))
        rig, sensor = StereoRig.from_cameras(left, right), self._sensors[StereoFrame]
        model = sensors.CameraModel(self._renderer, true_camera(left, sensor), rng)
        right_model = model.behind(true_camera(right, sensor, is_right=True))
        left_from_right = se3.from_planar(np.array([BASELINE_M, 0, 0]))
        for taken in moments:
            stamp, movers = taken + self._delay_s(StereoFrame, taken), self._movers(taken)
            pose = self._body.world_from_base(taken) @ sensor.base_from_sensor
            image = lazy_capture(model, pose, rng, movers)
            if self._settings.depth_camera:
                view = (model.ideal, pose, int(rng.integers(2**32)), movers)
                depth = LazyImage(partial(sensors.measure_depth, self._renderer, *view))
                yield StereoFrame(
                    stamp, STEREO_MOUNT, StereoRig.for_depth(left), image, None, depth
                )
            else:
                other = lazy_capture(right_model, pose @ left_from_right, rng, movers)
                yield StereoFrame(stamp, STEREO_MOUNT, rig, image, other)

    def _ceiling_frames(self, moments: Iterable[float]) -> Iterator[CeilingFrame]:
        width, rng = self._settings.image_width // 2, self._rng("ceiling")
        camera = sensors.with_barrel_distortion(pinhole(width, CEILING_FIELD_RAD))
        sensor = self._sensors[CeilingFrame]
        model = sensors.CameraModel(self._renderer, true_camera(camera, sensor), rng)
        for taken in moments:
            pose = self._body.world_from_base(taken) @ sensor.base_from_sensor
            image = lazy_capture(model, pose, rng, self._movers(taken))
            stamp = taken + self._delay_s(CeilingFrame, taken)
            yield CeilingFrame(stamp, CEILING_MOUNT, camera, image)

    def _delay_s(self, sensor: type, taken: float) -> float:
        return stamp_delay_s(self._sensors[sensor], taken) if sensor in self._sensors else 0.0

    def _movers(self, stamp: float) -> list[Mover]:
        return self._people.at(stamp, self.truth.at(stamp)[:2]) if self._people else []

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
    model: sensors.CameraModel,
    pose: Transform,
    rng: np.random.Generator,
    movers: Sequence[Mover] = (),
) -> LazyImage:
    return LazyImage(partial(model.capture, pose, int(rng.integers(2**32)), movers))
