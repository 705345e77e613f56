"""Whether a stretch of a drive fits the mapped scans wherever it crosses mapped ground.

Two buildings may share a corridor to the centimetre. What came before it tells them apart.
"""

from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.estimation.loop_closure.scan_archive import PlacedSubmap, ScanArchive
from salient_slam.estimation.loop_closure.scan_correlation import Query, SubmapMatch
from salient_slam.estimation.loop_closure.scan_submap import cells_of

MAX_FROM_ANCHOR_M = 4.0
# Ground is mapped this far from where a scan was taken and, if it was seen to be free, this far.
MAPPED_M, MAPPED_FLOOR_M = 1.0, 3.0
# A stall or a pane of glass can spoil a match at the right place, so that counts for less.
NO_MATCH_WEIGHT = 0.5
MAX_DISAGREEMENT = 0.26
# More changed wall than a door or two that were opened or shut.
MAX_EVIDENCE_AGAINST = 4.0


@dataclass(frozen=True, eq=False)
class Found:
    target: PlacedSubmap
    match: SubmapMatch
    pose: Pose
    """Of the query, in the map."""


class Agreement:
    """Tallies submaps that are laid on those before a stamp."""

    def __init__(self, archive: ScanArchive, until: float) -> None:
        self._archive, self._until = archive, until
        self.compared, self.disagreements = 0, 0.0

    @property
    def holds(self) -> bool:
        return self.disagreements <= MAX_DISAGREEMENT * self.compared

    def is_mapped(self, pose: Pose) -> bool:
        for number in nearest_submaps(self._archive, pose, self._until):
            xy = se2.between(self._archive.anchor_poses[number], pose)[:2]
            target = self._archive.submap(number, self._until)
            is_free = target.submap.free[cells_of(np.array([complex(*xy)]))].item()
            apart_m = np.linalg.norm(target.bases[:, :2] - xy, axis=1).min()
            if apart_m < (MAPPED_FLOOR_M if is_free else MAPPED_M):
                return True
        return False

    def compare(self, query: Query, pose: Pose) -> Found | None:
        found = match_near(self._archive, query, pose, self._until)
        self.compared += 1
        self.disagreements += is_another_place(found.match) if found else NO_MATCH_WEIGHT
        return found


def is_another_place(match: SubmapMatch) -> bool:
    return match.has_moved_opening or match.evidence_against > MAX_EVIDENCE_AGAINST


def match_near(archive: ScanArchive, query: Query, guess: Pose, until: float) -> Found | None:
    if not (numbers := nearest_submaps(archive, guess, until)):
        return None
    anchor, target = archive.anchor_poses[numbers[0]], archive.submap(numbers[0], until)
    match = query.verify(target.submap, se2.between(anchor, guess))
    return Found(target, match, se2.compose(anchor, match.alignment.pose)) if match else None


def nearest_submaps(archive: ScanArchive, pose: Pose, until: float) -> list[int]:
    """Those anchored near a pose. Facing the same way matters about as much as being close."""
    x, y, turn = se2.between(pose, archive.anchor_poses[: archive.count_before(until)]).T
    near = np.flatnonzero(np.hypot(x, y) < MAX_FROM_ANCHOR_M)
    return list(near[np.argsort((np.hypot(x, y) + 0.7 * np.abs(turn))[near])].tolist())
