"""The attention stage: forward frames in, bearings of corner landmarks out."""

from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Rows, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.observations.corners import EXPECTED_ROW
from salient_slam.core.records import ForwardFrame, Observations, Odometry, Region
from salient_slam.core.schema import setting
from salient_slam.core.timing.rate import RateLimit
from salient_slam.core.timing.recent_odometry import RecentOdometry
from salient_slam.perception.attention.loop_closer import LoopCloser
from salient_slam.perception.attention.tracking import FeatureTracker
from salient_slam.perception.attention.triangulator import triangulate
from salient_slam.perception.attention.view import AttentionFrame


@dataclass(frozen=True)
class AttentionSettings:
    """Corner landmarks from one forward camera."""

    rate_hz: float = setting(
        5.0, "How often the forward camera is looked at.", 0.1, 60.0, live=True
    )
    max_regions: int = setting(
        16, "The most salient regions taken from one image.", 1, 64, live=True
    )
    max_corners: int = setting(30, "The most corners tracked in one image.", 1, 200)
    max_targets: int = setting(
        16, "The most expected landmarks searched for in one image; the rest take turns.", 0, 200
    )
    with_stereo: bool = setting(False, "Also run on the left image of a stereo pair.")


@dataclass(frozen=True, eq=False)
class AttentionOutput:
    """What one frame showed."""

    observations: Observations
    regions: list[Region]
    """The bottom-up regions, then those named "expected" in which a landmark was found again."""


class AttentionLoopCloser:
    """Give it the odometry and the frames in order, and tell it what the filter expects."""

    def __init__(self, settings: AttentionSettings) -> None:
        self._settings = settings
        self._rate = RateLimit(lambda: settings.rate_hz)
        self._odometry = RecentOdometry()
        self._tracker = FeatureTracker(settings.max_corners)
        self._had_pose = False
        self._loop_closer = LoopCloser(settings.max_targets)
        self._expected: Rows = np.empty(0, EXPECTED_ROW)

    def add_odometry(self, odometry: Odometry) -> None:
        """Without it corners are still tracked, but get no range and none is searched for."""
        self._odometry.add(odometry)

    def expect(self, rows: Rows) -> None:
        """Replace the landmarks to search for by these, of EXPECTED_ROW."""
        self._expected = rows

    def process(self, frame: ForwardFrame) -> AttentionOutput | None:
        """None, and nothing is decoded, if the frame is not due."""
        if not self._rate.is_due(frame.stamp):
            return None
        view = AttentionFrame(frame)
        self._rate.take(frame.stamp)
        odom_from_camera = self._camera_pose(frame)

        rois = view.vocus.bottom_up(self._settings.max_regions)
        tracked = self._tracker.track(view, rois, odom_from_camera)
        found = {}
        if odom_from_camera is not None:
            found = self._loop_closer.search(view, self._expected, odom_from_camera)

        reported = {one.corner: one.region for one in tracked}
        reported |= {corner: roi for corner, roi in found.items() if corner not in reported}
        rows = view.rows(np.array(list(reported), int), list(reported.values()))
        rows["range"][: len(tracked)] = [triangulate(one.landmark) for one in tracked]
        regions = [roi.region() for roi in rois]
        regions += {roi.box: roi.region("expected") for roi in found.values()}.values()
        return AttentionOutput(Observations("corner", frame.stamp, frame.mount, rows), regions)

    def _camera_pose(self, frame: ForwardFrame) -> Transform | None:
        """`odom_from_camera`. Rays with and without one do not mix, so a change ends all tracks."""
        odom_from_base = self._odometry.at(frame.stamp)
        if self._had_pose != (odom_from_base is not None):
            self._had_pose = not self._had_pose
            self._tracker = FeatureTracker(self._settings.max_corners)
        if odom_from_base is None:
            return None
        return se3.from_planar(odom_from_base) @ frame.mount.base_from_sensor
