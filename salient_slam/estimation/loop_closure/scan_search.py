"""Find loops, or a lost robot, by laying its scans on the archived ones.

As with landmarks, a guess from one scan is followed through the next ones. It is believed once
enough different wall has fitted, nearly all of each scan does, and no other guess fits as well.
"""

from dataclasses import dataclass, field

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.scan_matching import SEARCH_CELL_M, SEARCH_TURN, Alignment
from salient_slam.core.geometry.surfels import as_xy
from salient_slam.estimation.loop_closure.scan_archive import ScanArchive

WALL_CELL_M = 0.25
# A submap is this many scans to each side of one, on the same pass.
PASS_SCANS = 12
NEAR_M = 3.0
MAX_GUESSES = 4
SAME_POSE = np.array([0.3, 0.3, 0.15])
RIVAL_MARGIN = 0.08
# Further than this from the last, a match has slid to another place.
MAX_SLIDE = 0.3
SCANS_PER_GLOBAL_ATTEMPT = 60


@dataclass(frozen=True)
class Standard:
    """What a guess must show."""

    wall_m: float
    share: float
    scans: int


# Within the reach of drift there are few chances to be wrong.
LOOP = Standard(wall_m=10.0, share=0.62, scans=3)
# Anywhere in a building there are many. One bare room, which has less wall, is like the next.
ANYWHERE = Standard(wall_m=28.0, share=0.8, scans=5)


@dataclass(eq=False)
class ScanGuess:
    map_from_filter: Pose
    born: float
    covariance: Array = field(default_factory=lambda: np.eye(3))
    shares: list[float] = field(default_factory=list)
    cells: set[tuple[int, ...]] = field(default_factory=set)
    constrained: int = 0
    passage: tuple[float, float] = 0.0, 0.0
    """The stamps between which the latest submap was recorded."""

    @property
    def share(self) -> float:
        return float(np.mean(self.shares[-8:]))

    def meets(self, standard: Standard) -> bool:
        is_long = len(self.cells) * WALL_CELL_M >= standard.wall_m
        return is_long and self.constrained >= standard.scans and self.share >= standard.share


class ScanSearch:
    """Looks among the first `count` scans of the archive. It never changes the map."""

    def __init__(self, archive: ScanArchive) -> None:
        self._archive = archive
        self._guesses: list[ScanGuess] = []
        self._turn = 0

    def clear(self) -> None:
        self._guesses = []

    def align(
        self, scan: Rows, pose: Pose, count: int
    ) -> tuple[Alignment, tuple[float, float]] | None:
        """Match a scan to the nearest earlier pass, and say when that pass was."""
        if (chosen := self._nearest_pass(pose, count, NEAR_M)) is None:
            return None
        match = self._archive.surfaces(chosen).align(scan, pose)
        if match is None or np.linalg.norm(se2.between(pose, match.pose)) > MAX_SLIDE:
            return None
        first, last = self._archive.stamps[chosen[[0, -1]]].tolist()
        return match, (first, last)

    def guess_near(self, scan: Rows, stamp: float, pose: Pose, count: int, reach: Array) -> None:
        """`reach` is how far off the filter's pose may be, in m and rad."""
        if (chosen := self._nearest_pass(pose, count, reach[0] + 1)) is not None:
            starts = self._archive.surfaces(chosen).search_around(scan, pose, reach[0], reach[1], 3)
            self._add(starts, stamp, pose)

    def guess_anywhere(self, scan: Rows, stamp: float, pose: Pose, count: int) -> None:
        """Try the places about one stretch of the path; the next call takes the next stretch."""
        if not count:
            return
        self._turn = self._turn if self._turn < count else 0
        chosen = np.arange(self._turn, min(self._turn + SCANS_PER_GLOBAL_ATTEMPT, count))
        self._turn += SCANS_PER_GLOBAL_ATTEMPT
        around = np.mgrid[-4:5, -4:5].reshape(2, -1).T
        cells = np.rint(self._archive.poses[chosen, None, :2] / SEARCH_CELL_M) + around
        places = np.unique(cells.reshape(-1, 2), axis=0) * SEARCH_CELL_M
        wider = np.arange(max(chosen[0] - PASS_SCANS, 0), min(chosen[-1] + PASS_SCANS, count))
        headings = np.arange(-np.pi, np.pi, 2 * SEARCH_TURN)
        starts = self._archive.surfaces(wider, len(wider)).search(
            scan, places, headings, MAX_GUESSES
        )
        self._add(starts, stamp, pose)

    def follow(self, scan: Rows, pose: Pose, count: int, standard: Standard) -> ScanGuess | None:
        """Test all guesses on a scan. Gives the one that is now certain, if any."""
        alive = [guess for guess in self._guesses if self._test(guess, scan, pose, count)]
        self._guesses = []
        for guess in sorted(alive, key=lambda one: -one.share - 0.02 * min(len(one.shares), 5)):
            is_new = not self._has(se2.compose(guess.map_from_filter, pose), pose)
            if is_new and guess.share > standard.share - 0.12 and len(self._guesses) < MAX_GUESSES:
                self._guesses.append(guess)
        if not self._guesses:
            return None
        best, *rivals = self._guesses
        is_alone = all(rival.share < best.share - RIVAL_MARGIN for rival in rivals)
        return best if is_alone and best.meets(standard) else None

    def _test(self, guess: ScanGuess, scan: Rows, pose: Pose, count: int) -> bool:
        if (found := self.align(scan, se2.compose(guess.map_from_filter, pose), count)) is None:
            return False
        match, guess.passage = found
        guess.map_from_filter = se2.compose(match.pose, se2.inverse(pose))
        guess.covariance = 5 * match.covariance + 9 * np.pad(
            np.outer(match.weakest, match.weakest), (0, 1)
        ) * (not match.is_constrained)
        guess.shares.append(match.share)
        guess.constrained += match.is_constrained
        cells = as_xy(match.points[match.inliers]) // WALL_CELL_M
        guess.cells.update(map(tuple, cells.astype(int).tolist()))
        return True

    def _add(self, starts: list[Pose], stamp: float, pose: Pose) -> None:
        for start in starts:
            if not self._has(start, pose):
                self._guesses.append(ScanGuess(se2.compose(start, se2.inverse(pose)), stamp))

    def _has(self, place: Pose, pose: Pose) -> bool:
        others = (se2.compose(guess.map_from_filter, pose) for guess in self._guesses)
        return any((np.abs(se2.between(place, other)) < SAME_POSE).all() for other in others)

    def _nearest_pass(self, pose: Pose, count: int, reach_m: float) -> Array | None:
        x, y, turn = se2.between(pose, self._archive.poses[:count]).T
        distances = np.hypot(x, y)
        if not count or distances.min() > reach_m:
            return None
        # Facing the same way matters about as much as being close.
        best = int(np.where(distances <= reach_m, distances + 0.7 * np.abs(turn), np.inf).argmin())
        return np.arange(max(best - PASS_SCANS, 0), min(best + PASS_SCANS + 1, count))
