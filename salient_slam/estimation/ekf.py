"""EKF-SLAM: one state for recent poses, wheel calibration and landmarks of every kind."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from salient_slam.core import se2
from salient_slam.core.arrays import Array, Pose
from salient_slam.core.records import Motion, Observations
from salient_slam.core.schema import setting
from salient_slam.estimation import motion_model
from salient_slam.estimation.association import gate
from salient_slam.estimation.dead_reckoning import DeadReckoning, OdometrySettings
from salient_slam.estimation.gaussian import Block, Gaussian, Innovation, stack
from salient_slam.estimation.kinds import VIEWS
from salient_slam.estimation.landmark import Match
from salient_slam.estimation.landmark_map import LandmarkMap
from salient_slam.estimation.matching import Verdict, is_near, judge, without_duplicates
from salient_slam.estimation.pose_window import PoseWindow

# How fast slipping wheels throw the pose off (ahead, sideways, heading), and for how long.
SLIP_SIGMAS_PER_S = np.array([0.25, 0.08, 0.5])
MAX_SLIP_S = 0.5
STANDING = 1e-3  # m or rad


@dataclass(frozen=True)
class FilterSettings:
    """The landmark filter."""

    max_delay_s: float = setting(
        1.0, "A measurement that arrives later than this behind odometry is dropped.", 0.05, 10.0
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
        self.mounts: dict[str, Block] = {}
        self.last_fix = -np.inf
        """The newest stamp at which anything but the wheels told of the pose."""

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
        mount = self._add_mount_error(kind)
        observer = np.concatenate([pose, mount])
        view = VIEWS[kind](observations, self.state.mean[observer], self.state.marginal(observer))
        nearby = self.map.near(kind, self.state.mean[pose])
        proposed = [m for m in view.matches(nearby) if self._is_worth_waking(m, observer)]
        candidates = [(match, self._innovation(match, observer)) for match in proposed]
        slip = _slip_noise(self.state.mean[pose], abs(stamp - self.last_fix))
        verdict = judge(self.state, without_duplicates(candidates), pose, slip)
        self._correct(verdict, slip, stamp, observer)

        corrected = self.state.mean[observer]
        in_sight = {match.landmark: match for match, _ in verdict.accepted}
        for landmark in nearby:
            if landmark in in_sight:
                view.learn(in_sight[landmark], corrected)
                self.map.seen(landmark, stamp, corrected[:3])
            else:
                self.map.missed(landmark, corrected[:3])
        for discovery in view.discoveries(verdict.plausible, corrected):
            self.map.add(kind, discovery, stamp, observer)
        self.state.remove(mount)
        self.map.tidy(stamp)
        self.counts["matches_accepted"] += len(in_sight)
        self.counts["matches_refused"] += len({m.source for m in verdict.plausible}) - len(in_sight)

    def _add_mount_error(self, kind: str) -> Block:
        """This frame's error of the sensor's mount: the lasting one, and a part of its own."""
        lasting, per_frame = np.square(VIEWS[kind].mount_errors).reshape(-1, 2).T
        if kind not in self.mounts:
            self.mounts[kind] = self.state.add(np.zeros(len(lasting)), np.diag(lasting))
        parent = self.mounts[kind]
        return self.state.add(
            self.state.mean[parent], np.diag(per_frame), None, parent, np.eye(len(parent))
        )

    def _correct(self, verdict: Verdict, slip: Array, stamp: float, observer: Block) -> None:
        trusted = [innovation for match, innovation in verdict.accepted if match.landmark.confirmed]
        if trusted:
            joint = stack(trusted)
            self._judge_wheels(joint, self.last_fix, stamp)
            if verdict.slipped:
                self.window.disturb(stamp, slip)
                self.counts["wheel_slips"] += 1
            self._update(joint, stamp)
        for match, _ in verdict.accepted:
            if not match.landmark.confirmed:
                block = self.map.block(match.landmark)
                self.state.update_only(self._innovation(match, observer), block)
        self.map.refresh()

    def _update(self, innovation: Innovation, stamp: float) -> None:
        self.state.update(innovation, heading=self.window.at(stamp)[2])
        self.last_fix = max(self.last_fix, stamp)

    def _judge_wheels(self, innovation: Innovation, start: float, end: float) -> None:
        if start < end:
            step, spread = self._reckoning.step(start, end), self.state.spread(innovation)
            by_pose = innovation.by(self.window.at(end))
            self.window.noise.learn(step, innovation.residual, spread, by_pose)

    def _is_worth_waking(self, match: Match, observer: Block) -> bool:
        landmark = match.landmark
        if landmark.block is not None:
            return True
        residual, by_observer, by_landmark = match.sighting.compare(
            self.state.mean[observer], landmark.mean
        )
        noise = match.sighting.noise + by_landmark @ landmark.covariance @ by_landmark.T
        return is_near(
            residual,
            self.state.spread(Innovation(residual, observer, by_observer, noise)),
            match.period,
        )

    def _innovation(self, match: Match, observer: Block) -> Innovation:
        landmark = self.map.block(match.landmark)
        residual, *jacobians = match.sighting.compare(
            self.state.mean[observer], self.state.mean[landmark]
        )
        columns = np.concatenate([observer, landmark])
        return Innovation(residual, columns, np.hstack(jacobians), match.sighting.noise)


def _slip_noise(pose: Pose, duration_s: float) -> Array:
    root = se2.compose_jacobians(pose, pose)[1] * SLIP_SIGMAS_PER_S * min(duration_s, MAX_SLIP_S)
    return np.asarray(root @ root.T)
