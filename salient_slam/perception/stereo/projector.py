"""The dots of an infrared projector: good for disparity, but they move with the robot."""

import cv2
import numpy as np

from salient_slam.core.arrays import Image
from salient_slam.core.records import StereoFrame
from salient_slam.core.timing.rate import RateLimit
from salient_slam.perception.stereo.matching import Matcher

_DOT = np.ones((7, 7), np.uint8)
# A scene has about as many pixels much darker than their surroundings as much brighter. Dots are
# only brighter, and cover at least this share of the image.
CONTRAST, MIN_SHARE, MIN_RATIO = 16, 0.002, 2.5
CHECK_PERIOD_S = 1.0
# Specks in the scene may pass for dots in a few views. A projector's are in most.
MIN_DOTTED_CHECKS, MIN_DOTTED_SHARE = 3, 0.4


class DotFilter:
    """Looks for dots now and then, and removes them while they are there."""

    def __init__(self) -> None:
        self._checks = RateLimit(1 / CHECK_PERIOD_S)
        self._sees_dots, self._frame = False, ""
        self._checked = self._dotted = 0

    def clean(self, frame: StereoFrame, stereo: Matcher) -> bool:
        """Whether there were dots. The matcher keeps its own copy with them, for disparities."""
        if self._checks.is_due(frame.stamp):
            self._checks.take(frame.stamp)
            self._sees_dots = frame.left.pixels.ndim == 2 and has_dots(stereo.left)
            self._checked, self._dotted = self._checked + 1, self._dotted + self._sees_dots
            self._frame = frame.mount.frame
        if self._sees_dots:
            stereo.left = without_dots(stereo.left)
        return self._sees_dots

    @property
    def warnings(self) -> list[str]:
        if self._dotted < max(MIN_DOTTED_CHECKS, MIN_DOTTED_SHARE * self._checked):
            return []
        return [
            f"The images of the camera '{self._frame}' show the dots of an infrared projector, "
            "which move with the robot. They were removed, and fine texture with them. Switch the "
            "emitter off (depth_module.emitter_enabled on a RealSense), or use colour and depth."
        ]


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
