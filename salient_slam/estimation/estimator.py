"""The estimation stage: takes motion and observations in any order, and gives the pose."""

import math
from collections import Counter
from functools import partial

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose, Rows
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Motion, Observations, Odometry, PlaceMatch, PoseEstimate
from salient_slam.core.timing.stamps import JUMP_S, StampGate, Verdict
from salient_slam.estimation.filter.ekf import STANDING, Ekf, FilterSettings
from salient_slam.estimation.graph import solver
from salient_slam.estimation.landmarks.kinds import FRAME_MODELS
from salient_slam.estimation.landmarks.kinds.corner import expected_corners
from salient_slam.estimation.loop_closure.back_end import BackEnd
from salient_slam.estimation.loop_closure.landmark_loops import LandmarkLoops
from salient_slam.estimation.loop_closure.scan_loops import SCAN, ScanLoops
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning, OdometrySettings
from salient_slam.estimation.motion.motion_model import CALIBRATION
from salient_slam.estimation.replay import Replay

# Seen motion takes over after this much of it with no word from the wheels. Wheels that merely lag,
# as on an overloaded computer, are waited for.
WHEEL_TIMEOUT_S = 1.0
# Driving further than this without a correction is worth telling the user.
COASTING_M = 2.0
MAX_WAITING = 200
# Nobody points at a map more exactly than this, whatever covariance comes with it.
LEAST_GIVEN_SIGMAS = np.array([0.2, 0.2, 0.1])
RELEASE_BATCH = 3
# The motion model is linearised over steps no longer than this.
MAX_STEP_S = 0.25
# A standing robot repeats one measurement, errors included. Using them all would feign certainty.
STANDING_PERIOD_S = 1.0


class Estimator:
    """Schedules measurements for the filter and its back end."""

    def __init__(
        self,
        odometry: OdometrySettings,
        settings: FilterSettings,
        saved: Part | None = None,
        localize: bool = False,
        optimiser: solver.Solver = solver.solve,
    ) -> None:
        """With a `saved` map the pose is unknown at first. `localize` leaves that map as it is."""
        self._begin = partial(self._build, odometry, settings, saved, localize, optimiser)
        self._begin()

    def _build(
        self,
        odometry: OdometrySettings,
        settings: FilterSettings,
        saved: Part | None,
        localize: bool,
        optimiser: solver.Solver,
    ) -> None:
        self._settings = settings
        self._gate = StampGate()
        self._reckoning = DeadReckoning(odometry)
        self._ekf = Ekf(self._reckoning, odometry, settings, is_frozen=localize)
        try:
            self._back_end = BackEnd(
                self._ekf, self._reckoning, saved, settings.close_loops, optimiser
            )
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise InputError(
                f"the saved landmarks and path do not fit together ({error!r})"
            ) from error
        self._landmarks, self._scans = LandmarkLoops(self._back_end), ScanLoops(self._back_end)
        self._saved = saved if localize else None
        self._waiting: list[Motion | Observations] = []
        self._unanswered_since = math.inf
        self._last_used: dict[str, tuple[float, Pose]] = {}
        self._given_pose: tuple[Pose, Array] | None = None
        self.notes = self._back_end.notes
        """What the user should be told once."""

    def add_odometry(self, odometry: Odometry) -> None:
        """Readings from before the newest add nothing; see `replay_from`."""
        if len(self._reckoning.track) == 1 and odometry.stamp < self._reckoning.stamp - JUMP_S:
            self._begin()  # The very first stamp was wild.
        if self._gate.judge(odometry.stamp) is not Verdict.LEAP:
            if self.is_new(odometry):
                self._unanswered_since = math.inf
            self._reckoning.add_wheels(odometry)
            self._catch_up()

    def replay_from(self, odometry: Odometry) -> Replay | None:
        """If time has jumped back to this reading: what can tell the pose from here on."""
        readings = self._reckoning.readings
        if len(readings) < 2 or odometry.stamp >= readings.stamps[-1] - JUMP_S:
            return None
        return Replay(self.trajectory(), readings, self.estimate(), odometry)

    def is_new(self, odometry: Odometry) -> bool:
        return odometry.stamp > self._reckoning.stamp

    def add_motion(self, motion: Motion) -> None:
        """Motion by camera or laser: a measurement beside the wheels, or their stand-in."""
        if self._gate.judge(motion.stamp) is Verdict.LEAP:
            return
        self._waiting.append(motion)
        motions = [item for item in self._waiting if isinstance(item, Motion)]
        self._unanswered_since = min(
            self._unanswered_since, max(motion.start, self._reckoning.stamp)
        )
        is_silent = motion.stamp - self._unanswered_since > WHEEL_TIMEOUT_S
        if is_silent or not self._reckoning.by_wheels:
            self._waiting = [item for item in self._waiting if not isinstance(item, Motion)]
            for step in motions:
                self._reckoning.add_visual(step)
        self._catch_up()

    def add_observations(self, observations: Observations) -> None:
        if observations.kind not in (*FRAME_MODELS, SCAN):
            raise InputError(
                f"unknown kind of landmark '{observations.kind}'; known: {', '.join(FRAME_MODELS)}"
            )
        if len(observations.rows):
            self._waiting.append(observations)
            self._catch_up()

    def add_place_match(self, match: PlaceMatch) -> None:
        self._landmarks.add_place_match(match)

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        """Put the robot where the user says it is now."""
        if not (np.isfinite(pose).all() and np.isfinite(covariance).all()):
            raise InputError("the initial pose holds NaN or infinity")
        sigmas = np.maximum(np.sqrt(np.abs(covariance.diagonal())), LEAST_GIVEN_SIGMAS)
        self._given_pose = pose, np.diag(sigmas**2)
        self._catch_up()

    def finish(self) -> None:
        """Optimise the whole map once more."""
        if self._ekf.window.stamps:
            self._back_end.optimise()

    def save(self) -> Part:
        return self._back_end.save() if self._saved is None else self._saved

    @property
    def localised(self) -> bool:
        return self._back_end.localised

    def estimate(self) -> PoseEstimate | None:
        """The pose at the newest odometry; None before the first, and while not localised."""
        if not self._ekf.window.stamps or not self.localised:
            return None
        stamp, wheels = self._reckoning.stamp, self._reckoning.last_wheels
        pose, covariance = self._ekf.window.predict(stamp)
        raw = wheels.odom_from_base if wheels else self._reckoning.track.poses[-1].copy()
        return PoseEstimate(stamp, pose, covariance + self._back_end.map_covariance(pose), raw)

    def landmarks(self) -> Rows:
        return self._ekf.map.rows()

    def expected_corners(self) -> Rows:
        """What the loop closer should search for."""
        estimate = self.estimate()
        nearby = [] if estimate is None else self._ekf.map.near("corner", estimate.map_from_base)
        return expected_corners(nearby, estimate)

    def trajectory(self) -> Track:
        """The best estimate of the whole path, at the rate of odometry."""
        return self._back_end.path().whole()

    def take_trajectory_update(self) -> Track:
        """The part of `trajectory` that is new or may have changed since the last call."""
        return self._back_end.path().take_update()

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
        return (
            self._ekf.counts
            + self._back_end.counts
            + Counter(
                landmarks_removed=self._ekf.map.removed,
                odometry_resets=self._reckoning.resets,
                stamp_leaps=self._gate.leaps,
            )
        )

    def _catch_up(self) -> None:
        """Apply all that odometry has reached, and let go of poses too old to be needed."""
        window, raw, now = self._ekf.window, self._reckoning.track, self._reckoning.stamp
        if len(raw) and not window.stamps:
            window.start(float(raw.stamps[0]), raw.poses[0], np.zeros((3, 3)))
            self._back_end.drive(window.stamps[0])
        if window.stamps and self._given_pose:
            window.at(now)
            self._back_end.set_pose(*self._given_pose)
            self._given_pose = None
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
            self._back_end.path()
            window.release(expired)
            self._back_end.drive(window.stamps[0])

    def _apply(self, item: Motion | Observations) -> None:
        start = item.start if isinstance(item, Motion) else item.stamp
        if start < self._ekf.window.stamps[0]:
            # Otherwise the filter has just been restarted, which is no fault of the sensor's.
            is_late = start < self._reckoning.stamp - self._settings.max_delay_s
            self._ekf.counts["measurements_too_late"] += is_late
        elif isinstance(item, Motion):
            self._back_end.add_motion(item)
        elif item.kind == SCAN:
            self._scans.add(item)
        elif not self._is_repeat(item):
            self._landmarks.add(item)
        self._back_end.solve_if_due(item.stamp)

    def _is_repeat(self, observations: Observations) -> bool:
        pose = self._reckoning.track.at(observations.stamp)
        stamp, previous = self._last_used.get(observations.kind, (-math.inf, pose))
        standing = np.abs(se2.between(previous, pose)).max() < STANDING
        if standing and 0 <= observations.stamp - stamp < STANDING_PERIOD_S:
            return True
        self._last_used[observations.kind] = observations.stamp, pose
        return False
