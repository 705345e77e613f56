"""Keypoints of the left image, placed in space."""

from collections.abc import Callable

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Image
from salient_slam.perception.attention.harris_laplace import HarrisLaplace
from salient_slam.perception.motion_saliency.depth import DepthImage
from salient_slam.perception.stereo.matching import StereoMatcher, grey

MAX_KEYPOINTS = 150
MAX_DISAGREEMENT_PX = 1.0
MEAN_LEVEL = 120.0
MAX_GAIN = 4.0  # More would raise the noise of a dark image to features.


def levelled(image: Image) -> Image:
    """Brought to one brightness, so that fixed thresholds hold when the light dims."""
    return cv2.convertScaleAbs(image, alpha=MEAN_LEVEL / max(image.mean(), MEAN_LEVEL / MAX_GAIN))


def matched_keypoints(image: DepthImage, features: str) -> tuple[Array, Array]:
    """Rows and columns of the keypoints that have a depth, with mismatches removed.

    Each is matched along its row on its own, and must agree with the dense match.
    """
    pixels = DETECTORS[features](levelled(grey(image.left)))[:MAX_KEYPOINTS]
    columns, rows = np.rint(pixels).astype(int).T
    depths = image.depth[rows, columns]
    is_kept = np.isfinite(depths)
    if image.right is not None:
        rig = image.rig
        own, _ = StereoMatcher(rig, image.left, image.right).disparities(pixels[is_kept])
        dense = rig.fx * rig.baseline_m / depths[is_kept]
        is_kept[is_kept] = abs(own - dense) < MAX_DISAGREEMENT_PX
    return rows[is_kept], columns[is_kept]


def _orb(image: Image) -> Array:
    return _pixels(cv2.ORB.create(MAX_KEYPOINTS, 1.5, 2, edgeThreshold=8, patchSize=7), image)


def _sift(image: Image) -> Array:
    return _pixels(cv2.SIFT.create(MAX_KEYPOINTS), image)


def _pixels(detector: cv2.Feature2D, image: Image) -> Array:
    return np.array([keypoint.pt for keypoint in detector.detect(image)]).reshape(-1, 2)


DETECTORS: dict[str, Callable[[Image], Array]] = {
    "orb": _orb,
    "sift": _sift,
    "harris_laplace": lambda image: HarrisLaplace(image).pixels,
}
