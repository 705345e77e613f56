"""A stereo pair's calibration in the ROS convention, wherever its driver put the baseline."""

from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Array, Transform
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.camera import Camera, StereoRig

MIN_BASELINE_M, MAX_BASELINE_M = 0.005, 2.5
"""Outside these a baseline is in another unit: few are under 2.5 cm, and none is this wide."""
SIDEWAYS = 0.9
"""The least share of the baseline that lies along the left camera's x axis."""


def conventional_pair(
    left: Camera, right: Camera, left_from_right: Transform | None, is_raw: bool
) -> tuple[Camera, Camera]:
    """Both cameras, with the baseline in P[3] of the right one. `left_from_right` is by TF.

    Raises InputError if they cannot give depth.
    """
    if not all(one.projection[0, 0] > 0 for one in (left, right)):
        return left, right
    left_m, right_m = offset_m(left), offset_m(right)
    if _is_plausible(right_m - left_m):
        return left, right
    if left_from_right is not None and _is_to_the_right(left_from_right[:3, 3]):
        is_unaligned = all(np.allclose(one.rectification, np.eye(3)) for one in (left, right))
        if is_raw and is_unaligned:
            left, right = _aligned(left, right, left_from_right)
        return _with_baseline(left, right, float(np.linalg.norm(left_from_right[:3, 3])))
    # depthai-ros puts -fx * baseline on the left camera, and some drivers put it on both.
    if left_m and right_m in (0, left_m):
        left, right = _with_baseline(left, right, abs(left_m))
    baseline_m = StereoRig.from_cameras(left, right).baseline_m
    if not _is_plausible(baseline_m):
        unit = "is in millimetres or centimetres" if baseline_m > 1 else "lacks the factor fx"
        raise InputError(
            f"the stereo baseline is {baseline_m:.3g} m, so it probably {unit}. P[3] of the "
            "right CameraInfo must be -fx * baseline in metres. Correct it, or calibrate the "
            "pair with the board's square size in metres"
        )
    return left, right


def baseline_doubt(left: Camera, right: Camera, used_m: float) -> str | None:
    """For a pair whose CameraInfo gives a baseline that had to be replaced by TF's."""
    if not is_in_wrong_unit(left, right):
        return None
    stated_m = abs(offset_m(right) - offset_m(left))
    return (
        f"its CameraInfo gives a baseline of {stated_m:.3g} m, so the {used_m:.3f} m of TF are "
        "used. P[3] of the right CameraInfo must be -fx * baseline in metres"
    )


def is_in_wrong_unit(left: Camera, right: Camera) -> bool:
    """Whether their CameraInfo states a baseline, but one that no pair has."""
    if not all(one.projection[0, 0] > 0 for one in (left, right)):
        return False
    stated_m = abs(offset_m(right) - offset_m(left))
    return bool(stated_m) and not _is_plausible(stated_m)


def offset_m(camera: Camera) -> float:
    """How far to the right of its pair's first camera P places it."""
    return float(-camera.projection[0, 3] / camera.projection[0, 0])


def _is_plausible(baseline_m: float) -> bool:
    return MIN_BASELINE_M <= baseline_m <= MAX_BASELINE_M


def _is_to_the_right(position: Array) -> bool:
    return _is_plausible(position[0]) and bool(position[0] > SIDEWAYS * np.linalg.norm(position))


def _with_baseline(left: Camera, right: Camera, baseline_m: float) -> tuple[Camera, Camera]:
    first, second = left.projection.copy(), right.projection.copy()
    first[0, 3], second[0, 3] = 0, -second[0, 0] * baseline_m
    return replace(left, projection=first), replace(right, projection=second)


def _aligned(left: Camera, right: Camera, left_from_right: Transform) -> tuple[Camera, Camera]:
    """Rectification for two cameras that were calibrated one by one (Fusiello et al. 2000)."""
    across = left_from_right[:3, 3] / np.linalg.norm(left_from_right[:3, 3])
    down = np.cross(left_from_right[:3, 2] + (0, 0, 1), across)
    down /= np.linalg.norm(down)
    rectified_from_left = np.array([across, down, np.cross(across, down)])
    rectified_from_right = rectified_from_left @ left_from_right[:3, :3]
    return (
        replace(left, rectification=rectified_from_left),
        replace(right, rectification=rectified_from_right, projection=left.projection),
    )
