"""The calibration as arrays of the saved map. A map may lack them."""

from collections.abc import Mapping, Sequence

import numpy as np

from salient_slam.core.arrays import Part
from salient_slam.core.calibration import PARAMETERS, SensorCalibration
from salient_slam.core.records import Mount

_SENSORS, _WHEELS = "calibration.sensors", "calibration.wheels"
_SENSOR_ROW = np.dtype(
    [
        ("sensor", "U16"),
        ("frame", "U128"),
        ("described", "f8", (4, 4)),
        *((name, "f8", (len(PARAMETERS),)) for name in ("errors", "sigmas", "prior_sigmas")),
    ]
)
_WHEEL_ROW = np.dtype([("name", "U32"), ("value", "f8")])


def pack_calibration(sensors: Sequence[SensorCalibration], wheels: Mapping[str, float]) -> Part:
    if not sensors and not wheels:
        return {}
    rows = [
        (s.sensor, s.frame, s.described.base_from_sensor, s.errors, s.sigmas, s.prior_sigmas)
        for s in sensors
    ]
    return {_SENSORS: np.array(rows, _SENSOR_ROW), _WHEELS: np.array([*wheels.items()], _WHEEL_ROW)}


def unpack_sensors(part: Part | None) -> list[SensorCalibration]:
    if part is None or _SENSORS not in part:
        return []
    rows = part[_SENSORS].astype(_SENSOR_ROW)
    if not all(np.isfinite(rows[name]).all() for name in ("described", "errors", "sigmas")):
        raise ValueError("the calibration holds NaN or infinity")
    return [
        SensorCalibration(sensor, Mount(frame, described), *arrays)
        for sensor, frame, described, *arrays in rows.tolist()
    ]


def unpack_wheels(part: Part) -> dict[str, float]:
    return dict(part[_WHEELS].astype(_WHEEL_ROW).tolist()) if _WHEELS in part else {}
