"""Fuse the motion that cameras and lasers see with dead reckoning, and admit wheel slip."""

import bisect
from collections import Counter
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.calibration import NON_PLANAR, PARAMETERS
from salient_slam.core.geometry import se2
from salient_slam.core.records import CameraEvidence, Motion
from salient_slam.estimation.calibration.dead_reckoning import DeadReckoningModel
from salient_slam.estimation.calibration.sensors import SensorCalibrations
from salient_slam.estimation.filter.gaussian import Block, Gaussian, Innovation, stack
from salient_slam.estimation.filter.pose_window import Clone, PoseWindow
from salient_slam.estimation.landmarks.joint_compatibility import gate
from salient_slam.estimation.motion import motion_model
from salient_slam.estimation.motion.arbitration import Arbiter, Testimony
from salient_slam.estimation.motion.dead_reckoning import Step
from salient_slam.estimation.motion.relative_motion import DEAD_RECKONING, RelativeMotion

# How fast slipping or dragged wheels throw the pose off: ahead, sideways and in heading.
SLIP_SIGMAS_PER_S = np.array([0.3, 0.15, 0.5])
MAX_SLIP_S = 0.5
# The share of that which is left in heading when the heading is the gyro's.
GYRO_SLIP_SHARE = 0.02
# Slips closer together than this are counted as one.
ONE_SLIP_S = 0.3
# A sensor's errors have heavy tails: this often they are this many times their sigma. A slip
# begins less often than that, but one that has begun probably goes on.
POOR_SHARE, POOR_SIGMAS = 0.05, 3.0
SLIP_ODDS, LASTING_SLIP_ODDS = 0.005, 0.5


class MotionFusion:
    """Compares each seen motion with dead reckoning, and lets the `Arbiter` settle conflicts."""

    def __init__(
        self,
        state: Gaussian,
        window: PoseWindow,
        model: DeadReckoningModel,
        sensors: SensorCalibrations,
        counts: Counter[str],
    ) -> None:
        self._state, self._window, self._model, self._sensors = state, window, model, sensors
        self._counts = counts
        self.arbiter = Arbiter()
        self._slips: list[tuple[float, float, Array]] = []  # start, end and covariance
        self._slip_ends: list[float] = []

    @property
    def last_slip(self) -> float:
        return self._slip_ends[-1] if self._slip_ends else -np.inf

    def dead_reckoned(self, start: float, end: float) -> RelativeMotion:
        """The calibrated motion of wheels and gyro, widened where they slipped."""
        step, jacobian, noise = self._model.advance(np.zeros(3), start, end)
        for began, _, slip in self._slips[bisect.bisect_right(self._slip_ends, start) :]:
            if began >= end:
                break
            noise = noise + slip
        mean = self._model.mean
        return RelativeMotion(
            DEAD_RECKONING, start, end, step, noise, DEAD_RECKONING, mean, jacobian[:, 3:]
        )

    def slip_noise(self, start: float, end: float) -> Array:
        """The covariance that a slip would add to a step. The whole step may be false."""
        step = self._model.raw.step(max(start, end - MAX_SLIP_S), end)
        # Old logs have stamps that say little of how long a step took.
        duration_s = min(max(end - start, float(np.linalg.norm(step.motion))), MAX_SLIP_S)
        sigmas, doubted = SLIP_SIGMAS_PER_S * duration_s, step.motion / 2
        if step.totals.gyro_s + step.totals.still_s > 0.5 * min(end - start, MAX_SLIP_S):
            sigmas[2], doubted[2] = GYRO_SLIP_SHARE * sigmas[2], 0
        return np.diag(sigmas**2) + np.outer(doubted, doubted)

    def admit_slip(self, start: float, end: float, noise: Array) -> None:
        """Loosen the dead reckoning between two stamps, but not where that has been done."""
        last_end = self.last_slip
        self._counts["wheel_slips"] += start > last_end + ONE_SLIP_S
        start = min(last_end if start < last_end < end else start, end - 1e-3)
        self._window.disturb(start, end, noise)
        index = bisect.bisect_right(self._slip_ends, end)
        self._slips.insert(index, (start, end, noise))
        self._slip_ends.insert(index, end)

    def observe(self, motion: Motion) -> RelativeMotion:
        """Fuse a seen motion, unless it is outvoted."""
        if motion.mount is not None:
            raw = motion.start, motion.stamp, float(motion.step[2]), self._model.raw.wheels.track
            self._sensors.check_clock(motion.mount.frame, *raw)
        first, last = (self._window.clone(motion.mount, t) for t in (motion.start, motion.stamp))
        seen = self._of_base(motion, first, last)
        if (inflation := self._reconcile(motion, seen)) is None:
            self._counts["motions_refused"] += 1
            return replace(seen, is_accepted=False)
        motion = replace(motion, covariance=inflation * motion.covariance)
        seen = replace(seen, covariance=inflation * seen.covariance)
        innovation = self._innovation(motion, first, last)
        # Another sensor of the same moments may have moved the poses since dead reckoning.
        if (excess := self._state.nis(innovation) / gate(3)) > 1:
            covariance = self._state.innovation_covariance(innovation)
            innovation = replace(innovation, noise=innovation.noise + (excess - 1) * covariance)
        if motion.camera is not None and motion.mount is not None:
            block = self._sensors.block(motion.mount.frame)[NON_PLANAR]
            innovation = stack([innovation, self._self_calibration(motion.camera, block)])
        self._state.update(innovation, heading=last.block[2])
        if shared_m := self._sensors.take_shared_x_error():
            self._model.move_centre(shared_m)
            self._window.shift_bases(shared_m)
        return seen

    def _reconcile(self, motion: Motion, seen: RelativeMotion) -> float | None:
        """The factor on the motion's covariance with which to fuse it; None if it is outvoted."""
        step = self._model.raw.step(seen.start, seen.end)
        expected, jacobian, noise = self._model.advance_by(np.zeros(3), step)
        difference = seen.step - expected
        difference[2] = se2.wrap(difference[2])
        columns, jacobian = self._model.block, jacobian[:, 3:]
        if motion.mount is not None:
            columns = np.concatenate([columns, self._sensors.block(motion.mount.frame)])
            jacobian = np.hstack([jacobian, -seen.jacobian])
        noise = noise + seen.covariance + seen.jitter.T @ seen.jitter
        covariance = jacobian @ self._state.marginal(columns) @ jacobian.T + noise
        testimony = Testimony(
            _frame_of(motion), seen.start, seen.end, difference, covariance, motion.is_conclusive
        )
        self.arbiter.note(testimony)
        slip = self.slip_noise(seen.start, seen.end)
        is_lasting = seen.start < self.last_slip + ONE_SLIP_S
        hypotheses = (
            covariance,
            covariance + (POOR_SIGMAS**2 - 1) * seen.covariance,
            covariance + slip,
        )
        odds = 1, POOR_SHARE, LASTING_SLIP_ODDS if is_lasting else SLIP_ODDS
        distances, shares = _weigh(difference, np.array(hypotheses), np.array(odds))
        if shares[2] < 0.5 and distances[1] < gate(3):
            if motion.is_conclusive:
                components = self._model.noise.components(step)
                self._model.noise.learn(components, difference, covariance, np.eye(3))
            return float(POOR_SIGMAS ** (2 * shares[1] / (1 - shares[2])))
        if (error := self._overruled(testimony, step, seen.step[2])) is None:
            return None
        if not is_lasting:  # A stall says nothing about the wheels' ordinary noise.
            components = self._model.noise.components(step)
            self._model.noise.learn(components, difference, covariance, np.eye(3))
        self.admit_slip(seen.start, seen.end, error)
        return 1.0

    def _overruled(self, dissent: Testimony, step: Step, seen_turn: float) -> Array | None:
        """The covariance of dead reckoning's error, if the dissenting sensor is right."""
        slip, turn_variance = self.slip_noise(dissent.start, dissent.end), dissent.covariance[2, 2]
        has_gyro = step.totals.gyro_s + step.totals.still_s > 0
        gyro_objects = has_gyro and dissent.difference[2] ** 2 > gate(1) * (
            turn_variance + slip[2, 2]
        )
        if gyro_objects:
            slip[2, 2] += dissent.difference[2] ** 2
            turn, variance = self._model.wheel_turn(step)
            off_wheels = abs(se2.wrap(seen_turn - turn))
            backs_wheels = off_wheels**2 < gate(1) * (variance + turn_variance)
            if (
                backs_wheels
                and dissent.is_conclusive
                and 3 * off_wheels < abs(dissent.difference[2])
            ):
                self._model.raw.gyro.vote(is_right=False)
                gyro_objects = self._model.raw.gyro.is_trusted
        distance = dissent.difference @ np.linalg.solve(
            dissent.covariance + slip, dissent.difference
        )
        return (
            slip if distance < gate(3) and self.arbiter.overrules(dissent, gyro_objects) else None
        )

    def _observer_step(self, motion: Motion) -> tuple[Pose, Array]:
        """The step by the current intrinsics and tilt, and its Jacobian by the sensor's errors."""
        jacobian = np.zeros((3, len(PARAMETERS)))
        if motion.camera is None or motion.mount is None:
            return motion.step, jacobian
        errors = self._state.mean[self._sensors.block(motion.mount.frame)[NON_PLANAR]]
        jacobian[:, NON_PLANAR] = motion.camera.jacobian
        return motion.step + motion.camera.jacobian @ (errors - motion.camera.assumed), jacobian

    def _of_base(self, motion: Motion, first: Clone, last: Clone) -> RelativeMotion:
        step, jacobian = self._observer_step(motion)
        if motion.mount is None:
            zero = np.zeros(len(PARAMETERS))
            ends = motion.source, first.stamp, last.stamp
            return RelativeMotion(*ends, step, motion.covariance, "", zero, jacobian)
        frame = motion.mount.frame
        (before, before_by_errors), (after, after_by_errors) = (
            self._sensors.observer(frame, clone.velocity, clone.sensor_stamp - clone.stamp)
            for clone in (first, last)
        )
        step, by_before, by_step, by_after = conjugated(before, step, after)
        jacobian = by_step @ jacobian
        if self._model.raw.last_wheels is not None:
            jacobian += by_before @ before_by_errors + by_after @ after_by_errors
        jitter = np.array([by_before @ first.velocity, by_after @ last.velocity])
        return RelativeMotion(
            motion.source,
            first.stamp,
            last.stamp,
            step,
            by_step @ motion.covariance @ by_step.T,
            frame,
            self._state.mean[self._sensors.block(frame)],
            jacobian,
            jitter * self._sensors.settings.stamp_jitter_s,
        )

    def _innovation(self, motion: Motion, first: Clone, last: Clone) -> Innovation:
        step, by_errors = self._observer_step(motion)
        columns = np.concatenate([first.block, last.block])
        expected, jacobian = motion_model.relative_motion(*self._state.mean[columns].reshape(2, 3))
        if motion.camera is not None and motion.mount is not None:
            columns = np.concatenate([columns, self._sensors.block(motion.mount.frame)])
            jacobian = np.hstack([jacobian, -by_errors])
        residual = step - expected
        residual[2] = se2.wrap(residual[2])
        return Innovation(residual, columns, jacobian, motion.covariance)

    def _self_calibration(self, evidence: CameraEvidence, block: Block) -> Innovation:
        root = evidence.root_information
        residual = evidence.residual - root @ (self._state.mean[block] - evidence.assumed)
        innovation = Innovation(residual, block, root, np.eye(len(residual)))
        excess = max(self._state.nis(innovation) / len(residual), 1)
        return replace(innovation, noise=excess * innovation.noise)


def _weigh(difference: Array, covariances: Array, odds: Array) -> tuple[Array, Array]:
    """Under each of some Gaussians: the squared Mahalanobis distance, and the posterior."""
    distances = np.linalg.inv(covariances) @ difference @ difference
    logs = np.log(odds) - (distances + np.linalg.slogdet(covariances)[1]) / 2
    shares = np.exp(logs - logs.max())
    return distances, shares / shares.sum()


def _frame_of(motion: Motion) -> str:
    return motion.mount.frame if motion.mount else motion.source


def conjugated(before: Pose, step: Pose, after: Pose) -> tuple[Pose, Array, Array, Array]:
    """The base's step from an observer's, given `base_from_observer` at both ends.

    Also its Jacobians by the three arguments.
    """
    partway, back = se2.compose(before, step), se2.inverse(after)
    by_before, by_step = se2.compose_jacobians(before, step)
    by_partway, by_back = se2.compose_jacobians(partway, back)
    by_after = by_back @ motion_model.relative_motion(after, np.zeros(3))[1][:, :3]
    return se2.compose(partway, back), by_partway @ by_before, by_partway @ by_step, by_after
