"""The simulation in closed loop: the robot takes goals, and its camera takes aims."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.pan_tilt import Aim, PtzSettings
from salient_slam.core.records import (
    CeilingFrame,
    ForwardFrame,
    Odometry,
    Scan,
    SensorRecord,
    StereoFrame,
)
from salient_slam.sim import head, sensors
from salient_slam.sim.navigator import Navigator
from salient_slam.sim.simulation import (
    FIRST_S,
    LASER_HZ,
    LATENCY_S,
    ODOMETRY_HZ,
    START_STAMP,
    Simulation,
    SimulatorSettings,
    lazy_capture,
    pinhole,
)


class _Stream:
    """One sensor's records. Each is measured only once it is due, so commands can change it."""

    def __init__(
        self,
        sensor: type,
        rate_hz: float,
        measure: Callable[[Iterable[float]], Iterator[SensorRecord]],
    ) -> None:
        first = START_STAMP + FIRST_S[sensor]
        self._records = measure(itertools.count(first, 1 / rate_hz))
        self._arrivals = itertools.count(first + LATENCY_S[sensor], 1 / rate_hz)
        self.arrival = next(self._arrivals)

    def take(self) -> SensorRecord:
        self.arrival = next(self._arrivals)
        return next(self._records)


class SteeredSimulation(Simulation):
    """The robot tours the building until it is given a goal, and its sensors never stop.

    The pan-tilt-zoom camera's images come as `ForwardFrame`s.
    """

    def __init__(self, settings: SimulatorSettings, limits: PtzSettings) -> None:
        super().__init__(settings)
        self.stamp = START_STAMP
        """The present: the arrival of the latest record."""
        self.head = head.Head(limits)
        self._streams = [
            _Stream(Odometry, ODOMETRY_HZ, self._odometry),
            _Stream(Scan, LASER_HZ, self._scans),
            _Stream(StereoFrame, settings.camera_hz, self._stereo_frames),
            _Stream(CeilingFrame, settings.camera_hz, self._ceiling_frames),
            _Stream(ForwardFrame, settings.camera_hz, self._ptz_frames),
        ]

    @cached_property
    def navigator(self) -> Navigator:
        return Navigator(self.world)

    def records(self) -> Iterator[SensorRecord]:
        """Goes on from the present, without end. Taking a record moves the present on."""
        while True:
            stream = min(self._streams, key=lambda one: one.arrival)
            self.stamp = stream.arrival
            yield stream.take()

    def go_to(self, goal: Pose) -> None:
        """Drop the tour or the last goal for one in the world's frame, if it can be reached."""
        self.truth.overwrite(self.navigator.drive(self.stamp, self.truth.at(self.stamp), goal))

    def go_to_in_map(self, goal: Pose, stamp: float, map_from_base: Pose) -> None:
        """The same in a map that may have drifted, given where it had the robot at `stamp`."""
        self.go_to(se2.compose(self.truth.at(stamp), se2.between(map_from_base, goal)))

    def aim(self, target: Aim) -> None:
        self.head.command(self.stamp, target)

    def _odometry(self, stamps: Iterable[float]) -> Iterator[Odometry]:
        rng, slip_rad = self._rng("wheels"), math.radians(self._settings.wheel_slip_deg)
        earlier, pose, halfway = START_STAMP, np.zeros(3), START_STAMP + self.duration_s / 2
        for stamp in stamps:
            span = np.array([earlier, stamp])
            (step,) = sensors.wheel_steps(self.truth, span, slip_rad, halfway, rng)
            earlier, pose = stamp, se2.compose(pose, step)
            yield Odometry(stamp, pose)

    def _ptz_frames(self, stamps: Iterable[float]) -> Iterator[ForwardFrame]:
        width, rng = self._settings.image_width, self._rng("ptz")
        model = sensors.CameraModel(self._renderer, pinhole(width, head.WIDE_FIELD_RAD), rng)
        for stamp in stamps:
            aim = self.head.at(stamp)
            zoomed, mount = model.zoomed(aim.zoom), head.mount(aim)
            image = lazy_capture(zoomed, self._world_from(mount, stamp), rng)
            yield ForwardFrame(stamp, mount, zoomed.ideal, image)
