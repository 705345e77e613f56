"""The simulation in closed loop: the robot takes goals, and its camera takes aims."""

import itertools
import operator
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.pan_tilt import Aim, PtzSettings
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    Imu,
    Odometry,
    Scan,
    SensorRecord,
    StereoFrame,
)
from salient_slam.sim import head, sensors
from salient_slam.sim.navigator import Navigator
from salient_slam.sim.simulation import (
    FIRST_S,
    IMU_HZ,
    LASER_HZ,
    LATENCY_S,
    ODOMETRY_HZ,
    START_STAMP,
    Simulation,
    SimulatorSettings,
    lazy_capture,
    pinhole,
    scan_latency_s,
)

_Measure = Callable[[Iterable[float]], Iterator[SensorRecord]]


class _Stream:
    """One sensor's records. Each is measured only once it is due, so commands can change it."""

    def __init__(
        self,
        sensor: type,
        rate_hz: float,
        measure: _Measure,
        latency_s: float,
        delay_s: Callable[[float], float],
    ) -> None:
        first = START_STAMP + FIRST_S[sensor]
        self._records = measure(itertools.count(first, 1 / rate_hz))
        self._arrivals = map(
            operator.add,
            itertools.count(first + latency_s, 1 / rate_hz),
            map(delay_s, itertools.count(first, 1 / rate_hz)),
        )
        self.arrival = next(self._arrivals)

    def take(self) -> SensorRecord:
        self.arrival = next(self._arrivals)
        return next(self._records)


class SteeredSimulation(Simulation):
    """The robot tours the building until it is given a goal, and its sensors never stop.

    The pan-tilt-zoom camera's images come as `ForwardFrame`s.
    """

    _IMU_BATCH = 1  # A goal may change the next moment's motion.

    def __init__(self, settings: SimulatorSettings, limits: PtzSettings) -> None:
        super().__init__(settings)
        self.stamp = START_STAMP
        """The present: the arrival of the latest record."""
        self.head = head.Head(limits)
        sources: list[tuple[type, float, _Measure]] = [
            (Odometry, ODOMETRY_HZ, self._odometry),
            (Scan, LASER_HZ, self._scans),
            (StereoFrame, settings.camera_hz, self._stereo_frames),
            (CeilingFrame, settings.camera_hz, self._ceiling_frames),
            (ForwardFrame, settings.camera_hz, self._ptz_frames),
        ]
        if self.imu:
            sources.append((Imu, IMU_HZ, self._imu_readings))
        latencies_s = LATENCY_S | {Scan: scan_latency_s(self._laser.sweep_s)}
        self._streams = [
            _Stream(sensor, rate_hz, measure, latencies_s[sensor], partial(self._delay_s, sensor))
            for sensor, rate_hz, measure in sources
        ]

    @cached_property
    def navigator(self) -> Navigator:
        return Navigator(self.world)

    def records(self) -> Iterator[SensorRecord]:
        """Goes on from the present, without end. Taking a record moves the present on."""
        while True:
            stream = min(self._streams, key=lambda one: one.arrival)
            self.stamp = stream.arrival
            if self._is_delivered(record := stream.take()):
                yield record

    def go_to(self, goal: Pose) -> None:
        """Drop the tour or the last goal for one in the world's frame, if it can be reached."""
        self.truth.overwrite(self.navigator.drive(self.stamp, self.truth.at(self.stamp), goal))

    def go_to_in_map(self, goal: Pose, stamp: float, map_from_base: Pose) -> None:
        """The same in a map that may have drifted, given where it had the robot at `stamp`."""
        self.go_to(se2.compose(self.truth.at(stamp), se2.between(map_from_base, goal)))

    def aim(self, target: Aim) -> None:
        self.head.command(self.stamp, target)

    def _odometry(self, stamps: Iterable[float]) -> Iterator[Odometry]:
        rng = self._rng("wheels")
        earlier, pose, halfway = START_STAMP, np.zeros(3), START_STAMP + self.duration_s / 2
        for stamp in stamps:
            (step,) = self._wheel_steps(np.array([earlier, stamp]), halfway, rng)
            earlier, pose = stamp, self.chassis.integrate(pose, step, earlier, stamp)
            yield Odometry(stamp, pose)

    def _ptz_frames(self, stamps: Iterable[float]) -> Iterator[ForwardFrame]:
        width, rng = self._settings.image_width, self._rng("ptz")
        model = sensors.CameraModel(self._renderer, pinhole(width, head.WIDE_FIELD_RAD), rng)
        for stamp in stamps:
            aim = self.head.at(stamp)
            zoomed, mount = model.zoomed(aim.zoom), head.mount(aim)
            pose = self._body.world_from_base(stamp) @ mount.base_from_sensor
            image = lazy_capture(zoomed, pose, rng, self._movers(stamp))
            yield ForwardFrame(stamp, mount, zoomed.ideal, image)
