"""How the sensors really are, as against what TF, their stamps and CameraInfo say."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from salient_slam.core import calibration
from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.records import Mount

# The least and the greatest size of each error. Its sign is random, but stamps are always late.
SHIFT_M = (0.005, 0.02)
ROTATION_RAD = (math.radians(1), math.radians(3))
FOCAL_ERROR = (0.01, 0.02)
DISPARITY_OFFSET_WIDTHS = (0.3 / 640, 0.6 / 640)
CAMERA_LATE_S = (0.04, 0.11)
LATE_S = {"laser": (0.02, 0.06), "imu": (0.002, 0.008)}
JITTER_SHARE = 0.05
"""Of how late a sensor's stamps are, either way."""


def true_sensor(
    sensor: str, described: Mount, width_px: int, faults: Collection[str], rng: np.random.Generator
) -> SensorCalibration:
    """Every error is drawn, so that one fault does not depend on which others are chosen."""
    errors = np.zeros(len(calibration.PARAMETERS))
    is_camera, has_pair = sensor not in LATE_S, sensor == "stereo"
    is_tilted = "mounts" in faults and sensor != "laser"
    for index, sizes, applies in (
        (calibration.X, SHIFT_M, "mounts" in faults),
        (calibration.Y, SHIFT_M, "mounts" in faults),
        (calibration.YAW, ROTATION_RAD, "mounts" in faults),
        (calibration.ROLL, ROTATION_RAD, is_tilted),
        (calibration.PITCH, ROTATION_RAD, is_tilted),
        (calibration.FOCAL, FOCAL_ERROR, "lenses" in faults and is_camera),
        (calibration.DISPARITY, DISPARITY_OFFSET_WIDTHS, "lenses" in faults and has_pair),
    ):
        error = rng.uniform(*sizes) * rng.choice([-1, 1])
        errors[index] = error if applies else 0.0
    errors[calibration.DISPARITY] *= width_px
    if "clocks" in faults:
        errors[calibration.TIME_OFFSET] = rng.uniform(*LATE_S.get(sensor, CAMERA_LATE_S))
    return SensorCalibration(sensor, described, errors)


def stamp_delay_s(sensor: SensorCalibration, taken: float) -> float:
    """From a measurement to its stamp. The same moment always gives the same jitter."""
    if not sensor.stamps_late_s:
        return 0.0
    jitter = np.random.default_rng(round(taken * 1e6)).uniform(-JITTER_SHARE, JITTER_SHARE)
    return sensor.stamps_late_s * (1 + jitter)


def true_camera(described: Camera, sensor: SensorCalibration, is_right: bool = False) -> Camera:
    """The camera to render with. The disparity offset is a shift of the right one's centre."""
    matrix = described.matrix.copy()
    matrix[[0, 1], [0, 1]] *= 1 + sensor.errors[calibration.FOCAL]
    matrix[0, 2] += is_right * sensor.errors[calibration.DISPARITY]
    return replace(described, matrix=matrix)
