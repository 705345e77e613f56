"""Whether the robot knows where it is in the map, and what happens to the map when it finds out."""

import math

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.estimation.filter.ekf import Ekf, Outcome
from salient_slam.estimation.graph.factors import CLOSURE
from salient_slam.estimation.graph.variables import NONE
from salient_slam.estimation.motion.dead_reckoning import DeadReckoning
from salient_slam.estimation.relocalisation.tracking_monitor import TrackingMonitor
from salient_slam.estimation.slam_map import APART_M, SlamMap

# While mapping, a changed scene is likelier than a kidnap. So the pose is withheld only this
# far, and what was mapped in doubt can be taken back only this far.
WITHHOLD_M, TAKE_BACK_M = 2.0, 10.0
LOST_SIGMA_M = 1.5
CARRYING_M_S = 2.0
# What was mapped this shortly before the saved map was found is in that map already.
OVERLAP_M = 4.0


class Placement:
    """In a saved map the robot is not placed at first. Meanwhile it maps, `APART_M` from that."""

    def __init__(self, ekf: Ekf, raw: DeadReckoning, slam_map: SlamMap, is_new_map: bool) -> None:
        self._ekf, self._raw, self._map = ekf, raw, slam_map
        self.tracking = TrackingMonitor(has_saved_map=not is_new_map)
        self.is_placed = is_new_map
        self.started_at = math.inf
        self.first_own_id = ekf.map.next_id
        """The stamps and landmark ids before these two are the saved map's."""
        self._placed_at = -math.inf

    @property
    def localised(self) -> bool:
        if not self.is_placed or not self.tracking.is_in_doubt:
            return self.is_placed
        return not self._ekf.is_frozen and self._raw.driven_m(self.tracking.since) > WITHHOLD_M

    @property
    def hidden_since(self) -> float:
        """From this stamp on, the path is not known to lie in the map."""
        if self.localised:
            return math.inf
        return self.tracking.since if self.is_placed else self.started_at

    @property
    def may_join(self) -> bool:
        """Whether there is an unbroken drive that can become part of the saved map."""
        return not (self.is_placed or self._ekf.is_frozen or self.tracking.is_lost)

    def start(self, stamp: float, odom_from_base: Pose) -> None:
        pose, self.started_at = odom_from_base, stamp
        if not (self.is_placed or self._ekf.is_frozen):
            corner = self._map.path.whole().poses.max(axis=0, initial=0)
            pose = np.array([corner[0] + APART_M, corner[1], 0])
            self._map.path.resume(stamp, stamp)
        self._ekf.window.start(stamp, pose, np.zeros((3, 3)))

    def take(self, outcome: Outcome) -> None:
        tracking, next_id = self.tracking, self._ekf.map.next_id
        tracking.update(outcome, next_id)
        if self._ekf.is_frozen:
            if outcome.position_sigma_m > LOST_SIGMA_M:
                tracking.give_up(outcome.stamp)
            return
        is_change = tracking.is_lost and not self.may_be_elsewhere(0)
        if is_change or self._raw.driven_m(tracking.since) > TAKE_BACK_M:
            tracking.clear(outcome.stamp, next_id)

    def may_be_elsewhere(self, distance_m: float) -> bool:
        """Whether the robot can have been carried that far, or was just given a wrong pose."""
        is_newly_placed = -math.inf < self._placed_at > self._raw.stamp_before(2 * TAKE_BACK_M)
        return is_newly_placed or CARRYING_M_S * self.tracking.unfollowed_s > distance_m

    def join(self, pose: Pose, covariance: Array, earlier: float | None) -> None:
        """Carry the whole drive into the saved map, so that it ends at a pose.

        That was found among what was mapped at `earlier`, if that is given.
        """
        ekf, stamp = self._ekf, self._ekf.window.stamps[-1]
        earlier = self._map.keyframes.nearest_stamp(pose) if earlier is None else earlier
        self._map.keyframes.add_keyframe(stamp)
        self._map.keyframes.settle()
        self._map.move(se2.compose(pose, se2.inverse(ekf.pose_at(stamp))), self.started_at)
        recent = max(self._raw.stamp_before(OVERLAP_M), self.started_at)
        ekf.map.reset([one for one in ekf.map.confirmed() if one.last_seen < recent])
        ekf.window.move(pose, covariance)
        self._map.path.revise(ekf.window.milestones(), ekf.window.recent())
        self._map.scans.refresh()
        self._note_placed(stamp)
        self._tie(earlier, stamp, pose, covariance)

    def jump(
        self, pose: Pose, covariance: Array, found_at: float, earlier: float | None, in_saved: bool
    ) -> None:
        """Continue from a pose, and take back what was mapped while lost. See `join`."""
        ekf, stamp, keep = self._ekf, self._ekf.window.stamps[-1], self._ekf.map.confirmed()
        lost_at = min(self.tracking.since, found_at - 1e-3)
        if in_saved and not self.is_placed:
            lost_at = self.started_at - 1e-3
            keep = [landmark for landmark in keep if landmark.id < self.first_own_id]
        elif self.tracking.since < math.inf:
            keep = [landmark for landmark in keep if landmark.id < self.tracking.first_new_id]
        if not ekf.is_frozen:
            self._map.cut(lost_at)
        self._map.path.resume(lost_at, found_at)
        ekf.map.reset(keep)
        for landmark in keep:  # It was looked for in the wrong place.
            landmark.miss_score = 0
        ekf.window.start(stamp, pose, covariance)
        if in_saved or self.is_placed:
            self._note_placed(stamp)
        if not ekf.is_frozen:
            self._map.path.revise(ekf.window.milestones(), ekf.window.recent())
            earlier = self._map.keyframes.nearest_stamp(pose) if earlier is None else earlier
            self._map.keyframes.add_keyframe(stamp)
            self._tie(earlier, stamp, pose, covariance)

    def _note_placed(self, stamp: float) -> None:
        self._ekf.has_scale |= not self.is_placed
        self.is_placed, self._placed_at = True, stamp

    def _tie(self, earlier: float, stamp: float, pose: Pose, covariance: Array) -> None:
        keyframes = self._map.keyframes
        keyframes.landmarks.loop = NONE, -math.inf
        keyframes.add_closures(keyframes.closure_factor(CLOSURE, earlier, stamp, pose, covariance))
