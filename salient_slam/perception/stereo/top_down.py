"""Top-down search: windows on expected landmarks that bottom-up attention has passed over."""

import math
from collections.abc import Sequence

import numpy as np

from salient_slam.core.arrays import Rows, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.perception.stereo.windows import Window, face_on

GATE_SIGMAS = 2.0
# With a wider gate, a window is no close look.
MAX_GATE_RAD = 0.2
# At more of a slant, too few pixels are left across a picture.
MAX_SLANT_RAD = math.radians(75)
NEAREST_M = 0.3
MIN_SIDE_PX = 16
MIN_VISIBLE_SHARE = 0.5


def search_windows(
    expected: Rows, base_from_camera: Transform, rig: StereoRig, taken: Sequence[Window], count: int
) -> list[Window]:
    """For the first `count` that are in view, and in none of the windows already `taken`.

    The base is that which `expected` is relative to.
    """
    windows: list[Window] = []
    camera_from_base = se3.inverse(base_from_camera)
    for row in expected:
        if len(windows) < count and (
            new := _window(row, camera_from_base, rig, [*taken, *windows])
        ):
            windows.append(new)
    return windows


def _window(
    row: np.void, camera_from_base: Transform, rig: StereoRig, taken: Sequence[Window]
) -> Window | None:
    x, y, depth = middle = se3.apply(camera_from_base, np.array([row["x"], row["y"], row["z"]]))
    gate_rad = GATE_SIGMAS * row["bearing_sigma"]
    if depth < NEAREST_M or gate_rad > MAX_GATE_RAD:
        return None
    right, down = [[*row["half_width"], 0], [0, 0, -row["half_height"]]] @ camera_from_base[
        :3, :3
    ].T
    away = np.cross(right, down)
    if away @ middle <= math.cos(MAX_SLANT_RAD) * np.linalg.norm(away) * np.linalg.norm(middle):
        return None

    centre = (rig.matrix @ middle / depth)[:2]
    by_point = np.array([[1, 0, -x / depth], [0, 1, -y / depth]]) * [[rig.fx], [rig.fy]] / depth
    half = abs(by_point @ right) + abs(by_point @ down)
    low, high = (np.clip(centre + way * half, 0, (rig.width, rig.height)) for way in (-1, 1))
    is_visible = np.prod(high - low) >= MIN_VISIBLE_SHARE * np.prod(2 * half)
    is_taken = any(window.holds(centre[None])[0] for window in taken)
    if is_taken or not is_visible or (high - low).min() < MIN_SIDE_PX:
        return None
    margin = gate_rad * rig.fx
    return Window.around((*(low - margin), *(high + margin)), rig, face_on(middle, away))
