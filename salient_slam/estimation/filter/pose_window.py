"""The robot's poses of the last moments, kept in the filter so that late data finds its own."""

import bisect

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.estimation.filter import roles
from salient_slam.estimation.filter.gaussian import Block, Gaussian
from salient_slam.estimation.motion import motion_model
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning, OdometrySettings
from salient_slam.estimation.motion.wheel_noise import WheelNoise

# Load and tyre pressure change the calibration: after 1 km it is as uncertain as at the start.
CALIBRATION_MEMORY_M = 1000.0
# Some older poses stay in the state, so that a correction also mends the way that led to it.
MILESTONE_SPACING = 1.2  # m and rad
MAX_MILESTONES = 32


class PoseWindow:
    """One pose in the state for each recent measurement stamp, and the wheel calibration."""

    def __init__(
        self, state: Gaussian, reckoning: DeadReckoning, settings: OdometrySettings
    ) -> None:
        self._state, self._reckoning = state, reckoning
        sigmas = [settings.scale_sigma, settings.heading_bias_sigma, settings.turn_scale_sigma]
        self._calibration_prior = np.diag(np.square(sigmas))
        self.calibration = state.add(
            np.zeros(3), self._calibration_prior, (roles.WHEEL_SCALE, roles.PLAIN, roles.PLAIN)
        )
        self.noise = WheelNoise()
        self.stamps: list[float] = []
        self._blocks: list[Block] = []
        self._milestones: list[tuple[float, Block]] = []

    def start(self, stamp: float, pose: Pose, covariance: Array) -> None:
        """Put the robot somewhere, forgetting the poses before."""
        for block in (*self._blocks, *(block for _, block in self._milestones)):
            self._state.remove(block)
        self._milestones = []
        self.stamps, self._blocks = [stamp], [self._state.add(pose, covariance, roles.POSE)]

    def at(self, stamp: float) -> Block:
        """The pose at a stamp between the oldest pose and the newest odometry."""
        index = bisect.bisect_left(self.stamps, stamp)
        if index == len(self.stamps) or self.stamps[index] != stamp:
            is_newest = index == len(self.stamps)
            block = self._add_newest(stamp) if is_newest else self._add_between(stamp, index)
            self.stamps.insert(index, stamp)
            self._blocks.insert(index, block)
        return self._blocks[index]

    def predict(self, stamp: float) -> tuple[Pose, Array]:
        """Mean and covariance at a stamp past the newest pose, without adding to the state."""
        pose, parents, jacobian, noise = self._advance(-1, stamp)
        return pose, jacobian @ self._state.marginal(parents) @ jacobian.T + noise

    def disturb(self, stamp: float, noise: Array) -> None:
        """Admit that the robot was thrown off just before `stamp`, and so were all later poses."""
        later = self._blocks[self.stamps.index(stamp) :]
        pivot = self._state.mean[later[0]]
        levers = np.vstack(
            [se2.compose_jacobians(pivot, se2.between(pivot, self._mean(b)))[0] for b in later]
        )
        self._state.disturb(np.concatenate(later), levers @ noise @ levers.T)

    def expired(self, before: float) -> int:
        """How many poses no data stamped `before` or later can need."""
        return max(bisect.bisect_right(self.stamps, before) - 1, 0)

    def release(self, count: int) -> None:
        """Take out the oldest poses, except that one now and then stays as a milestone."""
        for stamp, block in zip(self.stamps[:count], self._blocks[:count], strict=True):
            if self._milestones:
                step = se2.between(self._mean(self._milestones[-1][1]), self._mean(block))
                if np.linalg.norm(step) < MILESTONE_SPACING:
                    self._state.remove(block)
                    continue
            self._milestones.append((stamp, block))
            if len(self._milestones) > MAX_MILESTONES:
                self._state.remove(self._milestones.pop(0)[1])
        del self.stamps[:count], self._blocks[:count]

    def recent(self) -> Track:
        return Track(np.array(self.stamps), self._state.mean[np.array(self._blocks)])

    def milestones(self) -> Track:
        stamps = np.array([stamp for stamp, _ in self._milestones])
        return Track(stamps, self._state.mean[np.array([b for _, b in self._milestones], int)])

    def _mean(self, block: Block) -> Pose:
        return self._state.mean[block]

    def _advance(self, index: int, stamp: float) -> tuple[Pose, Block, Array, Array]:
        block = self._blocks[index]
        step = self.noise.apply(self._reckoning.step(self.stamps[index], stamp))
        pose, jacobian, noise = motion_model.advance(
            self._mean(block), self._mean(self.calibration), step
        )
        return pose, np.concatenate([block, self.calibration]), jacobian, noise

    def _add_newest(self, stamp: float) -> Block:
        pose, parents, jacobian, noise = self._advance(-1, stamp)
        driven_m = np.linalg.norm(pose[:2] - self._mean(self._blocks[-1])[:2])
        self._state.disturb(
            self.calibration, self._calibration_prior * driven_m / CALIBRATION_MEMORY_M
        )
        return self._state.add(pose, noise, roles.POSE, parents, jacobian)

    def _add_between(self, stamp: float, index: int) -> Block:
        """Drive on from the earlier neighbour, then condition on arriving at the later one."""
        pose, parents, jacobian, noise = self._advance(index - 1, stamp)
        later = self._blocks[index]
        step = self.noise.apply(self._reckoning.step(stamp, self.stamps[index]))
        arrival, onward, onward_noise = motion_model.advance(
            pose, self._mean(self.calibration), step
        )
        by_pose, by_calibration = onward[:, :3], onward[:, 3:]
        gain = noise @ by_pose.T @ np.linalg.inv(by_pose @ noise @ by_pose.T + onward_noise)
        miss = self._mean(later) - arrival
        miss[2] = se2.wrap(miss[2])
        kept = np.eye(3) - gain @ by_pose
        jacobian = kept @ jacobian
        jacobian[:, 3:] -= gain @ by_calibration
        return self._state.add(
            pose + gain @ miss,
            kept @ noise,
            roles.POSE,
            np.concatenate([parents, later]),
            np.hstack([jacobian, gain]),
        )
