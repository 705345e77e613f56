"""The textured surfaces inside salient regions, as windows that show them face on.

A region's rectangle also holds bare wall, and things too far away to be placed. And a picture in a
corridor is seen at a slant that SIFT does not bear, from the other side on the way back.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.core.geometry.camera import StereoRig
from salient_slam.core.records import Region
from salient_slam.perception.stereo.matching import Matcher
from salient_slam.perception.stereo.regions import MAX_RANGE_ERROR
from salient_slam.perception.stereo.windows import Window, face_on

# Corners stand out by this share of their region's grey deviation, and by more than noise.
CORNER_CONTRAST, MIN_CORNER_CONTRAST = 0.3, 5
CORNERS_PER_REGION, MAX_CORNERS = 50, 150
MIN_CORNERS, MAX_PATCHES = 5, 4
RADIUS_M = 0.6
PAD_PX = 4
# Disparities that miss their plane by more than this, in the median, lie on no plane.
PLANAR_PX = 0.35


def find_patches(regions: Sequence[Region], stereo: Matcher) -> list[Window]:
    """Those with the most corners, best first."""
    pixels = _corners(stereo.left, regions)
    disparities, sigmas = stereo.disparities(pixels)
    placed = sigmas < MAX_RANGE_ERROR * disparities
    pixels, disparities = pixels[placed], disparities[placed]
    points = stereo.rig.triangulate(pixels, disparities)
    together = np.linalg.norm(points[:, None] - points, axis=2) < RADIUS_M
    windows: list[Window] = []
    while (
        len(windows) < MAX_PATCHES and (sizes := together.sum(axis=1)).max(initial=0) >= MIN_CORNERS
    ):
        members = together[sizes.argmax()].copy()
        box = (*(pixels[members].min(axis=0) - PAD_PX), *(pixels[members].max(axis=0) + PAD_PX))
        normal = _normal(pixels[members], disparities[members], stereo.rig)
        warp = None if normal is None else face_on(points[members].mean(axis=0), normal)
        windows.append(Window.around(box, stereo.rig, warp))
        together[members] = together[:, members] = False
    return windows


def _corners(image: Image, regions: Sequence[Region]) -> Array:
    """(n, 2) pixels: the strongest FAST corners of each region, at half the resolution."""
    half, found = cv2.pyrDown(image), [np.empty((0, 2))]
    for region in regions:
        x0, y0, x1, y1 = (bound // 2 for bound in region.box)
        if (part := half[y0:y1, x0:x1]).size:
            contrast = max(CORNER_CONTRAST * cv2.meanStdDev(part)[1].item(), MIN_CORNER_CONTRAST)
            corners = cv2.FastFeatureDetector.create(round(contrast)).detect(part)
            strongest = sorted(corners, key=lambda one: -one.response)[:CORNERS_PER_REGION]
            found.append(2 * np.add(np.reshape([one.pt for one in strongest], (-1, 2)), (x0, y0)))
    return np.unique(np.concatenate(found)[:MAX_CORNERS], axis=0)


def _normal(pixels: Array, disparities: Array, rig: StereoRig) -> Array | None:
    """Disparity is linear over a plane's image. None if it is not here."""
    rays = np.column_stack([(pixels - (rig.cx, rig.cy)) / (rig.fx, rig.fy), np.ones(len(pixels))])
    weights = np.ones(len(rays))
    for _ in range(3):
        normal = np.linalg.lstsq(rays * weights[:, None], disparities * weights, rcond=None)[0]
        misses = abs(rays @ normal - disparities)
        weights = 1 / np.hypot(1, misses / PLANAR_PX)
    return normal / np.linalg.norm(normal) if np.median(misses) < PLANAR_PX else None
