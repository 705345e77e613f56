"""The errors of every sensor's description as filter state, one vector for each frame."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.calibration import (
    DISPARITY,
    FOCAL,
    PARAMETERS,
    PITCH,
    ROLL,
    TIME_OFFSET,
    YAW,
    SensorCalibration,
    X,
    Y,
)
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Mount
from salient_slam.core.schema import setting
from salient_slam.core.timing.time_offset import TimeOffsetSearch
from salient_slam.estimation.calibration.dead_reckoning import KNOWN_SHARE
from salient_slam.estimation.filter import roles
from salient_slam.estimation.filter.gaussian import Block, Gaussian, Innovation
from salient_slam.estimation.landmarks.joint_compatibility import gate

# What each sensor can reveal besides its planar pose and its time offset. A ceiling camera's
# focal length cannot be told from the ceiling's height.
_NON_PLANAR = {
    "stereo": (ROLL, PITCH, FOCAL, DISPARITY),
    "depth": (ROLL, PITCH, FOCAL),
    "forward": (ROLL, PITCH),
    "ceiling": (ROLL, PITCH),
}
# After this far a calibration is as uncertain as at the start. That also lets the filter forget
# the linearisation errors of its first seconds.
MEMORY_M = 20_000.0
# The filter's linear model of a time offset holds within this. Further off, it starts again
# from what the search has found.
LINEAR_OFFSET_S = 0.08
RESTART_SIGMA_S = 0.03
RULED_OUT_SIGMAS = 2.5
# A description is usually either a rough guess or, from a calibration, right to this share of
# the prior's sigmas. The second is accepted at this log Bayes factor.
EXACT_SHARE, EXACT_EVIDENCE = 0.002, 14.0
# Of a mount that is only assumed. The set-up check has found its rotation to within this.
ASSUMED_POSITION_SIGMA_M, ASSUMED_ANGLE_SIGMA_DEG = 0.15, 4.0
_ROLES = [roles.LENGTH] * 2 + [roles.PLAIN] * (len(PARAMETERS) - 2)


@dataclass(frozen=True)
class SelfCalibrationSettings:
    """How far TF, stamps and CameraInfo may be off. A sigma of 0 takes that part as exact."""

    position_sigma_m: float = setting(0.015, "Of a sensor's position in the plane.", 0.0, 1.0)
    angle_sigma_deg: float = setting(2.0, "Of its roll, pitch and yaw.", 0.0, 20.0)
    time_offset_sigma_s: float = setting(
        0.08, "Of its stamps against the odometry's. Offsets of up to 1 s are found.", 0.0, 0.5
    )
    focal_sigma: float = setting(
        0.015, "Of a stereo or depth camera's focal length, as a share.", 0.0, 0.2
    )
    disparity_sigma_px: float = setting(0.5, "Of a stereo pair's disparities.", 0.0, 10.0)
    stamp_jitter_s: float = setting(0.003, "The random error of each single stamp.", 0.0, 0.1)
    depth_scale_sigma: float = setting(
        0.01, "Of a depth camera's ranges, as a share. No drive reveals it.", 0.0, 0.2
    )
    baseline_sigma: float = setting(0.005, "Of a stereo pair's baseline, likewise.", 0.0, 0.2)
    laser_scale_sigma: float = setting(0.001, "Of a laser's ranges, likewise.", 0.0, 0.2)

    def sigmas(self, sensor: str, is_assumed: bool = False) -> Array:
        position, degrees = self.position_sigma_m, self.angle_sigma_deg
        if is_assumed:
            position = position and max(position, ASSUMED_POSITION_SIGMA_M)
            degrees = degrees and max(degrees, ASSUMED_ANGLE_SIGMA_DEG)
        angle = np.radians(degrees)
        planar = [position] * 2 + [angle, self.time_offset_sigma_s]
        sigmas = np.array([*planar, angle, angle, self.focal_sigma, self.disparity_sigma_px])
        return np.asarray(sigmas * _mask(X, Y, YAW, TIME_OFFSET, *_NON_PLANAR.get(sensor, ())))


@dataclass(eq=False)
class _Entry:
    sensor: str
    described: Mount
    block: Block
    prior_mean: Array
    prior_sigmas: Array
    withheld: Array
    """The prior sigmas of the errors that are taken as zero for now."""
    is_exact: bool = False
    search: TimeOffsetSearch = field(default_factory=TimeOffsetSearch)


class SensorCalibrations:
    """A sensor enters the state when it is first heard. Motion that does not reveal a parameter
    gives it a zero Jacobian, so it holds still."""

    def __init__(
        self,
        state: Gaussian,
        settings: SelfCalibrationSettings,
        known: Sequence[SensorCalibration] = (),
        saved: Sequence[SensorCalibration] = (),
    ) -> None:
        self._state, self.settings = state, settings
        self._known = {one.frame: one for one in known}
        self._saved = {one.frame: one for one in saved}
        self._entries: dict[str, _Entry] = {}

    def register(self, sensor: str, mount: Mount) -> None:
        """Note a sensor's described mount, which may move."""
        entry = self._entries.get(mount.frame)
        if entry is not None:
            entry.described = mount
            # The left camera of a pair may be heard as a forward camera first.
            if entry.sensor == "forward" and sensor in ("stereo", "depth"):
                self._release_withheld()
                added = self.settings.sigmas(sensor) * (entry.prior_sigmas == 0)
                self._state.disturb(entry.block, np.diag(added**2))
                entry.sensor, entry.prior_sigmas = sensor, entry.prior_sigmas + added
            return
        mean, sigmas = np.zeros(len(PARAMETERS)), self.settings.sigmas(sensor, mount.is_assumed)
        if known := self._known.get(mount.frame):
            mean = _errors_against(known, mount)
            is_open = np.isin(PARAMETERS, known.unrevealed)
            sigmas = np.where(is_open, sigmas, KNOWN_SHARE * self.settings.sigmas(sensor))
        elif (saved := self._saved.get(mount.frame)) and np.allclose(
            saved.described.base_from_sensor, mount.base_from_sensor, atol=1e-6
        ):  # Only a first guess: another robot may have the same description.
            mean = saved.errors * (sigmas > 0)
        self._release_withheld()
        # With bearings alone, a camera's yaw trades against the depths of what lies ahead, and
        # the filter's linear model runs away with both. So its place waits for a second sensor.
        is_alone = sensor == "forward" and not self._entries and not mount.is_assumed
        withheld = sigmas * _mask(X, Y, YAW) * is_alone
        block = self._state.add(mean, np.diag((sigmas - withheld) ** 2), _ROLES)
        self._entries[mount.frame] = _Entry(sensor, mount, block, mean, sigmas - withheld, withheld)

    def block(self, frame: str) -> Block:
        return self._entries[frame].block

    def prior(self, frame: str) -> tuple[Array, Array]:
        entry = self._entries[frame]
        return entry.prior_mean, np.diag(entry.prior_sigmas**2)

    def is_exact(self, frame: str) -> bool:
        """Whether its description has proved right; see `exact_descriptions`."""
        entry = self._entries[frame]
        return entry.is_exact or not entry.prior_sigmas[X]

    def late_s(self, mount: Mount | None) -> float:
        entry = self._entries.get(mount.frame) if mount else None
        return float(self._state.mean[entry.block[TIME_OFFSET]]) if entry else 0.0

    def of(self, mount: Mount) -> SensorCalibration:
        """The current estimate; all zero for a sensor that has not been heard."""
        if mount.frame not in self._entries:
            return SensorCalibration("", mount)
        return self._estimate(self._entries[mount.frame])

    def all(self) -> list[SensorCalibration]:
        return [self._estimate(self._entries[frame]) for frame in sorted(self._entries)]

    @property
    def scale_sigma(self) -> float:
        """Of the size of the whole map, by the best sensor of ranges; zero if there is none."""
        given = self.settings
        sigmas = {
            "laser": given.laser_scale_sigma,
            "stereo": given.baseline_sigma,
            "depth": given.depth_scale_sigma,
        }
        heard = (entry.sensor for entry in self._entries.values())
        return min((sigmas[sensor] for sensor in heard if sensor in sigmas), default=0.0)

    @property
    def longest_delay_s(self) -> float:
        return max([0.0, *(self.late_s(entry.described) for entry in self._entries.values())])

    def observer(self, frame: str, velocity: Pose, assumed_late_s: float) -> tuple[Pose, Array]:
        """`base_from_observer` of a measurement, and its Jacobian by the sensor's errors.

        The base is taken at the stamp less `assumed_late_s`, where it has this velocity.
        """
        entry = self._entries[frame]
        position = entry.described.base_from_sensor[:2, 3]
        return observer_offset(self._state.mean[entry.block], position, velocity, assumed_late_s)

    def take_shared_x_error(self) -> float:
        """An error along x that all sensors share and their priors rule out is removed, and given.

        Motion cannot tell it from a base that turns about a point off its origin.
        """
        entries, mean = self._entries.values(), self._state.mean
        errors = [mean.item(entry.block[X]) - entry.prior_mean.item(X) for entry in entries]
        shared = max(min(errors, default=0), 0) + min(max(errors, default=0), 0)
        sigmas = [self.settings.position_sigma_m, *(entry.prior_sigmas[X] for entry in entries)]
        if abs(shared) <= RULED_OUT_SIGMAS * max(sigmas):
            return 0.0
        for entry, error in zip(entries, errors, strict=True):
            remaining = entry.prior_mean[X] + error - shared
            self._state.reinitialise(entry.block[X], remaining, entry.prior_sigmas[X] ** 2)
        return shared

    def drift(self, driven_m: float) -> None:
        for entry in self._entries.values():
            variances = entry.prior_sigmas**2 * driven_m / MEMORY_M
            self._state.covariance[entry.block, entry.block] += variances

    def exact_descriptions(self) -> list[Innovation]:
        """Narrow the prior of each sensor whose errors have all proved to be next to nothing.

        Its angles and its clock then vouch for what the motion reveals poorly: the position of a
        ceiling camera, which is all that gives its map a scale, and a stereo pair's intrinsics.
        A clock that is surely off is left out, since it says nothing against the mount.
        """
        found = []
        for entry in self._entries.values():
            is_free, clock = entry.prior_sigmas > 0, entry.block[TIME_OFFSET]
            late_s, variance = self._state.mean[clock], self._state.covariance[clock, clock]
            is_free[TIME_OFFSET] &= late_s**2 <= gate(1) * variance
            block = entry.block[is_free]
            is_open = entry.described.is_assumed or entry.withheld.any()
            if entry.is_exact or is_open or not len(block):
                continue
            sigmas, errors = self.settings.sigmas(entry.sensor)[is_free], self._state.mean[block]
            noise = np.diag((EXACT_SHARE * sigmas) ** 2)
            covariance = self._state.marginal(block) + noise
            nis = errors @ np.linalg.solve(covariance, errors)
            # The Savage-Dickey ratio: the posterior density at zero over the prior's.
            evidence = np.log(sigmas).sum() - (np.linalg.slogdet(covariance)[1] + nis) / 2
            needed = EXACT_EVIDENCE * len(block) / np.count_nonzero(entry.prior_sigmas)
            if evidence > needed and nis < gate(len(block)):
                entry.is_exact, entry.prior_mean = True, entry.prior_mean * ~is_free
                entry.prior_sigmas = entry.prior_sigmas.copy()
                entry.prior_sigmas[is_free] = EXACT_SHARE * sigmas
                found.append(Innovation(-errors, block, np.eye(len(block)), noise))
        return found

    def check_clock(self, frame: str, start: float, end: float, turn: float, wheels: Track) -> None:
        """Look for a time offset beyond the filter's reach, given a turn between raw stamps."""
        entry = self._entries[frame]
        if not entry.prior_sigmas[TIME_OFFSET]:
            return
        entry.search.add(start, end, turn, wheels)
        late_s = self.late_s(entry.described)
        better = entry.search.better_than(late_s)
        if better is not None and abs(better - late_s) > LINEAR_OFFSET_S:
            self._state.reinitialise(entry.block[TIME_OFFSET], better, RESTART_SIGMA_S**2)
            entry.prior_mean[TIME_OFFSET] = better

    def _release_withheld(self) -> None:
        for entry in self._entries.values():
            self._state.disturb(entry.block, np.diag(entry.withheld**2))
            entry.prior_sigmas = entry.prior_sigmas + entry.withheld
            entry.withheld = np.zeros(len(PARAMETERS))

    def _estimate(self, entry: _Entry) -> SensorCalibration:
        variances = np.maximum(self._state.covariance[entry.block, entry.block], 0)
        sigmas = np.sqrt(variances) + entry.withheld
        errors = self._state.mean[entry.block]
        prior = self.settings.sigmas(entry.sensor, entry.described.is_assumed)
        return SensorCalibration(entry.sensor, entry.described, errors, sigmas, prior)


def observer_offset(
    errors: Array, position: Array, velocity: Pose, assumed_late_s: float
) -> tuple[Pose, Array]:
    """See `SensorCalibrations.observer`. `position` is the sensor's, as described."""
    x, y = se2.rotation(errors[YAW]) @ position
    offset = errors[: YAW + 1] + np.array([position[0] - x, position[1] - y, 0])
    jacobian = np.eye(3, len(PARAMETERS))
    jacobian[:2, YAW] = y, -x
    jacobian[:, TIME_OFFSET] = -velocity
    return offset - velocity * (errors[TIME_OFFSET] - assumed_late_s), jacobian


def _mask(*indices: int) -> Array:
    return np.array([index in indices for index in range(len(PARAMETERS))])


def _errors_against(known: SensorCalibration, described: Mount) -> Array:
    """The errors that put a sensor, however it is described now, where it was found to be."""
    true, told = known.base_from_sensor, described.base_from_sensor
    turn = true[:3, :3] @ told[:3, :3].T
    errors = known.errors.copy()
    errors[[X, Y]] = (true - told)[:2, 3]
    errors[YAW] = yaw = np.arctan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
    tilt = Rotation.from_rotvec([0, 0, -yaw]) * Rotation.from_matrix(turn)
    errors[[ROLL, PITCH]] = tilt.as_rotvec()[:2]
    return errors
