"""The estimation stage: takes motion and observations in any order, and gives the pose."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose, Rows
from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.closures import ClosureReport
from salient_slam.core.maps.timeline import Votes
from salient_slam.core.observations.regions import EXPECTED_REGION_ROW
from salient_slam.core.records import Imu, Motion, Observations, Odometry, PlaceMatch, PoseEstimate
from salient_slam.core.timing.stamps import JUMP_S, StampGate, Verdict
from salient_slam.core.verdict import Audit, doubts_about_path
from salient_slam.estimation.audit import audit
from salient_slam.estimation.calibration import storage
from salient_slam.estimation.calibration.priors import Priors
from salient_slam.estimation.calibration.sensors import SelfCalibrationSettings
from salient_slam.estimation.filter.ekf import STANDING, Ekf, FilterSettings
from salient_slam.estimation.graph import solver
from salient_slam.estimation.landmarks.kinds import FRAME_MODELS
from salient_slam.estimation.landmarks.kinds.corner import expected_corners
from salient_slam.estimation.landmarks.kinds.region_search import expected_regions
from salient_slam.estimation.loop_closure.back_end import BackEnd
from salient_slam.estimation.loop_closure.landmark_loops import LandmarkLoops
from salient_slam.estimation.loop_closure.scan_loops import SCAN, ScanLoops
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning, OdometrySettings
from salient_slam.estimation.motion.gyro import ImuSettings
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
_SENSORS = {"corner": "forward", "wall": "laser", SCAN: "laser"}
SLIP_SHOWN_S = 1.5
SAVED_DOUBTS = "doubts"
"""The array of the saved part that holds the verdict on its path. A map may lack it."""


class Estimator:
    """Schedules measurements for the filter and its back end."""

    def __init__(
        self,
        odometry: OdometrySettings,
        settings: FilterSettings,
        saved: Part | None = None,
        localize: bool = False,
        optimiser: solver.Solver | None = None,
        *,
        imu: ImuSettings | None = None,
        self_calibration: SelfCalibrationSettings | None = None,
        known: Sequence[SensorCalibration] = (),
        known_wheels: Mapping[str, float] | None = None,
    ) -> None:
        """With a `saved` map the pose is unknown at first. `localize` leaves that map as it is.

        `known` and `known_wheels` are an earlier calibration to start from.
        """
        priors = Priors(
            odometry,
            imu or ImuSettings(),
            self_calibration or SelfCalibrationSettings(),
            known,
            known_wheels or {},
        )
        self._begin = partial(self._build, priors, settings, saved, localize, optimiser)
        self._begin()

    def _build(
        self,
        priors: Priors,
        settings: FilterSettings,
        saved: Part | None,
        localize: bool,
        optimiser: solver.Solver | None,
    ) -> None:
        self._settings, self._imu = settings, priors.imu
        self._gate = StampGate()
        self._reckoning = DeadReckoning()
        try:
            priors = replace(priors, saved=storage.unpack_sensors(saved))
            self._ekf = Ekf(self._reckoning, priors, settings, is_frozen=localize)
            self._back_end = BackEnd(
                self._ekf, self._reckoning, saved, settings.close_loops, optimiser
            )
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise InputError(
                f"the saved landmarks and path do not fit together ({error!r})"
            ) from error
        self._landmarks, self._scans = LandmarkLoops(self._back_end), ScanLoops(self._back_end)
        self._saved, self._placement = saved, self._back_end.placement
        self._votes: Counter[tuple[str, bool]] = Counter()
        self._waiting: list[Motion | Observations] = []
        self._unanswered_since = math.inf
        self._calibrated_at = -math.inf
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
            self._votes["wheels", not self._ekf.slips_since(odometry.stamp - SLIP_SHOWN_S)] += 1
            self._catch_up()

    def add_imu(self, imu: Imu) -> None:
        if self._imu.enabled:
            self._reckoning.add_imu(imu)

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
        if motion.mount is not None:
            self._ekf.sensors.register(motion.source, motion.mount)
        self._waiting.append(motion)
        start, end = self._span(motion)
        self._unanswered_since = min(self._unanswered_since, max(start, self._reckoning.stamp))
        if end - self._unanswered_since > WHEEL_TIMEOUT_S or not self._reckoning.by_wheels:
            for seen in sorted(self._waiting, key=self._span):
                if isinstance(seen, Motion):
                    self._reckoning.add_seen(*self._span(seen), seen.step)
        self._catch_up()

    def add_observations(self, observations: Observations) -> None:
        if observations.kind not in (*FRAME_MODELS, SCAN):
            raise InputError(
                f"unknown kind of landmark '{observations.kind}'; known: {', '.join(FRAME_MODELS)}"
            )
        if len(observations.rows):
            self._ekf.sensors.register(_sensor_of(observations), observations.mount)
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
            self._back_end.finish()

    def save(self) -> Part:
        if self._saved is not None and (self._ekf.is_frozen or not self._placement.is_placed):
            return self._saved
        calibration = storage.pack_calibration(self._ekf.sensors.all(), self.calibration())
        part = self._back_end.save() | calibration
        if self._ekf.window.stamps:
            part[SAVED_DOUBTS] = np.array(doubts_about_path(self.audit()), str)
        return part

    @property
    def localised(self) -> bool:
        return self._placement.localised

    def estimate(self) -> PoseEstimate | None:
        """The pose at the newest odometry; None before the first, and while not localised."""
        if not self._ekf.window.stamps or not self.localised:
            return None
        stamp, wheels = self._reckoning.stamp, self._reckoning.last_wheels
        pose, covariance = self._ekf.window.predict(stamp)
        raw = wheels.odom_from_base if wheels else self._reckoning.track.poses[-1].copy()
        covariance = self._back_end.uncertainty.published(pose, covariance)
        return PoseEstimate(stamp, pose, covariance, raw)

    def landmarks(self) -> Rows:
        rows, placement = self._ekf.map.rows(), self._placement
        return rows if placement.is_placed else rows[rows["id"] < placement.first_own_id]

    def closures(self) -> list[ClosureReport]:
        return self._back_end.closures() if self._placement.is_placed else []

    def audit(self) -> Audit:
        return audit(self._back_end)

    def expected_corners(self) -> Rows:
        """What the loop closer should search for."""
        estimate = self.estimate()
        nearby = [] if estimate is None else self._ekf.map.near("corner", estimate.map_from_base)
        return expected_corners(nearby, estimate)

    def expected_regions(self) -> tuple[float, Rows]:
        """What the stereo or depth camera should search for, and the stamp at which it holds."""
        cameras = [one for one in self._ekf.sensors.all() if one.sensor in ("stereo", "depth")]
        if not (cameras and self._ekf.window.stamps and self.localised):
            return 0.0, np.empty(0, EXPECTED_REGION_ROW)
        stamp, axis = self._reckoning.stamp, cameras[0].base_from_sensor[:2, 2]
        pose, covariance = self._ekf.window.predict(stamp)
        nearby, facing = self._ekf.map.near("region", pose), math.atan2(axis[1], axis[0])
        return stamp, expected_regions(nearby, stamp, pose, covariance, facing)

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
        """What has been learnt about the wheels and the gyro; empty without them."""
        return self._ekf.model.figures()

    def sensors(self) -> list[SensorCalibration]:
        """The calibration of each sensor that has been heard."""
        imu = self._ekf.model.imu_calibration()
        return self._ekf.sensors.all() + ([imu] if imu else [])

    @property
    def uses_visual_odometry(self) -> bool:
        """Whether there is motion although the wheels have never been heard."""
        return self._reckoning.last_wheels is None and not self._reckoning.by_wheels

    @property
    def coasted_m(self) -> float:
        """The distance driven since anything but its wheels last told of the pose."""
        return self._reckoning.driven_m(self._ekf.last_fix) if self._reckoning.by_wheels else 0.0

    @property
    def votes(self) -> Votes:
        """Measurements by sensor, and by whether they were used. Slipping wheels are not."""
        return self._votes.copy()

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
            self._placement.start(float(raw.stamps[0]), raw.poses[0])
            self._back_end.drive(window.stamps[0])
        if window.stamps and self._given_pose:
            window.at(now)
            self._back_end.set_pose(*self._given_pose)
            self._given_pose = None
        # Motion goes first, so that landmarks of the same frame meet the better prediction.
        self._waiting.sort(key=lambda item: (self._span(item)[1], isinstance(item, Observations)))
        while self._waiting and self._span(self._waiting[0])[1] <= now:
            self._apply(self._waiting.pop(0))
        if len(self._waiting) > MAX_WAITING:
            self._waiting.pop()  # the one furthest ahead, which a wild stamp would be
            self._ekf.counts["measurements_without_odometry"] += 1
        if window.stamps and now - window.stamps[-1] > MAX_STEP_S:
            window.at(now)
        if window.stamps and now - self._calibrated_at > MAX_STEP_S:
            self._ekf.calibrate(now)
            self._calibrated_at = now
        if (expired := window.expired(self._oldest_usable)) >= RELEASE_BATCH:
            self._back_end.path()
            window.release(expired)
            self._back_end.drive(window.stamps[0])

    @property
    def _oldest_usable(self) -> float:
        delay_s = self._settings.max_delay_s + self._ekf.sensors.longest_delay_s
        return self._reckoning.stamp - delay_s

    def _span(self, item: Motion | Observations) -> tuple[float, float]:
        """When a measurement began and ended, on the odometry's clock."""
        late_s = self._ekf.sensors.late_s(item.mount)
        return _start_of(item) - late_s, item.stamp - late_s

    def _apply(self, item: Motion | Observations) -> None:
        start, end = self._span(item)
        if not self._ekf.window.reaches(item.mount, _start_of(item)):
            # Otherwise the filter has just been restarted, which is no fault of the sensor's.
            self._ekf.counts["measurements_too_late"] += start < self._oldest_usable
        elif isinstance(item, Motion):
            step = self._ekf.observe_motion(item)
            self._votes[item.source, step.is_accepted] += 1
            self._back_end.add_motion(step)
            self._scans.note_motion(item)
        elif item.kind == SCAN:
            self._scans.add(item)
        elif not self._is_repeat(item, end):
            is_matched = self._landmarks.add(self._ekf.corrected(item))
            self._votes[self._ekf.sensors.of(item.mount).sensor, True] += is_matched
        self._back_end.solve_if_due(end)

    def _is_repeat(self, observations: Observations, stamp: float) -> bool:
        pose = self._reckoning.track.at(stamp)
        used_at, previous = self._last_used.get(observations.kind, (-math.inf, pose))
        standing = np.abs(se2.between(previous, pose)).max() < STANDING
        if (
            standing
            and 0 <= stamp - used_at < STANDING_PERIOD_S
            and not self._ekf.slips_since(used_at)
        ):
            return True
        self._last_used[observations.kind] = stamp, pose
        return False


def _start_of(item: Motion | Observations) -> float:
    return item.start if isinstance(item, Motion) else item.stamp


def _sensor_of(observations: Observations) -> str:
    if observations.kind == "region":
        return "stereo" if observations.rows["disparity"].any() else "depth"
    return _SENSORS.get(observations.kind, observations.kind)
