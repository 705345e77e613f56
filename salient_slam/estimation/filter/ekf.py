"""EKF-SLAM: one state for recent poses, wheel calibration and landmarks of every kind."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.records import Motion, Observations
from salient_slam.core.schema import setting
from salient_slam.estimation.filter.gaussian import Block, Gaussian, Innovation, stack
from salient_slam.estimation.filter.pose_window import PoseWindow
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.data_association import (
    Association,
    associate_matches,
    fixed_landmark_innovation,
    is_plausible,
    without_duplicates,
)
from salient_slam.estimation.landmarks.joint_compatibility import gate
from salient_slam.estimation.landmarks.kinds import FRAME_MODELS
from salient_slam.estimation.landmarks.landmark import FrameModel, Landmark, Match
from salient_slam.estimation.landmarks.landmark_map import LandmarkMap
from salient_slam.estimation.motion import motion_model
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning, OdometrySettings

# How fast slipping wheels throw the pose off (ahead, sideways, heading), and for how long.
SLIP_SIGMAS_PER_S = np.array([0.25, 0.08, 0.5])
MAX_SLIP_S = 0.5
STANDING = 1e-3  # m or rad
# A frozen landmark brings the same error to every frame, which must not average away.
FROZEN_INFLATION = 4.0
# A line says less than this about where the robot is, and a point more.
MIN_POSITION_EVIDENCE = 0.3


@dataclass(frozen=True)
class FilterSettings:
    """The landmark filter."""

    max_delay_s: float = setting(
        1.0,
        "A measurement that arrives later than this behind odometry is dropped.",
        0.05,
        10.0,
        live=True,
    )
    probation_sightings: int = setting(
        3, "Consistent sightings before a landmark may correct the pose.", 2, 100
    )
    max_landmarks: int = setting(
        80, "Landmarks kept in the filter; the rest sleep until seen again.", 8, 2000
    )
    close_loops: bool = setting(
        True, "Run the keyframe graph behind the filter, to close loops of any size. Needs GTSAM."
    )


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of one frame."""

    kind: str
    stamp: float
    matches: list[Match]
    """Accepted, and with confirmed landmarks."""
    missed: int
    """Landmarks that should have been seen from here."""
    novelties: int
    longest_unseen: float
    """The earliest stamp at which one of the telling matches had last been seen."""
    correction: float
    """How far the pose moved, in m and rad."""
    position_sigma_m: float
    extrinsics_error: Array


class Ekf:
    """Applies measurements at their own stamps, which `window` must be able to reach."""

    def __init__(
        self,
        reckoning: DeadReckoning,
        odometry: OdometrySettings,
        settings: FilterSettings,
        is_frozen: bool = False,
    ) -> None:
        """A frozen filter only localises: it adds, changes and removes no landmark."""
        self.is_frozen = is_frozen
        self.state = Gaussian()
        self.window = PoseWindow(self.state, reckoning, odometry)
        self.map = LandmarkMap(self.state, settings.max_landmarks, settings.probation_sightings)
        self.counts: Counter[str] = Counter()
        self._reckoning = reckoning
        self._mounts: dict[str, Block] = {}
        self._slips: list[tuple[float, float]] = []  # stamp and duration
        self.last_fix = -np.inf
        """The newest stamp at which anything but the wheels told of the pose."""

    def pose_at(self, stamp: float) -> Pose:
        block = self.window.at(stamp)
        return self.state.mean[block]

    def wheel_motion(self, start: float, end: float) -> tuple[Pose, Array]:
        """The calibrated raw motion between two stamps, and its covariance, slips included."""
        step = self.window.noise.apply(self._reckoning.step(start, end))
        calibration = self.state.mean[self.window.calibration]
        motion, _, noise = motion_model.advance(np.zeros(3), calibration, step)
        for stamp, duration in self._slips:
            if start < stamp and stamp - min(duration, MAX_SLIP_S) < end:
                noise = noise + _slip_noise(np.zeros(3), duration)
        return motion, noise

    def observe_motion(self, motion: Motion) -> bool:
        """Fuse a seen motion, unless it differs from the wheels by more than a slip could."""
        start, end = self.window.at(motion.start), self.window.at(motion.stamp)
        expected, jacobian = motion_model.relative_motion(*self.state.mean[np.array([start, end])])
        residual = motion.step - expected
        residual[2] = se2.wrap(residual[2])
        innovation = Innovation(residual, np.concatenate([start, end]), jacobian, motion.covariance)
        self._judge_wheels(innovation, motion.start, motion.stamp)
        if self.state.nis(innovation) > gate(3):
            # Old logs have stamps that say little of how long a step took.
            duration_s = max(motion.stamp - motion.start, float(np.linalg.norm(expected)))
            slip = _slip_noise(self.state.mean[end], duration_s)
            by_end = innovation.by(end)
            if_slipped = replace(innovation, noise=innovation.noise + by_end @ slip @ by_end.T)
            # Wheels that stand still do not slip: then it was the scene that moved.
            if np.abs(expected).max() < STANDING or self.state.nis(if_slipped) > gate(3):
                self.counts["motions_refused"] += 1
                return False
            self._admit_slip(motion.stamp, duration_s)
        self._update(innovation, motion.stamp)
        return True

    def observe_pose(self, stamp: float, pose: Pose, covariance: Array) -> None:
        """Fuse a pose that was measured in a frozen map."""
        block = self.window.at(stamp)
        residual = pose - self.state.mean[block]
        residual[2] = se2.wrap(residual[2])
        innovation = Innovation(residual, block, np.eye(3), covariance)
        # Widened rather than refused: nothing else would bring a drifted pose back.
        excess = max(self.state.nis(innovation) / gate(3), 1)
        self.state.disturb(block, (1 - 1 / excess) * np.outer(residual, residual))
        self._update(innovation, stamp)

    def observe(self, observations: Observations) -> Outcome:
        """Correct the state with the known landmarks in a frame, and add the new ones."""
        stamp, kind = observations.stamp, observations.kind
        pose, mount = self.window.at(stamp), self._add_extrinsics_error(kind)
        observer = np.concatenate([pose, mount])
        prior, covariance = self.state.mean[observer], self.state.marginal(observer)
        sigma_m = float(np.sqrt(covariance[:2, :2].trace()))
        view = FRAME_MODELS[kind](observations, prior, covariance)
        nearby = self.map.near(kind, prior[:3], 3 * sigma_m)
        proposed = [m for m in view.matches(nearby) if self._is_worth_waking(m, observer)]
        candidates = [(match, self._innovation(match, observer)) for match in proposed]
        slip = _slip_noise(prior[:3], abs(stamp - self.last_fix))
        association = associate_matches(self.state, without_duplicates(candidates), pose, slip)
        self._correct(association, stamp, observer)

        corrected = self.state.mean[observer]
        accepted = {match.landmark: match for match, _ in association.accepted}
        expected = set(compress(nearby, viewpoints.expected(nearby, corrected[:3])))
        discoveries = view.discoveries(association.plausible, corrected)
        trusted = [match for match in accepted.values() if match.landmark.confirmed]
        outcome = Outcome(
            kind,
            stamp,
            trusted,
            sum(landmark.confirmed for landmark in expected - accepted.keys()),
            len(discoveries),
            min(
                (m.landmark.last_seen for m in trusted if m.evidence > MIN_POSITION_EVIDENCE),
                default=stamp,
            ),
            float(np.linalg.norm(corrected[:3] - prior[:3])),
            sigma_m,
            corrected[3:],
        )
        if not self.is_frozen:
            self._learn(view, accepted, expected, stamp, observer)
            for discovery in discoveries:
                self.map.add(kind, discovery, stamp, observer, self.window.calibration[0])
            self.map.tidy(stamp)
        self.state.remove(mount)
        self.counts["matches_accepted"] += len(accepted)
        self.counts["matches_refused"] += len({m.source for m in association.plausible}) - len(
            accepted
        )
        return outcome

    def _learn(
        self,
        view: FrameModel,
        accepted: dict[Landmark, Match],
        expected: set[Landmark],
        stamp: float,
        observer: Block,
    ) -> None:
        corrected, given = (
            self.state.mean[observer],
            np.concatenate([observer, self.window.calibration]),
        )
        for landmark, match in accepted.items():
            view.learn(match, corrected)
            self.map.seen(landmark, stamp, given, landmark in expected)
        for landmark in expected - accepted.keys():
            self.map.missed(landmark, corrected[:3])

    def _add_extrinsics_error(self, kind: str) -> Block:
        """This frame's error of the sensor's mount: the lasting one, and a part of its own."""
        lasting, per_frame = np.square(FRAME_MODELS[kind].extrinsics_errors).reshape(-1, 2).T
        if kind not in self._mounts:
            self._mounts[kind] = self.state.add(np.zeros(len(lasting)), np.diag(lasting))
        parent = self._mounts[kind]
        return self.state.add(
            self.state.mean[parent], np.diag(per_frame), None, parent, np.eye(len(parent))
        )

    def _correct(self, association: Association, stamp: float, observer: Block) -> None:
        trusted = [
            innovation for match, innovation in association.accepted if match.landmark.confirmed
        ]
        if trusted:
            joint = stack(trusted)
            self._judge_wheels(joint, self.last_fix, stamp)
            if association.slipped:
                self._admit_slip(stamp, abs(stamp - self.last_fix))
            self._update(joint, stamp)
        for match, _ in association.accepted:
            if not match.landmark.confirmed:
                block = self.map.block(match.landmark)
                self.state.update_only(self._innovation(match, observer), observer[2], block)
        self.map.refresh()

    def _admit_slip(self, stamp: float, duration_s: float) -> None:
        self.window.disturb(stamp, _slip_noise(self.pose_at(stamp), duration_s))
        self._slips.append((stamp, duration_s))
        self.counts["wheel_slips"] += 1

    def _update(self, innovation: Innovation, stamp: float) -> None:
        self.state.update(innovation, heading=self.window.at(stamp)[2])
        self.last_fix = max(self.last_fix, stamp)

    def _judge_wheels(self, innovation: Innovation, start: float, end: float) -> None:
        if start < end:
            step, spread = (
                self._reckoning.step(start, end),
                self.state.innovation_covariance(innovation),
            )
            by_pose = innovation.by(self.window.at(end))
            self.window.noise.learn(step, innovation.residual, spread, by_pose)

    def _is_worth_waking(self, match: Match, observer: Block) -> bool:
        if match.landmark.block is not None or self.is_frozen:
            return True
        innovation = fixed_landmark_innovation(match, self.state, observer)
        return is_plausible(
            innovation.residual, self.state.innovation_covariance(innovation), match.period
        )

    def _innovation(self, match: Match, observer: Block) -> Innovation:
        if self.is_frozen:
            return fixed_landmark_innovation(match, self.state, observer, FROZEN_INFLATION)
        landmark = self.map.block(match.landmark)
        residual, *jacobians = match.sighting.compare(
            self.state.mean[observer], self.state.mean[landmark]
        )
        columns = np.concatenate([observer, landmark])
        innovation = Innovation(residual, columns, np.hstack(jacobians), match.sighting.noise)
        scale = self.window.calibration[0]
        return innovation if match.sees_scale else self.state.blind_to_scale(innovation, scale)


def _slip_noise(pose: Pose, duration_s: float) -> Array:
    root = se2.compose_jacobians(pose, pose)[1] * SLIP_SIGMAS_PER_S * min(duration_s, MAX_SLIP_S)
    return np.asarray(root @ root.T)
