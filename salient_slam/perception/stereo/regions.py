"""Describe salient regions by the SIFT keypoints inside them, placed in space by stereo."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.spatial import cKDTree

from salient_slam.core.arrays import Array, Image, Rows
from salient_slam.core.records import KEYPOINT_ROW
from salient_slam.perception.stereo.matching import DepthMatcher, Matcher
from salient_slam.perception.stereo.windows import MAX_FRAME_PIXELS, Window, fair_share

KEYPOINTS_PER_REGION = 80
# Stretching a region to this deviation makes SIFT's threshold independent of the light.
TARGET_CONTRAST, CONTRAST_THRESHOLD = 55.0, 0.02
MAX_GAIN = 4.0
# Beyond this relative error a stereo range is far from Gaussian.
MAX_RANGE_ERROR = 0.04
SAME_PLACE_PX, SAME_LOOK = 3.0, 0.5  # the second between unit descriptors


class RegionDescriber:
    """Turns windows into rows of kind "region"."""

    def __init__(self, budget_px: int = MAX_FRAME_PIXELS) -> None:
        self._budget_px = budget_px
        self._sift = cv2.SIFT.create(KEYPOINTS_PER_REGION, contrastThreshold=CONTRAST_THRESHOLD)

    def describe(
        self, windows: Sequence[Window], stereo: Matcher, disparity_noise: float = 1
    ) -> Rows:
        """`disparity_noise` scales the matcher's sigmas."""
        if not windows:
            return np.empty(0, KEYPOINT_ROW)
        most_pixels = fair_share(windows, self._budget_px)
        found = [self._keypoints(stereo.left, window, most_pixels) for window in windows]
        pixels, sizes, descriptors = (np.concatenate(parts) for parts in zip(*found, strict=True))
        indices = np.repeat(np.arange(len(found)), [len(part[0]) for part in found])
        disparities, sigmas = stereo.disparities(pixels)
        placed = (sigmas < MAX_RANGE_ERROR * disparities) & ~_repeats(pixels, descriptors, indices)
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
        self, image: Image, window: Window, most_pixels: float
    ) -> tuple[Array, Array, Array]:
        """Pixels, sizes and descriptors."""
        crop, image_from_crop = window.cut_out(image, most_pixels)
        mean, deviation = (value.item() for value in cv2.meanStdDev(crop))
        gain = min(max(TARGET_CONTRAST / (deviation + 1e-6), 1), MAX_GAIN)
        crop = cv2.addWeighted(crop, gain, crop, 0, 128 - gain * mean) if gain > 1 else crop
        keypoints, descriptors = self._sift.detectAndCompute(crop, None)
        if not keypoints:
            return np.empty((0, 2)), np.empty(0), np.empty((0, 128), np.uint8)
        # SIFT reports places a quarter pixel too far right and down: it doubles the image first.
        in_crop = np.array([keypoint.pt for keypoint in keypoints]) - 0.25
        pixels = in_crop @ image_from_crop[:, :2].T + image_from_crop[:, 2]
        sizes = np.array([keypoint.size for keypoint in keypoints])
        sizes *= np.linalg.norm(image_from_crop[:, :2], 2)
        inside = window.holds(pixels)
        return pixels[inside], sizes[inside], descriptors[inside].astype(np.uint8)


def _repeats(pixels: Array, descriptors: Array, indices: Array) -> Array:
    """Which keypoints an earlier window has too. Twins would fail each other's ratio test."""
    first, second = cKDTree(pixels).query_pairs(SAME_PLACE_PX, output_type="ndarray").T
    gaps = np.linalg.norm(descriptors[first] - descriptors[second].astype(float), axis=1)
    is_twin = (indices[first] != indices[second]) & (gaps < SAME_LOOK * 512)
    return np.isin(np.arange(len(pixels)), second[is_twin])
