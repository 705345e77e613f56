"""The estimation stage: takes motion and observations in any order, and gives the pose."""

import math
from collections import Counter

import numpy as np

from salient_slam.core import se2
from salient_slam.core.arrays import Pose, Rows
from salient_slam.core.errors import InputError
from salient_slam.core.records import Motion, Observations, Odometry, PoseEstimate
from salient_slam.core.track import Track
from salient_slam.estimation.dead_reckoning import DeadReckoning, OdometrySettings
from salient_slam.estimation.ekf import STANDING, Ekf, FilterSettings
from salient_slam.estimation.kinds import VIEWS
from salient_slam.estimation.motion_model import CALIBRATION
from salient_slam.estimation.path import Path

# Vision takes over when it is this far ahead of the wheels.
WHEEL_TIMEOUT_S = 1.0
# Driving further than this without a correction is worth telling the user.
COASTING_M = 2.0
MAX_WAITING = 200
RELEASE_BATCH = 3
# The motion model is linearised over steps no longer than this.
MAX_STEP_S = 0.25
# A standing robot repeats one measurement, errors included. Using them all would feign certainty.
STANDING_PERIOD_S = 1.0


class Estimator:
    """Schedules measurements for the filter, and keeps the path that has left it."""

    def __init__(self, odometry: OdometrySettings, settings: FilterSettings) -> None:
        self._settings = settings
        self._reckoning = DeadReckoning(odometry)
        self._ekf = Ekf(self._reckoning, odometry, settings)
        self._waiting: list[Motion | Observations] = []
        self._path = Path(self._reckoning.track)
        self._last_used: dict[str, tuple[float, Pose]] = {}

    def add_odometry(self, odometry: Odometry) -> None:
        self._reckoning.add_wheels(odometry)
        self._catch_up()

    def add_motion(self, motion: Motion) -> None:
        """Visual odometry: a measurement beside the wheels, and their stand-in without them."""
        self._waiting.append(motion)
        motions = [item for item in self._waiting if isinstance(item, Motion)]
        silent_since = self._reckoning.stamp if len(self._reckoning.track) else motions[0].start
        if not self._reckoning.by_wheels or motion.stamp - silent_since > WHEEL_TIMEOUT_S:
            self._waiting = [item for item in self._waiting if not isinstance(item, Motion)]
            for step in motions:
                self._reckoning.add_visual(step)
        self._catch_up()

    def add_observations(self, observations: Observations) -> None:
        if observations.kind not in VIEWS:
            raise InputError(
                f"unknown kind of landmark '{observations.kind}'; known: {', '.join(VIEWS)}"
            )
        if len(observations.rows):
            self._waiting.append(observations)
            self._catch_up()

    def estimate(self) -> PoseEstimate | None:
        """The pose at the newest odometry; None before the first."""
        if not self._ekf.window.stamps:
            return None
        stamp, wheels = self._reckoning.stamp, self._reckoning.last_wheels
        pose, covariance = self._ekf.window.predict(stamp)
        raw = wheels.odom_from_base if wheels else self._reckoning.track.poses[-1].copy()
        return PoseEstimate(stamp, pose, covariance, raw)

    def landmarks(self) -> Rows:
        return self._ekf.map.rows()

    def trajectory(self) -> Track:
        """The best estimate of the whole path, at the rate of odometry."""
        return self._revised_path().whole()

    def take_trajectory_update(self) -> Track:
        """The part of `trajectory` that is new or may have changed since the last call."""
        return self._revised_path().take_update()

    def dead_reckoning(self) -> Track:
        """The path by raw motion alone."""
        return self._reckoning.track

    def calibration(self) -> dict[str, float]:
        """What has been learnt about the wheels; empty without them."""
        if self._reckoning.last_wheels is None:
            return {}
        values = self._ekf.state.mean[self._ekf.window.calibration]
        return dict(zip(CALIBRATION, values.tolist(), strict=True))

    @property
    def uses_visual_odometry(self) -> bool:
        """Whether there is motion although the wheels have never been heard."""
        return self._reckoning.last_wheels is None and not self._reckoning.by_wheels

    @property
    def coasted_m(self) -> float:
        """The distance driven since anything but its wheels last told of the pose."""
        return self._reckoning.driven_m(self._ekf.last_fix) if self._reckoning.by_wheels else 0.0

    @property
    def counts(self) -> Counter[str]:
        return self._ekf.counts + Counter(
            landmarks_removed=self._ekf.map.removed, odometry_resets=self._reckoning.resets
        )

    def _catch_up(self) -> None:
        """Apply all that odometry has reached, and let go of poses too old to be needed."""
        window, raw, now = self._ekf.window, self._reckoning.track, self._reckoning.stamp
        if len(raw) and not window.stamps:
            window.start(float(raw.stamps[0]), raw.poses[0], np.zeros((3, 3)))
        # Motion goes first, so that landmarks of the same frame meet the better prediction.
        self._waiting.sort(key=lambda item: (item.stamp, isinstance(item, Observations)))
        while self._waiting and self._waiting[0].stamp <= now:
            self._apply(self._waiting.pop(0))
        if len(self._waiting) > MAX_WAITING:
            self._waiting.pop()  # the one furthest ahead, which a wild stamp would be
            self._ekf.counts["measurements_without_odometry"] += 1
        if window.stamps and now - window.stamps[-1] > MAX_STEP_S:
            window.at(now)
        if (expired := window.expired(now - self._settings.max_delay_s)) >= RELEASE_BATCH:
            self._revised_path()
            window.release(expired)

    def _apply(self, item: Motion | Observations) -> None:
        start = item.start if isinstance(item, Motion) else item.stamp
        if start < self._ekf.window.stamps[0]:
            self._ekf.counts["measurements_too_late"] += 1
        elif isinstance(item, Motion):
            self._ekf.observe_motion(item)
        elif not self._is_repeat(item):
            self._ekf.observe(item)

    def _is_repeat(self, observations: Observations) -> bool:
        pose = self._reckoning.track.at(observations.stamp)
        stamp, previous = self._last_used.get(observations.kind, (-math.inf, pose))
        standing = np.abs(se2.between(previous, pose)).max() < STANDING
        if standing and 0 <= observations.stamp - stamp < STANDING_PERIOD_S:
            return True
        self._last_used[observations.kind] = observations.stamp, pose
        return False

    def _revised_path(self) -> Path:
        if self._ekf.window.stamps:
            self._path.revise(self._ekf.window.milestones(), self._ekf.window.recent())
        return self._path
