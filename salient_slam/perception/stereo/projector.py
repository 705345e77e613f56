"""The dots of an infrared projector: good for disparity, but they move with the robot."""

import cv2
import numpy as np

from salient_slam.core.arrays import Image

_DOT = np.ones((7, 7), np.uint8)
# A scene has about as many pixels much darker than their surroundings as much brighter. Dots are
# only brighter, and cover at least this share of the image.
CONTRAST, MIN_SHARE, MIN_RATIO = 16, 0.002, 2.5


def has_dots(grey: Image) -> bool:
    around = cv2.medianBlur(grey, 5)
    bright, dark = (
        np.count_nonzero(cv2.subtract(*pair) > CONTRAST)
        for pair in ((grey, around), (around, grey))
    )
    return bool(bright > max(MIN_SHARE * grey.size, MIN_RATIO * dark))


def without_dots(grey: Image) -> Image:
    """A morphological opening, smoothed so that its blocks make no corners."""
    return cv2.GaussianBlur(cv2.morphologyEx(grey, cv2.MORPH_OPEN, _DOT), (0, 0), 1.5)
