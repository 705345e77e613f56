"""EKF-SLAM: one state for recent poses, wheel calibration and landmarks of every kind."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from salient_slam.core import se2
from salient_slam.core.arrays import Array, Pose
from salient_slam.core.records import Motion, Observations
from salient_slam.core.schema import setting
from salient_slam.estimation import motion_model
from salient_slam.estimation.association import Pairing, associate, gate
from salient_slam.estimation.dead_reckoning import DeadReckoning, OdometrySettings
from salient_slam.estimation.gaussian import Block, Gaussian, Innovation, stack
from salient_slam.estimation.kinds import VIEWS
from salient_slam.estimation.landmark import Match
from salient_slam.estimation.landmark_map import LandmarkMap
from salient_slam.estimation.pose_window import PoseWindow

# How fast slipping wheels throw the pose off (ahead, sideways, heading), and for how long.
SLIP_SIGMAS_PER_S = np.array([0.25, 0.08, 0.5])
MAX_SLIP_S = 0.5
# One landmark may have moved. This many, agreeing with each other, outvote the wheels.
SLIP_WITNESSES = 2
# A match this many gates off is too poor to use, yet too close to be another landmark.
NEAR_MISS_GATES = 3.0
PROBATION_WEIGHT = 0.3
STANDING = 1e-3  # m or rad


@dataclass(frozen=True)
class FilterSettings:
    """The landmark filter."""

    max_delay_s: float = setting(
        0.7, "A measurement that arrives later than this behind odometry is dropped.", 0.05, 10.0
    )
    probation_sightings: int = setting(
        3, "Consistent sightings before a landmark may correct the pose.", 2, 100
    )
    max_landmarks: int = setting(
        80, "Landmarks kept in the filter; the rest sleep until seen again.", 8, 2000
    )


class Ekf:
    """Applies measurements at their own stamps, which `window` must be able to reach."""

    def __init__(
        self, reckoning: DeadReckoning, odometry: OdometrySettings, settings: FilterSettings
    ) -> None:
        self.state = Gaussian()
        self.window = PoseWindow(self.state, reckoning, odometry)
        self.map = LandmarkMap(self.state, settings.max_landmarks, settings.probation_sightings)
        self.counts: Counter[str] = Counter()
        self._reckoning = reckoning
        self._last_fix = -np.inf

    def observe_motion(self, motion: Motion) -> None:
        """Fuse visual odometry. Where it contradicts the wheels, they are taken to have slipped."""
        start, end = self.window.at(motion.start), self.window.at(motion.stamp)
        expected, jacobian = motion_model.relative_motion(*self.state.mean[np.array([start, end])])
        residual = motion.step - expected
        residual[2] = se2.wrap(residual[2])
        innovation = Innovation(residual, np.concatenate([start, end]), jacobian, motion.covariance)
        self._judge_wheels(innovation, motion.start, motion.stamp)
        if self.state.surprise(innovation) > gate(3):
            slip = _slip_noise(self.state.mean[end], motion.stamp - motion.start)
            by_end = innovation.by(end)
            if_slipped = replace(innovation, noise=innovation.noise + by_end @ slip @ by_end.T)
            # Wheels that stand still do not slip: then it was the scene that moved.
            if np.abs(expected).max() < STANDING or self.state.surprise(if_slipped) > gate(3):
                self.counts["visual_motions_refused"] += 1
                return
            self.window.disturb(motion.stamp, slip)
            self.counts["wheel_slips"] += 1
        self._update(innovation, motion.stamp)

    def observe(self, observations: Observations) -> None:
        """Correct the state with the known landmarks in a frame, and add the new ones."""
        stamp, kind = observations.stamp, observations.kind
        pose = self.window.at(stamp)
        view = VIEWS[kind](observations, self.state.mean[pose], self.state.marginal(pose))
        nearby = self.map.near(kind, self.state.mean[pose])
        proposed = view.matches(nearby)
        accepted, plausible = self._associate(proposed, stamp, pose)
        self._correct(accepted, stamp, pose)

        corrected = self.state.mean[pose]
        for match in accepted:
            view.learn(match, corrected)
            self.map.seen(match.landmark, stamp, corrected)
        in_sight = {match.landmark for match in accepted}
        for landmark in nearby:
            if landmark not in in_sight:
                self.map.missed(landmark, corrected)
        for discovery in view.discoveries(plausible, corrected):
            self.map.add(kind, discovery, stamp, pose)
        self.map.tidy(stamp)
        self.counts["matches_accepted"] += len(accepted)
        self.counts["matches_refused"] += len({m.source for m in plausible}) - len(accepted)

    def _associate(
        self, proposed: Sequence[Match], stamp: float, pose: Block
    ) -> tuple[list[Match], list[Match]]:
        """The matches to use, and all that are too plausible to start a new landmark."""
        if not proposed:
            return [], []
        innovations = [self._innovation(match, pose) for match in proposed]
        joint = stack(innovations)
        spread = self.state.spread(joint)
        pairings = [
            Pairing(
                match.source,
                match.landmark.id,
                len(innovation.residual),
                1.0 if match.landmark.confirmed else PROBATION_WEIGHT,
            )
            for match, innovation in zip(proposed, innovations, strict=True)
        ]
        chosen = associate(pairings, joint.residual, spread)

        def witnesses(indices: Sequence[int]) -> int:
            return len({proposed[i].source for i in indices if proposed[i].landmark.confirmed})

        if witnesses(chosen):
            fitting = stack([innovations[i] for i in chosen if proposed[i].landmark.confirmed])
            self._judge_wheels(fitting, self._last_fix, stamp)

        needed = max(2 * witnesses(chosen) + 1, SLIP_WITNESSES)
        if witnesses(range(len(proposed))) >= needed:
            slip = _slip_noise(self.state.mean[pose], abs(stamp - self._last_fix))
            by_pose = joint.by(pose)
            after_slip = associate(pairings, joint.residual, spread + by_pose @ slip @ by_pose.T)
            if witnesses(after_slip) >= needed:
                fitting = stack([innovations[i] for i in after_slip])
                self._judge_wheels(fitting, self._last_fix, stamp)
                self.window.disturb(stamp, slip)
                self.counts["wheel_slips"] += 1
                chosen = after_slip

        plausible = [
            match
            for i, (match, innovation) in enumerate(zip(proposed, innovations, strict=True))
            if i in chosen
            or self.state.surprise(innovation) < NEAR_MISS_GATES * gate(len(innovation.residual))
        ]
        return [proposed[i] for i in chosen], plausible

    def _correct(self, accepted: Sequence[Match], stamp: float, pose: Block) -> None:
        trusted = [self._innovation(m, pose) for m in accepted if m.landmark.confirmed]
        if trusted:
            self._update(stack(trusted), stamp)
        for match in accepted:
            if not match.landmark.confirmed:
                block = self.map.block(match.landmark)
                self.state.update_only(self._innovation(match, pose), block)
        self.map.refresh()

    def _update(self, innovation: Innovation, stamp: float) -> None:
        self.state.update(innovation, heading=self.window.at(stamp)[2])
        self._last_fix = max(self._last_fix, stamp)

    def _judge_wheels(self, innovation: Innovation, start: float, end: float) -> None:
        if start < end:
            step, spread = self._reckoning.step(start, end), self.state.spread(innovation)
            by_pose = innovation.by(self.window.at(end))
            self.window.noise.learn(step, innovation.residual, spread, by_pose)

    def _innovation(self, match: Match, pose: Block) -> Innovation:
        landmark = self.map.block(match.landmark)
        residual, by_pose, by_landmark = match.sighting.compare(
            self.state.mean[pose], self.state.mean[landmark]
        )
        columns, jacobian = np.concatenate([pose, landmark]), np.hstack([by_pose, by_landmark])
        return Innovation(residual, columns, jacobian, match.sighting.noise)


def _slip_noise(pose: Pose, duration_s: float) -> Array:
    root = se2.compose_jacobians(pose, pose)[1] * SLIP_SIGMAS_PER_S * min(duration_s, MAX_SLIP_S)
    return np.asarray(root @ root.T)
