"""The report's voxels, coloured by height: a view to turn, and a picture where no script runs."""

import base64
import math

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.voxels import Voxels
from salient_slam.io.report.markup import Html, data_url, steering, tag

WIDTH_PX, HEIGHT_PX, MARGIN_PX = 1400, 1000, 20
MAX_VOXEL_PX = 16
MAX_CUBES, MAX_INDEX = 400_000, 30_000
TOP_M = 2.0
"""Higher voxels are left out: a ceiling would hide the rooms."""
AZIMUTH, ELEVATION = math.radians(25), math.radians(48)
FLOOR_BGR, PATH_BGR = (238, 232, 227), (40, 40, 220)

_RIGHT = np.array([math.cos(AZIMUTH), -math.sin(AZIMUTH), 0])
_AWAY = np.array([math.sin(AZIMUTH), math.cos(AZIMUTH), 0])
_UP = np.array([0, 0, 1])
_DOWN = -math.sin(ELEVATION) * _AWAY - math.cos(ELEVATION) * _UP
_DEEPER = math.cos(ELEVATION) * _AWAY - math.sin(ELEVATION) * _UP
_SCREEN = np.column_stack([_RIGHT, _DOWN])
# The three faces of a cube that are in sight, with their brightness.
_FACES = (
    (0.62, [(0, 0, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1)]),
    (0.82, [(0, 0, 0), (1, 0, 0), (1, 0, 1), (0, 0, 1)]),
    (1.0, [(0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]),
)


def voxel_figure(voxels: Voxels | None, path: Track) -> Html | None:
    """None if there is nothing to show."""
    if voxels is None or (picture := voxel_picture(voxels, path)) is None:
        return None
    caption = (
        f"{len(voxels.occupied):,} occupied voxels of {100 * voxels.resolution_m:g} cm, shown "
        f"up to {TOP_M:g} m and coloured by height. The red line is the path. Drag to turn; "
        "click, then scroll to zoom."
    )
    still = tag("img", src=data_url(picture, "png"), alt="The 3D map")
    view = steering(_canvas(voxels, path))
    return tag("figure", still, view, tag("figcaption", caption), class_="voxels")


def _canvas(voxels: Voxels, path: Track) -> Html:
    """The data that `voxels.js` draws: indices about the middle, merged if there are too many."""
    cubes, size_m = voxels.occupied[voxels.centres[:, 2] < TOP_M], voxels.resolution_m
    while len(cubes) > MAX_CUBES or np.ptp(cubes, axis=0).max() > MAX_INDEX:
        cubes, size_m = np.unique(cubes // 2, axis=0), 2 * size_m
    middle = (cubes.min(axis=0) + cubes.max(axis=0)) // 2 * (1, 1, 0)
    steps = np.unique(np.rint(np.nan_to_num(path.poses * (1, 1, 0)) / size_m), axis=0)
    levels = np.linspace(0, 255, math.ceil(TOP_M / size_m) + 1).astype(np.uint8)
    colours = cv2.applyColorMap(levels[:, None], cv2.COLORMAP_VIRIDIS)
    arrays = {
        "cubes": (cubes - middle).astype("<i2"),
        "path": np.clip(steps - middle, -MAX_INDEX, MAX_INDEX).astype("<i2"),
        "palette": cv2.cvtColor(colours, cv2.COLOR_BGR2RGBA),
    }
    data = {
        f"data_{name}": base64.b64encode(one.tobytes()).decode() for name, one in arrays.items()
    }
    return tag("canvas", width=1000, height=640, aria_label="The 3D map", **data)


def voxel_picture(voxels: Voxels, path: Track) -> Image | None:
    size_m = voxels.resolution_m
    cubes = voxels.occupied[voxels.centres[:, 2] < TOP_M]
    if not len(cubes):
        return None
    floor = _footprint(voxels.free)
    spots = np.concatenate([cubes, floor]) @ _SCREEN
    low, span = spots.min(axis=0) - 2, np.ptp(spots, axis=0) + 4
    scale = min(*((np.array([WIDTH_PX, HEIGHT_PX]) - 2 * MARGIN_PX) / span), MAX_VOXEL_PX)

    def place(indices: Array) -> Array:
        return np.asarray(np.rint((indices @ _SCREEN - low) * scale).astype(np.int32) + MARGIN_PX)

    width, height = np.ceil(span * scale).astype(int) + 2 * MARGIN_PX
    picture = np.full((height, width, 3), 255, np.uint8)
    columns, rows = place(floor).T
    for x, y in _sprite(scale)[0]:
        picture[rows + y, columns + x] = FLOOR_BGR
    if len(path):
        steps = np.clip(np.nan_to_num(path.poses * (1, 1, 0)) / size_m, -1e6, 1e6)
        cv2.polylines(picture, [place(steps)], False, PATH_BGR, 2, cv2.LINE_AA)
    cubes = cubes[np.argsort(-cubes @ _DEEPER, kind="stable")]
    levels = np.clip(255 * (cubes[:, 2] + 0.5) * size_m / TOP_M, 0, 255).astype(np.uint8)
    colours = cv2.applyColorMap(levels[:, None], cv2.COLORMAP_VIRIDIS)[:, 0]
    _draw_cubes(picture, place(cubes), colours, scale)
    return picture


def _footprint(indices: Array) -> Array:
    """(n, 3) voxels of the ground under any of these."""
    pairs = np.unique(np.ascontiguousarray(indices[:, :2], np.int32).view(np.int64))
    return np.pad(pairs.view(np.int32).reshape(-1, 2), ((0, 0), (0, 1)))


def _sprite(scale: float) -> tuple[Array, Array]:
    """The (n, 2) pixels of a cube, counted from its middle, and their brightness."""
    middle = 2 * MAX_VOXEL_PX
    shades = np.zeros((2 * middle, 2 * middle), np.float32)
    for shade, corners in _FACES:
        outline = np.rint((np.array(corners) - 0.5) @ _SCREEN * scale).astype(np.int32)
        cv2.fillConvexPoly(shades, outline + middle, shade)
    rows, columns = np.nonzero(shades)
    return np.column_stack([columns, rows]) - middle, shades[rows, columns]


def _draw_cubes(picture: Image, places: Array, colours: Array, scale: float) -> None:
    """Later cubes cover earlier ones."""
    offsets, shades = _sprite(scale)
    foremost = np.full(picture.shape[:2], -1)
    for pixel, (x, y) in enumerate(offsets):
        at = places[:, 1] + y, places[:, 0] + x
        foremost[at] = np.maximum(foremost[at], np.arange(len(places)) * len(shades) + pixel)
    cube, part = np.divmod(foremost[foremost >= 0], len(shades))
    picture[foremost >= 0] = colours[cube] * shades[part, None]
