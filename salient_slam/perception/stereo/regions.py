"""Describe salient regions by the SIFT keypoints inside them, placed in space by stereo."""

from collections.abc import Sequence

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image, Rows
from salient_slam.core.records import KEYPOINT_ROW, Region
from salient_slam.perception.stereo.matching import DepthMatcher, Matcher

MAX_REGIONS = 6
MARGIN_PX = 8
# SIFT costs by the pixel. A larger region is shrunk, and has coarse keypoints enough. The second
# limit is for all regions together, so that a busy view delays the pose no more than a plain one.
MAX_REGION_PIXELS, MAX_FRAME_PIXELS = 128 * 128, 40_000
KEYPOINTS_PER_REGION = 80
# Stretching a region to this deviation makes SIFT's threshold independent of the light.
TARGET_CONTRAST = 55.0
MAX_GAIN = 4.0
# Beyond this relative error a stereo range is far from Gaussian.
MAX_RANGE_ERROR = 0.04


class RegionDescriber:
    """Turns rectangles into rows of kind "region"."""

    def __init__(self) -> None:
        self._sift = cv2.SIFT.create(KEYPOINTS_PER_REGION)

    def describe(
        self, regions: Sequence[Region], stereo: Matcher, disparity_noise: float = 1
    ) -> Rows:
        """`disparity_noise` scales the matcher's sigmas."""
        if not regions:
            return np.empty(0, KEYPOINT_ROW)
        parts = [_cut_out(stereo.left, region) for region in regions[:MAX_REGIONS]]
        most_pixels = _fair_share([part.size for part, _ in parts])
        found = [self._keypoints(*part, most_pixels) for part in parts]
        pixels, sizes, descriptors = (np.concatenate(parts) for parts in zip(*found, strict=True))
        indices = np.repeat(np.arange(len(found)), [len(part[0]) for part in found])
        disparities, sigmas = stereo.disparities(pixels)
        placed = sigmas < MAX_RANGE_ERROR * disparities
        sigmas = sigmas * max(disparity_noise, 1)
        points = stereo.rig.triangulate(pixels[placed], disparities[placed])

        rows = np.empty(len(points), KEYPOINT_ROW)
        rows["x"], rows["y"], rows["z"] = points.T
        rows["bearing_sigma"] = (0.3 + 0.06 * sizes[placed]) / stereo.rig.fx
        rows["range_sigma"] = np.linalg.norm(points, axis=1) * sigmas[placed] / disparities[placed]
        rows["region"], rows["descriptor"] = indices[placed], descriptors[placed]
        rows["disparity"] = 0 if isinstance(stereo, DepthMatcher) else disparities[placed]
        return rows

    def _keypoints(
        self, whole: Image, corner: Array, most_pixels: float
    ) -> tuple[Array, Array, Array]:
        """Pixels, sizes and descriptors."""
        scale = min(1.0, (most_pixels / whole.size) ** 0.5)
        size = np.maximum(np.rint(np.array(whole.shape[::-1]) * scale), 1).astype(int)
        crop = cv2.resize(whole, size.tolist(), interpolation=cv2.INTER_AREA)
        mean, deviation = (value.item() for value in cv2.meanStdDev(crop))
        gain = min(max(TARGET_CONTRAST / (deviation + 1e-6), 1), MAX_GAIN)
        crop = cv2.addWeighted(crop, gain, crop, 0, 128 - gain * mean) if gain > 1 else crop
        keypoints, descriptors = self._sift.detectAndCompute(crop, None)
        if not keypoints:
            return np.empty((0, 2)), np.empty(0), np.empty((0, 128), np.uint8)
        # SIFT reports places a quarter pixel too far right and down: it doubles the image first.
        in_crop = np.array([keypoint.pt for keypoint in keypoints]) - 0.25
        pixels = (in_crop + 0.5) * whole.shape[::-1] / size - 0.5 + corner
        sizes = np.array([keypoint.size for keypoint in keypoints]) / scale
        return pixels, sizes, descriptors.astype(np.uint8)


def _cut_out(image: Image, region: Region) -> tuple[Image, Array]:
    """The region with its margin, and where that begins."""
    x0, y0, x1, y1 = region.box
    corner = np.array([max(x0 - MARGIN_PX, 0), max(y0 - MARGIN_PX, 0)])
    return image[corner[1] : y1 + MARGIN_PX, corner[0] : x1 + MARGIN_PX], corner


def _fair_share(areas: Sequence[int]) -> float:
    """The most pixels for any one region: what small ones leave is shared among the large."""
    ordered = np.sort(areas)
    shares = (MAX_FRAME_PIXELS - ordered.cumsum() + ordered) / np.arange(len(areas), 0, -1)
    return float(min(shares.max(), MAX_REGION_PIXELS))
