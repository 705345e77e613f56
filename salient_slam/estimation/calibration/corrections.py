"""Mend a camera's observations for its tilt and intrinsics, before any landmark is compared."""

from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Array, Rows
from salient_slam.core.calibration import DISPARITY, FOCAL, PITCH, ROLL, SensorCalibration
from salient_slam.core.geometry import se3
from salient_slam.core.records import Mount, Observations

# A point whose disparity the offset all but cancels is at no usable range.
_LEAST_DISPARITY_SHARE = 0.2
# A ranging camera's visual odometry has used the same corners already. As landmarks they get this
# many times their sigma, so that they count only once the pose has drifted.
_CORNERS_BESIDE_RANGES = 10.0


def corrected(
    observations: Observations, calibration: SensorCalibration, body_tilt: tuple[float, float]
) -> Observations:
    """As a level observer with exact intrinsics would have reported them."""
    body, errors, rows = se3.tilt(*body_tilt), calibration.errors, observations.rows
    mount = calibration.levelled.base_from_sensor.copy()
    mount[:3] = body @ mount[:3]
    if observations.kind == "ceiling":
        rows = tilted_ceiling(rows, body @ se3.tilt(errors[ROLL], errors[PITCH]))
    elif observations.kind == "region":
        rows = rescaled_keypoints(rows, errors[FOCAL], errors[DISPARITY])
    elif observations.kind == "corner" and calibration.sensor != "forward":
        rows = rows.copy()
        rows["bearing_sigma"] *= _CORNERS_BESIDE_RANGES
    return replace(observations, mount=Mount(calibration.frame, mount), rows=rows)


def tilted_ceiling(rows: Rows, rotation: Array) -> Rows:
    """Ceiling rows in normalised coordinates, with their rays turned by a 3x3 rotation."""
    rays = rows["slope"] @ rotation[:, :2].T + rotation[:, 2]
    along = np.column_stack([np.cos(rows["angle"]), np.sin(rows["angle"])]) @ rotation[:, :2].T
    rows = rows.copy()
    rows["slope"] = normalised = rays[:, :2] / np.maximum(rays[:, 2:], 0.05)
    x, y = (along[:, :2] - normalised * along[:, 2:]).T
    rows["angle"] = np.arctan2(y, x)
    return rows


def rescaled_keypoints(rows: Rows, focal_error: float, disparity_offset_px: float) -> Rows:
    """A longer focal length puts a stereo pair's points deeper, and a depth camera's narrower."""
    disparities, rows = rows["disparity"].astype(float), rows.copy()
    is_stereo = disparities > 0
    mended = np.maximum(disparities + disparity_offset_px, _LEAST_DISPARITY_SHARE * disparities)
    lateral = np.full(len(rows), 1 / (1 + focal_error))
    lateral[is_stereo] = disparities[is_stereo] / mended[is_stereo]
    rows["x"] *= lateral
    rows["y"] *= lateral
    rows["z"] *= lateral * (1 + focal_error)
    rows["disparity"] = mended * is_stereo
    return rows
