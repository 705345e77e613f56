"""From frames to sightings: which frames are searched, and each detection's bearing and range."""

import math
from collections.abc import Sequence

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.geometry.camera import Camera
from salient_slam.core.geometry.lens import Lens
from salient_slam.core.maps.objects import Look, Sighting
from salient_slam.core.records import Detection, ForwardFrame, Region, StereoFrame
from salient_slam.core.timing.rate import RateLimit
from salient_slam.perception.attention.front_end import left_view
from salient_slam.perception.stereo.matching import Matcher, matcher_for

Frame = StereoFrame | ForwardFrame

# A pair gives depth, so a single camera is used only once the pair has been silent this long.
PAIR_SILENT_S = 2.0
MIN_DEPTH_POINTS = 5
# The middle half of a box is object, even if the object is round or the box loose.
CORE_STEPS = np.linspace(0.25, 0.75, 7)
# What no number of points averages away: calibration and the slant of the surface.
DISPARITY_FLOOR_PX = 0.15
# Below this a range is little more than "far".
MIN_DISPARITY_PX = 1.0
SIGMAS_PER_MAD = 1.4826


class LookSchedule:
    """Picks the frames to search."""

    def __init__(self, rate_hz: float) -> None:
        self._rate = RateLimit(rate_hz)
        self._pair_at = -math.inf

    def prefers(self, frame: Frame) -> bool:
        """Whether it is of the best camera there is."""
        return isinstance(frame, StereoFrame) or abs(frame.stamp - self._pair_at) > PAIR_SILENT_S

    def takes(self, frame: Frame) -> bool:
        if isinstance(frame, StereoFrame):
            self._pair_at = frame.stamp
        if due := self.prefers(frame) and self._rate.is_due(frame.stamp):
            self._rate.take(frame.stamp)
        return due


def single_view(frame: Frame) -> ForwardFrame:
    """The image that objects are detected in."""
    return left_view(frame) if isinstance(frame, StereoFrame) else frame


def look_at(frame: Frame, detections: Sequence[Detection]) -> Look:
    """`detections` are in the pixels of `single_view(frame)`."""
    camera = single_view(frame).camera
    lens, matcher = Lens(camera), None
    if detections and isinstance(frame, StereoFrame):
        matcher = matcher_for(frame)
    sightings = [_sighting(one, camera, lens, matcher) for one in detections]
    left, right, top, bottom = lens.rays(_side_middles((0, 0, camera.width, camera.height)))
    field = np.array([[left[0], top[1]], [right[0], bottom[1]]])
    disparity_px = (
        frame.rig.fx * frame.rig.baseline_m if isinstance(frame, StereoFrame) else math.inf
    )
    return Look(
        frame.stamp, frame.mount, field, float(camera.matrix[0, 0]), sightings, disparity_px
    )


def outlines(detections: Sequence[Detection]) -> list[Region]:
    """The detections as regions to draw. Unverified ones get a question mark."""
    return [
        Region(one.box, one.centre, one.score, one.name + ("" if one.verified else "?"))
        for one in detections
    ]


def _sighting(
    detection: Detection, camera: Camera, lens: Lens, matcher: Matcher | None
) -> Sighting:
    rays = lens.rays(np.vstack([detection.centre, _side_middles(detection.box)]))
    direction, left, right, top, bottom = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    extent = math.dist(left, right), math.dist(top, bottom)
    x0, y0, x1, y1 = detection.box
    outlined = detection.verified and min(x0, y0, camera.width - x1, camera.height - y1) > 0
    seen = detection.name, detection.verified, direction, extent, outlined
    if matcher is None or (found := _disparity(detection, matcher)) is None:
        return Sighting(*seen)
    disparity, sigma = found
    range_m = float(matcher.rig.fx * matcher.rig.baseline_m / disparity / direction[2])
    return Sighting(*seen, range_m, range_m * sigma / disparity)


def _disparity(detection: Detection, matcher: Matcher) -> tuple[float, float] | None:
    """The median and its sigma. Matched keypoints come first: they lie on no occluder."""
    x0, y0, x1, y1 = detection.box
    core = np.dstack(np.meshgrid(x0 + (x1 - x0) * CORE_STEPS, y0 + (y1 - y0) * CORE_STEPS))
    for pixels in (detection.keypoints, core.reshape(-1, 2)):
        disparities, _ = matcher.disparities(pixels)
        sure = disparities[np.isfinite(disparities)]
        if len(sure) >= MIN_DEPTH_POINTS and (median := np.median(sure)) > MIN_DISPARITY_PX:
            sigma = SIGMAS_PER_MAD * np.median(abs(sure - median))
            return float(median), math.hypot(DISPARITY_FLOOR_PX, sigma / math.sqrt(len(sure)))
    return None


def _side_middles(box: tuple[int, int, int, int]) -> Array:
    """Left, right, top and bottom."""
    x0, y0, x1, y1 = box
    x, y = (x0 + x1) / 2, (y0 + y1) / 2
    return np.array([(x0, y), (x1, y), (x, y0), (x, y1)])
