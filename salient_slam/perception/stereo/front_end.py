"""The stereo stage: decides which frames to look at, and what in them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from salient_slam.core.arrays import Pose, Rows
from salient_slam.core.geometry import se3
from salient_slam.core.observations.regions import EXPECTED_REGION_ROW
from salient_slam.core.records import Motion, Observations, Odometry, Region, StereoFrame
from salient_slam.core.schema import setting
from salient_slam.core.timing.rate import RateLimit
from salient_slam.core.timing.wheel_predictor import WheelPredictor
from salient_slam.perception.saliency.stage import EntropySaliency, SaliencySettings
from salient_slam.perception.stereo.matching import matcher_for
from salient_slam.perception.stereo.patches import find_patches
from salient_slam.perception.stereo.projector import DotFilter
from salient_slam.perception.stereo.regions import RegionDescriber
from salient_slam.perception.stereo.top_down import search_windows
from salient_slam.perception.stereo.uncounted_motion import UncountedMotion
from salient_slam.perception.stereo.visual_odometry import VisualOdometry
from salient_slam.perception.stereo.windows import Window

# A keyframe comes after this much motion (m and rad), or this long without.
KEYFRAME_SPACING, KEYFRAME_PERIOD_S = 0.14, 1.0
# Wheels that stand still are checked this often: the robot may be pushed or carried.
CHECK_PERIOD_S = 0.5
# With fewer corners than this, a keyframe's worth of motion would lose too many of them.
FEW_CORNERS, SHORT_STEP = 50, 0.02
# Without wheels, frames are tracked beyond the rate when the view would shift by more than this.
MAX_FLOW_RAD = 0.08
MAX_EXPECTATION_AGE_S = 2.0


@dataclass(frozen=True)
class StereoSettings:
    """What is taken from the stereo camera."""

    rate_hz: float = setting(
        5.0, "The most keyframes a second. A slow robot needs fewer.", 0.1, 60.0, live=True
    )
    visual_odometry: bool = setting(
        True, "Track corners between frames. Finds wheel slip, and replaces absent wheels."
    )
    top_down_regions: int = setting(
        2, "The most expected landmarks searched for in one keyframe.", 0, 8, live=True
    )


@dataclass(frozen=True, eq=False)
class StereoOutput:
    """Empty for a frame that was skipped."""

    motion: Motion | None = None
    observations: Observations | None = None
    regions: list[Region] = field(default_factory=list)
    """The salient regions, then those named "expected" in which a landmark was searched for."""


class StereoFrontEnd:
    """Stereo frames in; visual motion and, at keyframes, described salient regions out."""

    def __init__(self, settings: StereoSettings, saliency: SaliencySettings) -> None:
        self._settings = settings
        self._saliency = EntropySaliency(saliency)
        self._describer = RegionDescriber()
        self._odometry = VisualOdometry()
        self._wheels, self._uncounted = WheelPredictor(), UncountedMotion()
        self._rate = RateLimit(lambda: settings.rate_hz)
        self._checks, self._keyframes = (
            RateLimit(1 / period_s) for period_s in (CHECK_PERIOD_S, KEYFRAME_PERIOD_S)
        )
        self._dots = DotFilter()
        self._expected: tuple[float, Rows] = 0.0, np.empty(0, EXPECTED_REGION_ROW)
        self._last_stamp: float | None = None
        self._moved = math.inf
        """From the last keyframe to the last frame that was taken."""

    @property
    def warnings(self) -> list[str]:
        return self._dots.warnings

    def add_odometry(self, odometry: Odometry) -> None:
        """With the wheels to tell when the view has changed, most frames are never decoded."""
        self._wheels.add_odometry(odometry)

    def expect(self, stamp: float, rows: Rows) -> None:
        """Replace the landmarks to search for by these, of EXPECTED_REGION_ROW."""
        self._expected = stamp, rows

    def process(
        self, frame: StereoFrame, on_motion: Callable[[Motion], None] = lambda motion: None
    ) -> StereoOutput:
        """`on_motion` gets the output's motion early: describing regions takes far longer."""
        step = (
            None if self._last_stamp is None else self._wheels.step(self._last_stamp, frame.stamp)
        )
        do_wheels_stand = step is not None and not step.any()
        if do_wheels_stand and self._uncounted.goes_on:
            step = None
        if not self._is_wanted(frame, step):
            return StereoOutput()

        stereo, motion = matcher_for(frame, self._odometry.depth_alignment.shift_px), None
        had_dots = self._dots.clean(frame, stereo)
        if self._settings.visual_odometry:
            motion = self._odometry.process(frame.stamp, frame.mount, stereo, step, had_dots)
        if motion is not None:
            motion = self._uncounted.judged(motion, do_wheels_stand)
            on_motion(motion)
            self._wheels.add_motion(motion)
        steps = (one for one in (step, motion.step if motion else None) if one is not None)
        self._moved += max((math.hypot(*one) for one in steps), default=math.inf)
        self._last_stamp = frame.stamp
        self._checks.take(frame.stamp)
        if not self._rate.is_due(frame.stamp):
            return StereoOutput(motion)
        self._rate.take(frame.stamp)
        if self._moved < KEYFRAME_SPACING and not self._keyframes.is_due(frame.stamp):
            return StereoOutput(motion)

        self._keyframes.take(frame.stamp)
        self._moved = 0.0
        regions = self._saliency.regions(stereo.left if had_dots else frame.left.pixels)
        patches = find_patches(regions, stereo)
        sought = self._top_down(frame, patches)
        rows = self._describer.describe(patches + sought, stereo, self._odometry.disparity_noise)
        regions += [window.region("expected") for window in sought]
        return StereoOutput(motion, Observations("region", frame.stamp, frame.mount, rows), regions)

    def prepare(self) -> None:
        """Do now what the next frame would otherwise wait for. It changes no output."""
        self._odometry.find_corners()

    def _top_down(self, frame: StereoFrame, taken: list[Window]) -> list[Window]:
        stamp, expected = self._expected
        if not len(expected) or abs(frame.stamp - stamp) > MAX_EXPECTATION_AGE_S:
            return []
        step = self._wheels.step(stamp + self._wheels.late_s, frame.stamp)
        then_from_now = np.eye(4) if step is None else se3.from_planar(step)
        camera, count = (
            then_from_now @ frame.mount.base_from_sensor,
            self._settings.top_down_regions,
        )
        return search_windows(expected, camera, frame.rig, taken, count)

    def _is_wanted(self, frame: StereoFrame, step: Pose | None) -> bool:
        """`step` is the wheel odometry since the last frame that was taken."""
        is_due, tracks = self._rate.is_due(frame.stamp), self._settings.visual_odometry
        if step is None:
            flow_rad = self._odometry.flow_px_s * self._rate.period_s / frame.rig.fx
            return is_due or (tracks and flow_rad > MAX_FLOW_RAD)
        moved, must_check = math.hypot(*step), self._checks.is_due(frame.stamp)
        if not is_due:
            return tracks and (must_check or moved >= 2 * KEYFRAME_SPACING)
        is_sparse = tracks and self._odometry.find_corners() < FEW_CORNERS
        is_keyframe = self._moved + moved >= KEYFRAME_SPACING
        return must_check or is_keyframe or (is_sparse and moved > SHORT_STEP)
