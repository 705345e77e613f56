"""Detects tracking loss: there are observations, but not of the expected landmarks."""

import math

from salient_slam.estimation.filter.ekf import Outcome

# Tracking is lost after both of these. Occlusion by a passer-by is shorter.
LOST_AFTER_FRAMES = 8
LOST_AFTER_S = 1.5
MIN_EXPECTED = 2
# A kidnap shows within this time.
NOTICED_WITHIN_S = 2.5
SAME_STAMP_S, MAX_GAPS = 1e-3, 20
# A front end that has measured motion within this time is tracking. The laser comes first, as no
# passer-by fills its view.
TRACKING_S, SOURCES = 1.0, {"laser": "wall", "stereo": "region"}
# With no such front end, the ceiling breaks off if a frame with so many matches is followed by so
# many frames that match no more than this share of what is new.
TRACKED_MATCHES, BLANK_FRAMES, BLANK_SHARE = 4, 2, 0.3


class TrackingMonitor:
    """Counts the frames that contradict the map, until one agrees with it again."""

    def __init__(self, has_saved_map: bool = False) -> None:
        """A camera's view also breaks off at a bare wall, so in a new map only a laser's counts."""
        self._has_saved_map = has_saved_map
        self.since = math.inf
        """The stamp of the last frame that agreed, while later ones do not."""
        self.first_new_id = 0
        """Landmarks from this id on were added since then, so matching them is no agreement."""
        self.is_lost = False
        self._agreed_at, self._contradictions = -math.inf, 0
        self._contradicted_at = self._followed_until = -math.inf
        self._gaps: list[tuple[float, float]] = []  # in which no sensor followed the motion
        self._tracked_until = dict.fromkeys(SOURCES, -math.inf)
        self._broke_at, self._broken_kind = -math.inf, ""
        self._frames_since_tracked = math.inf

    @property
    def is_in_doubt(self) -> bool:
        """Lost, or contradicted just after the view changed too much for it to be tracked."""
        return self.is_lost or self._broke_at > self.since - TRACKING_S

    @property
    def unfollowed_s(self) -> float:
        """For how long no sensor followed the motion when the doubt began. A kidnap takes time."""
        start, end = self._contradicted_at - NOTICED_WITHIN_S, self._contradicted_at
        gaps = [*self._gaps, (self._followed_until, math.inf)]
        return sum(min(last, end) - first for first, last in gaps if first < end and last > start)

    def follow(self, start: float, end: float, source: str = "") -> None:
        """Note that a sensor has measured the motion between two stamps."""
        if source:
            source = "laser" if source == "laser" else "stereo"
            self._tracked_until[source] = end
            is_bridged = start + SAME_STAMP_S < self._broke_at < end + SAME_STAMP_S
            if is_bridged and SOURCES[source] == self._broken_kind:
                self._broke_at = -math.inf  # Its frame came before its motion.
        gaps = [*self._gaps[-MAX_GAPS:], (self._followed_until, start)]
        rests = (rest for a, b in gaps for rest in ((a, min(b, start)), (max(a, end), b)))
        self._gaps = [(a, b) for a, b in rests if b > a + SAME_STAMP_S]
        self._followed_until = max(self._followed_until, end)

    def clear(self, stamp: float, next_id: int) -> None:
        self.since, self.is_lost, self._contradictions = math.inf, False, 0
        self._agreed_at, self.first_new_id = stamp, next_id

    def update(self, outcome: Outcome, next_id: int) -> None:
        is_blank = self._look_for_break(outcome)
        if len(outcome.matches) >= MIN_EXPECTED and outcome.longest_unseen < outcome.stamp:
            self.follow(outcome.longest_unseen, outcome.stamp)
        in_doubt = self.since < math.inf
        seen = sum(
            not in_doubt or match.landmark.id < self.first_new_id for match in outcome.matches
        )
        if seen and 2 * seen >= min(outcome.missed, outcome.novelties) and not is_blank:
            if self._can_confirm(outcome):
                self.clear(outcome.stamp, next_id)
        elif (
            is_blank
            or (outcome.missed >= MIN_EXPECTED and outcome.novelties)
            or (in_doubt and len(outcome.matches) + outcome.novelties >= MIN_EXPECTED)
        ):
            self.contradict(outcome.stamp)

    def contradict(self, stamp: float) -> None:
        self.since = min(self.since, max(self._agreed_at, stamp - LOST_AFTER_S))
        if not self._contradictions:
            self._contradicted_at = stamp
        self._contradictions += 1
        if self._contradictions >= LOST_AFTER_FRAMES and stamp - self.since > LOST_AFTER_S:
            self.is_lost = True

    def give_up(self, stamp: float) -> None:
        self.since, self.is_lost = min(self.since, stamp), True

    def _can_confirm(self, outcome: Outcome) -> bool:
        """Tiles fit anywhere. They end no doubt that a break began, and lamps none of a laser's."""
        if outcome.kind != "ceiling" or not self._broke_at > self.since - TRACKING_S:
            return True
        return self._broken_kind != "wall" and any(match.evidence for match in outcome.matches)

    def _look_for_break(self, outcome: Outcome) -> bool:
        """Returns whether the ceiling has just broken off."""
        for source, kind in SOURCES.items():
            if (untracked_s := outcome.stamp - self._tracked_until[source]) < TRACKING_S:
                counts = source == "laser" or self._has_saved_map
                if counts and outcome.kind == kind and untracked_s > SAME_STAMP_S:
                    self._broke_at, self._broken_kind = outcome.stamp, kind
                return False
        if outcome.kind != "ceiling" or not self._has_saved_map:
            return False
        if len(outcome.matches) <= BLANK_SHARE * outcome.novelties:
            self._frames_since_tracked += 1
        else:
            self._frames_since_tracked = 0 if len(outcome.matches) >= TRACKED_MATCHES else math.inf
        if is_broken := self._frames_since_tracked == BLANK_FRAMES:
            self._broke_at, self._broken_kind = outcome.stamp, outcome.kind
        return is_broken
