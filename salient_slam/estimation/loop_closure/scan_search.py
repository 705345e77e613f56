"""Find loops, or a lost robot, by laying the last metres of scans on the archive's submaps.

Each search tries a fixed number of submaps, chosen by appearance from the whole map. What fits is
followed as the robot drives on, so that its evidence grows or ends.
"""

import math
from collections import deque

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.estimation.loop_closure.scan_agreement import (
    MAX_DISAGREEMENT,
    Agreement,
    Found,
    match_near,
)
from salient_slam.estimation.loop_closure.scan_archive import (
    HALF_LENGTH_M,
    MAX_SCANS_PER_SUBMAP,
    ScanArchive,
    path_length_m,
)
from salient_slam.estimation.loop_closure.scan_correlation import Query
from salient_slam.estimation.loop_closure.scan_submap import Submap

SEARCH_EVERY_M, FOLLOW_EVERY_M = 2.0, 0.6
# Submaps tried in one search: of those that drift could have brought here, of all, and when lost.
NEAR_TRIES, ANYWHERE_TRIES, LOST_TRIES = 2, 3, 5
# Near is within this, and this share of the path since, up to a limit. It only orders the work.
NEAR_M, NEAR_SHARE, MAX_NEAR_M = 4.0, 0.05, 25.0
# The path just behind the robot always looks like where it is.
BEHIND_M = 25.0
# Unless it is lost, the robot's heading is not further off than this.
TURN_REACH = 1.1
# A submap that was tried in vain seems this much less alike, and recovers by this ratio a search.
TRIED_PENALTY, PENALTY_KEPT = 0.05, 0.93
MAX_HYPOTHESES = 4
SAME_POSE = np.array([0.3, 0.3, 0.1])
# A lost robot keeps the submaps of this many steps of `SEARCH_EVERY_M`. A match with this much
# evidence must agree with them.
TRAIL_LENGTH, TRAIL_EVIDENCE = 40, 1.0


class ScanSearch:
    """Poses are those of the scans' frames, as the filter has them. It never changes the map."""

    def __init__(self, archive: ScanArchive) -> None:
        self._archive = archive
        self._recent: deque[tuple[float, Pose, Rows]] = deque(maxlen=MAX_SCANS_PER_SUBMAP)
        self._trail: deque[tuple[float, Pose, Query]] = deque(maxlen=TRAIL_LENGTH)
        self._hypotheses: list[Pose] = []  # map from filter
        self._odometer_m = 0.0
        self._searched_m = self._followed_m = -math.inf
        self._penalties = np.zeros(0)

    def clear(self) -> None:
        """The filter's pose has jumped."""
        self._recent.clear()
        self._trail.clear()
        self._hypotheses = []

    @property
    def is_cleared(self) -> bool:
        return not self._recent

    def add(self, rows: Rows, pose: Pose) -> None:
        recent = self._recent
        if recent:
            step_m = path_length_m(recent[-1][1], pose)
            self._odometer_m += step_m
            if len(recent) > 1 and self._odometer_m - recent[-2][0] < FOLLOW_EVERY_M / 4:
                recent.pop()  # A robot that stands would otherwise forget its way here.
        recent.append((self._odometer_m, pose, rows))
        while self._odometer_m - recent[0][0] > 2 * HALF_LENGTH_M:
            recent.popleft()

    def search(self, until: float, is_lost: bool, is_urgent: bool) -> list[Found]:
        """Match to the scans before a stamp, if that is due or urgent."""
        searches = is_urgent or self._odometer_m - self._searched_m >= SEARCH_EVERY_M
        follows = self._hypotheses and self._odometer_m - self._followed_m >= FOLLOW_EVERY_M
        count = self._archive.count_before(until)
        if not count or self.is_cleared or not (searches or follows):
            return []
        _, poses, scans = zip(*self._recent, strict=True)
        pose, self._followed_m = poses[-1], self._odometer_m
        query = Query(Submap(scans, se2.between(pose, np.array(poses))), is_lost)
        guesses = (se2.compose(map_from_filter, pose) for map_from_filter in self._hypotheses)
        found = [one for at in guesses if (one := match_near(self._archive, query, at, until))]
        if searches:
            self._searched_m = self._odometer_m
            for number in self._shortlist(query, pose, count, is_lost):
                anchor, target = (
                    self._archive.anchor_poses[number],
                    self._archive.submap(number, until),
                )
                reach = math.pi if is_lost else TURN_REACH
                for match in query.search(target.submap, pose[2] - anchor[2], reach):
                    found.append(Found(target, match, se2.compose(anchor, match.alignment.pose)))
        found = _distinct(found)[:MAX_HYPOTHESES]
        if is_lost:
            found = [one for one in found if self._fits_trail(one, pose, until)]
            if not self._trail or self._odometer_m - self._trail[-1][0] >= SEARCH_EVERY_M:
                self._trail.append((self._odometer_m, pose, query))
        self._hypotheses = [se2.compose(one.pose, se2.inverse(pose)) for one in found]
        return [one for one in found if one.match.alignment.is_constrained]

    def _fits_trail(self, found: Found, pose: Pose, until: float) -> bool:
        """Walk back along the trail, and compare wherever it crosses mapped ground."""
        if found.match.evidence().sum() < TRAIL_EVIDENCE:
            return True
        agreement, there = Agreement(self._archive, until), found.pose
        for _, earlier, query in reversed(self._trail):
            there, pose = se2.compose(there, se2.between(pose, earlier)), earlier
            if agreement.is_mapped(there) and (matched := agreement.compare(query, there)):
                there = matched.pose
            if agreement.disagreements > MAX_DISAGREEMENT * len(self._trail):
                break
        return agreement.holds

    def _shortlist(self, query: Query, pose: Pose, count: int, is_lost: bool) -> list[int]:
        penalties = np.pad(self._penalties[:count], (0, max(count - len(self._penalties), 0)))
        scores = self._archive.likeness(query.submap.descriptor(), count) - penalties
        distances = np.linalg.norm(self._archive.anchor_poses[:count, :2] - pose[:2], axis=1)
        if is_lost:
            chosen = best_submaps(scores, LOST_TRIES)
        else:
            since_m = self._archive.path_since_m(count)
            reaches = np.minimum(NEAR_M + NEAR_SHARE * since_m, MAX_NEAR_M)
            is_near, is_old = distances < reaches, since_m > BEHIND_M
            by_distance = TRIED_PENALTY * 3 * distances / reaches
            chosen = best_submaps(np.where(is_near, scores - by_distance, -np.inf), NEAR_TRIES)
            chosen += best_submaps(np.where(is_old & ~is_near, scores, -np.inf), ANYWHERE_TRIES)
        penalties[chosen] += TRIED_PENALTY
        self._penalties = penalties * (1 if is_lost else PENALTY_KEPT)
        return chosen


def best_submaps(scores: Array, count: int) -> list[int]:
    """Neighbouring submaps overlap, so only one of them is taken."""
    chosen, scores = list[int](), scores.copy()
    while len(chosen) < count and scores.max() > -np.inf:
        chosen.append(int(scores.argmax()))
        scores[max(chosen[-1] - 1, 0) : chosen[-1] + 2] = -np.inf
    return chosen


def _rank(found: Found) -> tuple[bool, int]:
    return found.match.alignment.is_constrained, len(found.match.inliers) - len(
        found.match.conflicts
    )


def _distinct(found: list[Found]) -> list[Found]:
    kept: list[Found] = []
    for one in sorted(found, key=_rank, reverse=True):
        if not any((np.abs(se2.between(one.pose, o.pose)) < SAME_POSE).all() for o in kept):
            kept.append(one)
    return kept
