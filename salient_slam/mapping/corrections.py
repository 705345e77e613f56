"""Applies the sensors' calibration to what they measured.

A mapping stage keeps this run's data as the sensors sent it, and corrects it by the newest
calibration, so the past is mended too. It saves the corrected data. Loaded data names no frame,
so the calibration of a later run leaves it alone.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Protocol

import numpy as np

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.calibration import DISPARITY, FOCAL, SensorCalibration
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.objects import Look, Sighting
from salient_slam.core.maps.voxels import DepthView
from salient_slam.core.records import Mount, Scan

NEGLIGIBLE = np.array([0.003, 0.003, 0.001, 0.002, 0.001, 0.001, 0.001, 0.02])
"""Changes of `calibration.PARAMETERS` that move a point 3 m away by about 3 mm."""
MIN_DISPARITY_SHARE = 0.5
"""An offset takes away no more of a disparity than leaves this, so far points stay finite."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _CorrectedScan(Scan):
    sent_stamp: float
    described: Mount


class Corrections:
    """The calibration of each sensor at one time. A sensor that has none is left as described."""

    def __init__(
        self, estimated: Iterable[SensorCalibration] = (), known: Iterable[SensorCalibration] = ()
    ) -> None:
        """`known` is an earlier calibration, for the sensors that do not correct the pose."""
        self._estimated = {one.frame: one for one in estimated if one.frame}
        self._sensors = {one.frame: one for one in known} | self._estimated
        self._last: tuple[str, bytes, Transform] | None = None

    def differs_from(self, other: "Corrections") -> bool:
        """Whether a map would show the difference."""
        return self._estimated.keys() != other._estimated.keys() or any(
            (abs(one.errors - other._estimated[frame].errors) > NEGLIGIBLE).any()
            for frame, one in self._estimated.items()
        )

    def stamp(self, stamp: float, mount: Mount) -> float:
        """A sensor's stamp on the odometry's clock."""
        sensor = self._sensors.get(mount.frame)
        return stamp - sensor.stamps_late_s if sensor else stamp

    def mount(self, described: Mount) -> Mount:
        if (sensor := self._sensors.get(described.frame)) is None:
            return described
        if described.frame not in self._estimated:
            return Mount(described.frame, sensor.base_from_sensor)
        key = described.frame, described.base_from_sensor.tobytes()
        if (last := self._last) is None or last[:2] != key:
            # The errors apply to the mount that came with the data, which a head may have turned.
            last = self._last = *key, replace(sensor, described=described).base_from_sensor
        return Mount(described.frame, last[2])

    def scan(self, scan: Scan) -> Scan:
        """In the base frame and on the odometry's clock. It may have been corrected before."""
        if isinstance(scan, _CorrectedScan):
            stamp, mount = scan.sent_stamp, scan.described
        elif scan.mount.frame in self._sensors:
            stamp, mount = scan.stamp, scan.mount
        else:
            return scan
        values = {field.name: getattr(scan, field.name) for field in fields(Scan)}
        values |= {"stamp": self.stamp(stamp, mount), "mount": self.mount(mount)}
        return _CorrectedScan(**values, sent_stamp=stamp, described=mount)

    def points(self, points: Array, mount: Mount, disparity_at_1m_px: float) -> Array:
        """(..., 3) points that a camera placed by its described lens, in its optical frame."""
        if (sensor := self._sensors.get(mount.frame)) is None:
            return points
        scale = 1 + sensor.errors[FOCAL]
        # Stereo gets the depth wrong with the focal length; a depth camera, the sideways place.
        stretch = (1 / scale, 1 / scale, 1) if sensor.sensor == "depth" else (1, 1, scale)
        disparity_share = 1 + sensor.errors[DISPARITY] * points[..., 2:] / disparity_at_1m_px
        corrected = points * stretch / np.maximum(disparity_share, MIN_DISPARITY_SHARE)
        return np.asarray(corrected, points.dtype)

    def view(self, view: DepthView) -> DepthView:
        return replace(
            view,
            stamp=self.stamp(view.stamp, view.mount),
            mount=self.mount(view.mount),
            points=self.points(view.points, view.mount, view.disparity_at_1m_px),
        )

    def look(self, look: Look) -> Look:
        if (sensor := self._sensors.get(look.mount.frame)) is None:
            return look
        scale = 1 + float(sensor.errors[FOCAL])
        return replace(
            look,
            stamp=self.stamp(look.stamp, look.mount),
            mount=self.mount(look.mount),
            field=look.field / scale,
            focal_px=look.focal_px * scale,
            sightings=[self._sighting(one, look, scale) for one in look.sightings],
        )

    def _sighting(self, sighting: Sighting, look: Look, scale: float) -> Sighting:
        point = sighting.direction * (sighting.range_m or 1.0)
        point = self.points(point, look.mount, look.disparity_at_1m_px)
        range_m = math.hypot(*point)
        return replace(
            sighting,
            direction=point / range_m,
            extent=(sighting.extent[0] / scale, sighting.extent[1] / scale),
            range_m=None if sighting.range_m is None else range_m,
        )


class MappingStage(Protocol):
    def follow(self, update: Track) -> None:
        """Replace the trajectory from the first stamp of `update` on."""

    def calibrate(self, corrections: Corrections) -> None:
        """Correct this run's data, earlier data included."""
