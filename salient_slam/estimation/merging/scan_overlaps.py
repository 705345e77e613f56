"""Where the scans of one map fit those of the maps before it."""

import math
from collections.abc import Iterator

import numpy as np

from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.maps.closures import Closure
from salient_slam.estimation.loop_closure.consistency import ClosureSet, Support
from salient_slam.estimation.loop_closure.scan_agreement import (
    Agreement,
    is_another_place,
    match_near,
)
from salient_slam.estimation.loop_closure.scan_archive import ScanArchive
from salient_slam.estimation.loop_closure.scan_closures import scan_closure, scan_support
from salient_slam.estimation.loop_closure.scan_correlation import Query
from salient_slam.estimation.loop_closure.scan_search import best_submaps
from salient_slam.estimation.merging.concatenation import Span

TRIES = 8
# After this many submaps on unmapped ground, drift would spoil a comparison.
MAX_UNMAPPED_SUBMAPS = 12


class ScanOverlaps:
    def __init__(self, archive: ScanArchive, span: Span) -> None:
        self._archive, self._until = archive, span.start
        self._numbers = np.flatnonzero(span.holds(archive.anchor_stamps)).tolist()

    def search(self) -> Iterator[tuple[Closure, Support]]:
        """By appearance alone."""
        archive, count = self._archive, self._archive.count_before(self._until)
        archive.describe(count)
        for number in self._numbers if count else []:
            query, stamp = self._query(number), float(archive.anchor_stamps[number])
            for other in best_submaps(archive.likeness(query.submap.descriptor(), count), TRIES):
                target = archive.submap(other)
                for match in query.search(target.submap, 0, math.pi):
                    closure = scan_closure(target, match.alignment, stamp, np.zeros(3))
                    yield closure, scan_support(match, archive.anchor_poses[number])

    def agreement(self, found: ClosureSet) -> Agreement:
        """Walk both ways from a set of closures, and compare wherever the ground is mapped."""
        agreement = Agreement(self._archive, self._until)
        middle = found.members[len(found.members) // 2]
        split = np.searchsorted(self._archive.anchor_stamps[self._numbers], middle.closure.stamp)
        for numbers in (self._numbers[split:], self._numbers[:split][::-1]):
            self._walk(numbers, middle.here, middle.there, agreement)
        return agreement

    def track(self) -> Iterator[Closure]:
        """By place, once the maps are joined."""
        archive = self._archive
        for number in self._numbers:
            pose, stamp = archive.anchor_poses[number], float(archive.anchor_stamps[number])
            found = match_near(archive, self._query(number), pose, self._until)
            if found and not is_another_place(found.match):
                yield scan_closure(found.target, found.match.alignment, stamp, np.zeros(3))

    def _walk(self, numbers: list[int], here: Pose, there: Pose, agreement: Agreement) -> None:
        unmapped = 0
        for number in numbers:
            anchor = self._archive.anchor_poses[number]
            here, there = anchor, se2.compose(there, se2.between(here, anchor))
            unmapped = 0 if agreement.is_mapped(there) else unmapped + 1
            if unmapped > MAX_UNMAPPED_SUBMAPS:
                return
            if not unmapped and (found := agreement.compare(self._query(number), there)):
                there = found.pose

    def _query(self, number: int) -> Query:
        return Query(self._archive.submap(number).submap, allows_changes=True)
