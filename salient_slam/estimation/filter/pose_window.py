"""The robot's poses of the last moments, kept in the filter so that late data finds its own."""

import bisect
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.calibration import PARAMETERS
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Mount
from salient_slam.estimation.calibration.dead_reckoning import DeadReckoningModel
from salient_slam.estimation.calibration.sensors import SensorCalibrations
from salient_slam.estimation.filter import roles
from salient_slam.estimation.filter.gaussian import Block, Gaussian

# Some older poses stay in the state, so that a correction also mends the way that led to it.
MILESTONE_SPACING = 1.2  # m and rad
MAX_MILESTONES = 32
CLONES_PER_SENSOR = 2


@dataclass(frozen=True, eq=False)
class Clone:
    """The pose of a sensor's observer at one of its frames, as a variable of its own.

    It ties the base's pose, the sensor's planar calibration and the jitter of that one stamp, so
    no measurement model needs to know about any of them.
    """

    sensor_stamp: float
    stamp: float
    """On the odometry's clock, by the time offset as it was estimated then."""
    velocity: Pose
    block: Block


class PoseWindow:
    """One pose of the base for each recent measurement, and each sensor's latest clones."""

    def __init__(
        self, state: Gaussian, model: DeadReckoningModel, sensors: SensorCalibrations
    ) -> None:
        self._state, self._model, self._sensors = state, model, sensors
        self.stamps: list[float] = []
        self._blocks: list[Block] = []
        self._milestones: list[tuple[float, Block]] = []
        self._clones: dict[str, list[Clone]] = {}
        self.start_xy = np.zeros(2)

    def start(self, stamp: float, pose: Pose, covariance: Array) -> None:
        """Put the robot somewhere, forgetting the poses before."""
        self._drop_milestones()
        for _, block in self._stamped():
            self._state.remove(block)
        self._clones, self.start_xy = {}, pose[:2].copy()
        self.stamps, self._blocks = [stamp], [self._state.add(pose, covariance, roles.POSE)]

    def move(self, pose: Pose, covariance: Array) -> None:
        """Put the newest pose somewhere, and carry the recent ones along rigidly."""
        self._drop_milestones()
        newest, blocks = self._blocks[-1], [block for _, block in self._stamped()]
        old, columns = self._mean(newest), np.concatenate(blocks)
        steps = se2.between(old, self._state.mean[np.array(blocks)])
        turn = se2.compose_jacobians(se2.between(old * (0, 0, 1), pose * (0, 0, 1)), old)[1]
        # Each pose keeps its error relative to the newest, and takes on the newest's new one.
        relative = np.kron(np.eye(len(blocks)), turn)
        first = 3 * (len(self._blocks) - 1)
        relative[:, first : first + 3] -= relative @ _levers(old, steps)
        self._state.transform(columns, relative)
        levers = _levers(pose, steps)
        self._state.disturb(columns, levers @ covariance @ levers.T)
        self._state.mean[columns] = se2.compose(pose, steps).ravel()

    def shift_bases(self, ahead_m: float) -> None:
        """The base's origin is this much further ahead on the robot than was thought."""
        blocks = np.array([*self._blocks, *(block for _, block in self._milestones)])
        self._state.mean[blocks] = se2.compose(self._state.mean[blocks], np.array([ahead_m, 0, 0]))

    def at(self, stamp: float) -> Block:
        """The pose at a stamp between the oldest pose and the newest odometry."""
        index = bisect.bisect_left(self.stamps, stamp)
        if index == len(self.stamps) or self.stamps[index] != stamp:
            is_newest = index == len(self.stamps)
            block = self._add_newest(stamp) if is_newest else self._add_between(stamp, index)
            self.stamps.insert(index, stamp)
            self._blocks.insert(index, block)
        return self._blocks[index]

    def stamp_of(self, mount: Mount | None, sensor_stamp: float) -> float:
        """When a sensor's frame was taken, on the odometry's clock."""
        clone = self._find_clone(mount, sensor_stamp)
        return clone.stamp if clone else sensor_stamp - self._sensors.late_s(mount)

    def reaches(self, mount: Mount | None, sensor_stamp: float) -> bool:
        """Whether a frame is recent enough to be applied."""
        is_cloned = self._find_clone(mount, sensor_stamp) is not None
        return is_cloned or self.stamp_of(mount, sensor_stamp) >= self.stamps[0]

    def clone(self, mount: Mount | None, sensor_stamp: float) -> Clone:
        """The observer of a frame. Without a mount it is the base itself."""
        if mount is None:
            return Clone(sensor_stamp, sensor_stamp, np.zeros(3), self.at(sensor_stamp))
        clones = self._clones.setdefault(mount.frame, [])
        if clone := self._find_clone(mount, sensor_stamp):
            clones.remove(clone)
        else:
            clone = self._add_clone(mount.frame, sensor_stamp)
        clones.append(clone)
        if len(clones) > CLONES_PER_SENSOR:
            self._state.remove(clones.pop(0).block)
        return clone

    def clone_before(self, mount: Mount, sensor_stamp: float) -> Clone | None:
        earlier = [c for c in self._clones.get(mount.frame, ()) if c.sensor_stamp < sensor_stamp]
        return earlier[-1] if earlier else None

    def predict(self, stamp: float) -> tuple[Pose, Array]:
        """Mean and covariance at a stamp past the newest pose, without adding to the state."""
        pose, parents, jacobian, noise = self._advance(-1, stamp)
        return pose, jacobian @ self._state.marginal(parents) @ jacobian.T + noise

    def disturb(self, start: float, end: float, noise: Array) -> None:
        """Admit an error of the motion between two stamps, at an even rate and along its axes."""
        pivot = self._mean(self.at(max(end, self.stamps[0])))
        stamps, blocks = zip(*(pair for pair in self._stamped() if pair[0] > start), strict=True)
        shares = np.minimum((np.array(stamps) - start) / (end - start), 1)
        levers = _levers(pivot, se2.between(pivot, self._state.mean[np.array(blocks)]))
        levers = np.repeat(shares, 3)[:, None] * levers @ se2.compose_jacobians(pivot, pivot)[1]
        self._state.disturb(np.concatenate(blocks), levers @ noise @ levers.T)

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

    def _stamped(self) -> list[tuple[float, Block]]:
        """The recent poses, and then the clones."""
        clones = [(c.stamp, c.block) for clones in self._clones.values() for c in clones]
        return [*zip(self.stamps, self._blocks, strict=True), *clones]

    def _drop_milestones(self) -> None:
        for _, block in self._milestones:
            self._state.remove(block)
        self._milestones = []

    def _find_clone(self, mount: Mount | None, sensor_stamp: float) -> Clone | None:
        clones = self._clones.get(mount.frame, ()) if mount else ()
        return next((clone for clone in clones if clone.sensor_stamp == sensor_stamp), None)

    def _add_clone(self, frame: str, sensor_stamp: float) -> Clone:
        errors = self._sensors.block(frame)
        late_s = self._sensors.late_s(Mount(frame, np.eye(4)))
        stamp = min(max(sensor_stamp - late_s, self.stamps[0]), self._model.raw.stamp)
        base, velocity = self.at(stamp), self._model.velocity(stamp)
        offset, by_errors = self._sensors.observer(frame, velocity, sensor_stamp - stamp)
        if self._model.raw.last_wheels is None:  # Only the wheels say where the base is.
            by_errors = np.zeros((3, len(PARAMETERS)))
        by_base, by_offset = se2.compose_jacobians(self._mean(base), offset)
        jitter = by_offset @ velocity * self._sensors.settings.stamp_jitter_s
        block = self._state.add(
            se2.compose(self._mean(base), offset),
            np.outer(jitter, jitter) + 1e-10 * np.eye(3),
            roles.POSE,
            np.concatenate([base, errors]),
            np.hstack([by_base, by_offset @ by_errors]),
        )
        return Clone(sensor_stamp, stamp, velocity, block)

    def _advance(self, index: int, stamp: float) -> tuple[Pose, Block, Array, Array]:
        block = self._blocks[index]
        pose, jacobian, noise = self._model.advance(self._mean(block), self.stamps[index], stamp)
        return pose, np.concatenate([block, self._model.block]), jacobian, noise

    def _add_newest(self, stamp: float) -> Block:
        pose, parents, jacobian, noise = self._advance(-1, stamp)
        driven_m = float(np.linalg.norm(pose[:2] - self._mean(self._blocks[-1])[:2]))
        self._model.drift(driven_m, stamp - self.stamps[-1])
        self._sensors.drift(driven_m)
        return self._state.add(pose, noise, roles.POSE, parents, jacobian)

    def _add_between(self, stamp: float, index: int) -> Block:
        """Drive on from the earlier neighbour, then condition on arriving at the later one."""
        pose, parents, jacobian, noise = self._advance(index - 1, stamp)
        later = self._blocks[index]
        arrival, onward, onward_noise = self._model.advance(pose, stamp, self.stamps[index])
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


def _levers(pivot: Pose, steps: Pose) -> Array:
    """The stacked Jacobians by `pivot` of the poses that lie at these steps from it."""
    return np.vstack([se2.compose_jacobians(pivot, step)[0] for step in steps])
