"""What becomes of each frame of landmarks: the filter, and then a search for loops."""

from salient_slam.core.maps.closures import ClosureReport, Status
from salient_slam.core.records import Observations, PlaceMatch
from salient_slam.estimation.filter.ekf import Outcome
from salient_slam.estimation.filter.pose_window import MAX_MILESTONES, MILESTONE_SPACING
from salient_slam.estimation.loop_closure.back_end import LOOP_M, BackEnd
from salient_slam.estimation.loop_closure.landmark_search import (
    EVIDENCE_SCALE,
    SENSORS,
    LandmarkSearch,
)

# For this far after an old landmark has been seen, no loop is sought.
SETTLED_M = 1.0
# When the filter closes a loop by this much (m and rad), the graph mends what it does not hold.
NOTICEABLE_CLOSURE = 0.05


class LandmarkLoops:
    def __init__(self, back_end: BackEnd) -> None:
        self._end, self._ekf, self._raw = back_end, back_end.ekf, back_end.raw
        self._in_map = LandmarkSearch(back_end, is_first_fix=False)
        self._in_saved_map = LandmarkSearch(back_end, is_first_fix=True)

    def add_place_match(self, match: PlaceMatch) -> None:
        self._in_map.hint = self._in_saved_map.hint = match

    def add(self, observations: Observations) -> bool:
        """Returns whether the filter matched any of them."""
        end, outcome = self._end, None
        end.map.meet_camera(observations.kind, observations.mount.base_from_sensor[2, 3].item())
        if end.placement.is_placed or end.is_mapping:
            outcome = self._ekf.observe(observations)
            end.take(outcome, observations.mount)
            self._note_revisit(outcome)
        if end.tracking.is_lost or (outcome and end.driven_since_revisit_m > SETTLED_M):
            self._in_map.search(observations)
        else:
            self._in_map.forget_hypotheses()
        if not end.placement.is_placed:
            self._in_saved_map.search(observations)
        return bool(outcome and outcome.matches)

    def _note_revisit(self, outcome: Outcome) -> None:
        end, earlier = self._end, outcome.longest_unseen
        if not end.is_mapping and earlier < outcome.stamp:
            end.revisit(outcome.stamp, {})
        if not end.is_mapping or earlier >= self._raw.stamp_before(LOOP_M):
            return
        support = {match.landmark.id: EVIDENCE_SCALE * match.evidence for match in outcome.matches}
        end.revisit(outcome.stamp, support)
        is_short = self._raw.driven_m(earlier) < MAX_MILESTONES * MILESTONE_SPACING
        if outcome.correction > NOTICEABLE_CLOSURE and not (
            is_short and self._ekf.map.is_all_awake
        ):
            about = SENSORS.get(outcome.kind, outcome.kind), earlier, outcome.stamp, Status.ACCEPTED
            reason, evidence = "old landmarks fell inside the filter's gate", sum(support.values())
            end.note_filter_closure(ClosureReport(*about, reason, outcome.correction, 0, evidence))
