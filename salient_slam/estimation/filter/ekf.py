"""EKF-SLAM: one state for recent poses, all calibration and landmarks of every kind."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.records import Motion, Observations
from salient_slam.core.schema import setting
from salient_slam.estimation.calibration.camera_errors import FIRST_SWAY, CameraErrors, FrameErrors
from salient_slam.estimation.calibration.dead_reckoning import DeadReckoningModel
from salient_slam.estimation.calibration.priors import Priors
from salient_slam.estimation.calibration.sensors import SensorCalibrations
from salient_slam.estimation.filter.gaussian import Block, Gaussian, Innovation, stack
from salient_slam.estimation.filter.motion_fusion import MAX_SLIP_S, MotionFusion
from salient_slam.estimation.filter.pose_window import Clone, PoseWindow
from salient_slam.estimation.filter.variance_factor import VarianceFactor
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.data_association import (
    Association,
    Candidate,
    associate_matches,
    count_bodies,
    fixed_landmark_innovation,
    is_plausible,
    without_duplicates,
)
from salient_slam.estimation.landmarks.joint_compatibility import gate
from salient_slam.estimation.landmarks.kinds import FRAME_MODELS
from salient_slam.estimation.landmarks.landmark import FrameModel, Landmark, Match
from salient_slam.estimation.landmarks.landmark_map import LandmarkMap
from salient_slam.estimation.motion.arbitration import Testimony
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning
from salient_slam.estimation.motion.motion_model import SCALE
from salient_slam.estimation.motion.relative_motion import DEAD_RECKONING, RelativeMotion

STANDING = 1e-3  # m or rad
# A frozen landmark brings the same error to every frame, which must not average away.
FROZEN_INFLATION = 4.0
# A match counts as a revisit only with more `evidence` than this, which a line does not have.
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
    """The result of one frame of landmarks."""

    kind: str
    stamp: float
    """On the odometry's clock."""
    matches: list[Match]
    """Accepted, and with confirmed landmarks."""
    missed: int
    """Landmarks that should have been seen from here."""
    novelties: int
    longest_unseen: float
    """The earliest stamp at which a match that fixes the position had last been seen."""
    correction: float
    """How far the pose moved, in m and rad."""
    position_sigma_m: float
    extrinsics_error: Array
    """The observer's numbers after its pose, as this frame left them."""
    frame: str
    clone: Clone
    """Only its stamps and velocity stay valid."""


class Ekf:
    """Applies measurements at their own stamps, which `window` must be able to reach."""

    def __init__(
        self,
        reckoning: DeadReckoning,
        priors: Priors,
        settings: FilterSettings,
        is_frozen: bool = False,
    ) -> None:
        """A frozen filter only localises: it adds, changes and removes no landmark."""
        self.is_frozen = is_frozen
        self.counts: Counter[str] = Counter()
        self.state = state = Gaussian()
        self.model = DeadReckoningModel(
            state, reckoning, priors.odometry, priors.imu, priors.wheels
        )
        self.sensors = SensorCalibrations(
            state, priors.self_calibration, priors.sensors, priors.saved
        )
        self.window = PoseWindow(state, self.model, self.sensors)
        self.map = LandmarkMap(state, settings.max_landmarks, settings.probation_sightings)
        self._fusion = MotionFusion(state, self.window, self.model, self.sensors, self.counts)
        self._reckoning = reckoning
        self._cameras = CameraErrors(state, self.model, self.sensors)
        self.has_scale = False
        """Whether anything but the wheels has measured a length."""
        self.variance_factor = VarianceFactor()
        self.last_fix = -np.inf
        """The newest stamp at which anything but dead reckoning told of the pose."""

    def pose_at(self, stamp: float) -> Pose:
        block = self.window.at(stamp)
        return self.state.mean[block]

    def observer_pose(self, observations: Observations) -> Pose:
        """The pose in the map of the frame that the rows are in."""
        block = self.window.clone(observations.mount, observations.stamp).block
        return self.state.mean[block]

    def base_from_observer(self, outcome: Outcome) -> Pose:
        """From the base at `outcome.stamp` to that frame's observer, by the newest calibration."""
        clone = outcome.clone
        late_s = clone.sensor_stamp - clone.stamp
        return self.sensors.observer(outcome.frame, clone.velocity, late_s)[0]

    def dead_reckoned(self, start: float, end: float) -> RelativeMotion:
        return self._fusion.dead_reckoned(start, end)

    def slips_since(self, stamp: float) -> bool:
        """Whether dead reckoning has been overruled since then."""
        return self._fusion.last_slip > stamp

    def calibration_of(self, key: str) -> tuple[Array, Array, Array, Array]:
        """Mean and covariance of a `RelativeMotion`'s calibration, and those of its prior."""
        if key == DEAD_RECKONING:
            block, prior = self.model.block, (self.model.prior_mean, self.model.prior)
        else:
            block, prior = self.sensors.block(key), self.sensors.prior(key)
        return self.state.mean[block], self.state.marginal(block), *prior

    def calibrate(self, until: float) -> None:
        """Apply what concerns the calibration alone."""
        for innovation in (self.model.compare_with_gyro(until), *self.sensors.exact_descriptions()):
            if innovation is not None:
                self.state.update(innovation, heading=self.window.at(self.window.stamps[-1])[2])

    def observe_motion(self, motion: Motion) -> RelativeMotion:
        """Fuse a seen motion, unless other sources outvote it."""
        seen = self._fusion.observe(motion)
        if seen.is_accepted:
            self.has_scale = True
            self.last_fix = max(self.last_fix, seen.end)
        return seen

    def corrected(self, observations: Observations) -> Observations:
        """Mended for the camera's tilt and intrinsics, and for the body's tilt at that moment."""
        stamp = self.window.stamp_of(observations.mount, observations.stamp)
        return self._cameras.corrected(observations, stamp)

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
        """Correct the state with the known landmarks in a frame, and add the new ones.

        The observations must have just been `corrected`.
        """
        kind, mount = observations.kind, observations.mount
        previous = self.window.clone_before(mount, observations.stamp)
        clone = self.window.clone(mount, observations.stamp)
        stamp, errors = clone.stamp, self._cameras.add(observations, clone)
        observer = np.concatenate([clone.block, errors.block])
        prior, covariance = self.state.mean[observer], self.state.marginal(observer)
        sigma_m = float(np.sqrt(covariance[:2, :2].trace()))
        view = FRAME_MODELS[kind](observations, prior, covariance)
        nearby = self.map.near(kind, prior[:3], 3 * sigma_m)
        proposed = [m for m in view.matches(nearby) if self._is_worth_waking(m, observer)]
        if kind == "ceiling" and not self.sensors.is_exact(mount.frame):
            # Its only yardstick is its own offset from the axle, a few cm that may be 2 cm off.
            proposed = [replace(match, sees_scale=False) for match in proposed]
        candidates = [(match, self._innovation(match, observer)) for match in proposed]
        # Beside visual odometry, which is the better witness of a slip, corners declare none.
        may_slip = kind != "corner" or self.sensors.of(mount).sensor == "forward"
        candidates = without_duplicates(candidates)
        association = self._correct(candidates, errors, clone, previous, may_slip)
        if confirmed := [pair for pair in association.accepted if pair[0].landmark.confirmed]:
            self._cameras.learn_sway(errors, clone)
            if previous is not None and self.window.stamps[0] <= previous.stamp < stamp:
                self._testify(mount.frame, confirmed, errors, previous, clone)

        posterior = self.state.mean[observer]
        accepted = {match.landmark: match for match, _ in association.accepted}
        expected = set(compress(nearby, viewpoints.expected(nearby, posterior[:3])))
        discoveries = view.discoveries(association.plausible, posterior)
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
            float(np.linalg.norm(posterior[:3] - prior[:3])),
            sigma_m,
            posterior[3:],
            mount.frame,
            clone,
        )
        if self.is_frozen:
            for landmark in accepted:  # Data association asks which are being tracked.
                landmark.last_seen = max(landmark.last_seen, stamp)
        else:
            self._learn(view, accepted, expected, stamp, observer)
            for discovery in discoveries:
                self.map.add(kind, discovery, stamp, observer, self.model.block[SCALE])
            self.map.tidy(stamp)
        self.state.remove(errors.block)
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
        posterior, given = (
            self.state.mean[observer],
            np.concatenate([observer, self.model.block]),
        )
        for landmark, match in accepted.items():
            view.learn(match, posterior)
            self.map.seen(landmark, stamp, given, landmark in expected)
        for landmark in expected - accepted.keys():
            self.map.missed(landmark, posterior[:3])

    def _correct(
        self,
        candidates: list[Candidate],
        errors: FrameErrors,
        clone: Clone,
        previous: Clone | None,
        may_slip: bool,
    ) -> Association:
        """Associate and fuse, allowing for a slip of the wheels together with a bump."""
        stamp, tilt, observer = clone.stamp, errors.tilt, np.append(clone.block, errors.block)
        since = min(self.last_fix, previous.stamp if previous else stamp, stamp - 1e-3)
        since = max(since, stamp - MAX_SLIP_S)
        slip = self._fusion.slip_noise(since, stamp)
        turn = se2.compose_jacobians(self.state.mean[clone.block], np.zeros(3))[1]
        mishap = errors.bump_sigma**2 * np.eye(3 + len(tilt))
        mishap[:3, :3] = turn @ slip @ turn.T
        association = associate_matches(
            self.state, candidates, observer[: len(mishap)], mishap if may_slip else None, stamp
        )

        if trusted := [one for match, one in association.accepted if match.landmark.confirmed]:
            joint = stack(trusted)
            if association.slipped:
                self._fusion.admit_slip(since, stamp, slip)
                self.state.disturb(tilt, mishap[3:, 3:])
            elif -np.inf < self.last_fix < stamp:
                components = self.model.noise.components(self._reckoning.step(self.last_fix, stamp))
                covariance = self.state.innovation_covariance(joint)
                by_step = joint.by(clone.block) @ turn
                self.model.noise.learn(components, joint.residual, covariance, by_step)
            self.variance_factor.add(self.state.nis(joint), len(joint.residual))
            self.has_scale |= any(match.sees_scale for match, _ in association.accepted)
            self._update(joint, stamp)
        for match, _ in association.accepted:
            if not match.landmark.confirmed:
                block = self.map.block(match.landmark)
                self.state.update_only(self._innovation(match, observer), observer[2], block)
        self.map.refresh()
        return association

    def _testify(
        self, frame: str, trusted: list[Candidate], errors: FrameErrors, first: Clone, last: Clone
    ) -> None:
        """Give a frame's landmarks a vote on the motion since that sensor's frame before."""
        start, end = self.pose_at(first.stamp), self.pose_at(last.stamp)
        expected, _, noise = self.model.advance(np.zeros(3), first.stamp, last.stamp)
        difference = se2.between(start, end) - expected
        difference[2] = se2.wrap(difference[2])
        joint = stack([innovation for _, innovation in trusted])
        by_step = joint.by(last.block) @ se2.compose_jacobians(end, end)[1]
        by_sway = joint.by(errors.tilt) * FIRST_SWAY
        information = by_step.T @ np.linalg.solve(joint.noise + by_sway @ by_sway.T, by_step)
        covariance = noise + 2 * np.linalg.inv(information + 1e-2 * np.eye(3))
        is_conclusive = count_bodies(match for match, _ in trusted) > 1
        self._fusion.arbiter.note(
            Testimony(frame, first.stamp, last.stamp, difference, covariance, is_conclusive)
        )

    def _update(self, innovation: Innovation, stamp: float) -> None:
        heading, scale = self.window.at(stamp)[2], self.model.block[SCALE]
        before = self.state.mean[scale], self.state.covariance[scale, scale]
        self.state.update(innovation, heading)
        if not self.has_scale:
            self.state.restore_scale(scale, *before, self.window.start_xy)
        self.last_fix = max(self.last_fix, stamp)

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
        scale = self.model.block[SCALE]
        return innovation if match.sees_scale else self.state.blind_to_scale(innovation, scale)
