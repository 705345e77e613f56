"""Fixtures and lines of the ceiling as landmarks, look-alikes included."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.calibration import PITCH, ROLL
from salient_slam.core.geometry import se2
from salient_slam.core.observations.ceiling import LINE, SIMILAR, similarity
from salient_slam.core.records import Observations
from salient_slam.estimation.landmarks.kinds.ceiling_features import (
    MIN_INVERSE_HEIGHT,
    CeilingLine,
    Fixture,
    Pattern,
)
from salient_slam.estimation.landmarks.kinds.ceiling_models import FixtureSighting, LineSighting
from salient_slam.estimation.landmarks.kinds.ceiling_search import guess_poses
from salient_slam.estimation.landmarks.landmark import (
    Discovery,
    Landmark,
    Match,
    Observer,
)

# Noise added to the front end's: fixtures are not flat, and lens models fail towards the rim.
# Positions and distances without a unit are in normalised coordinates.
POSITION_FLOOR, RIM_POSITION_FLOOR, ANGLE_FLOOR = 0.0015, 0.002, 0.004
# Candidates are sought this far around the prediction, for a slip or a height still unknown.
SEARCH_RADIUS, SEARCH_ANGLE = 0.12, 0.2
MAX_CANDIDATES = 4
MAX_LINE_GAP = 0.4
# A fixture of higher uniqueness is preferred as a new landmark.
MIN_UNIQUENESS = 0.5
# With a position gate wider than this, a match to a landmark unseen for this long may be chance.
WIDE_GATE_M, STALE_S = 0.4, 5.0
FIXTURE_EVIDENCE, LINE_EVIDENCE = 0.95, 0.25
# The more look-alikes are in view, the sooner one of them fits by chance.
TWIN_DISCOUNT = 0.1
# More landmarks in view than this add cost but hardly any accuracy.
ENOUGH_FIXTURES, ENOUGH_LINES = 6, 4
# A line that passes nearer to the zenith starts no landmark: it may be a vertical edge.
MIN_LINE_OFFSET = 0.1
PATTERN_TOLERANCE = 0.03
PARALLEL_RAD = 0.08


class CeilingFrameModel:
    """One frame of the upward camera."""

    turn_reach: ClassVar[float] = np.inf
    camera_errors: ClassVar[tuple[int, ...]] = (ROLL, PITCH)

    def __init__(self, observations: Observations, observer: Observer, covariance: Array) -> None:
        self._rows = rows = observations.rows
        self._camera_xy = observations.mount.base_from_sensor[:2, 3]
        self._camera_height_m = float(observations.mount.base_from_sensor[2, 3])
        self._observer, self._stamp = observer, observations.stamp
        self._shift_m = 4 * math.sqrt(covariance[:2, :2].trace())
        self._turn = SEARCH_ANGLE + 4 * math.sqrt(covariance[2, 2])
        self._normalised = rows["slope"].astype(float)
        self._lines = np.flatnonzero(rows["type"] == LINE)
        self._fixtures = np.flatnonzero(rows["type"] != LINE)
        self._periods = np.empty(len(rows))
        self._periods[self._lines] = _line_periods(rows[self._lines])
        alike = similarity(rows[self._fixtures], rows[self._fixtures]) >= SIMILAR
        np.fill_diagonal(alike, False)
        self._periods[self._fixtures] = _fixture_periods(self._normalised[self._fixtures], alike)
        self._evidence = np.full(len(rows), LINE_EVIDENCE)
        self._evidence[self._fixtures] = FIXTURE_EVIDENCE / (1 + TWIN_DISCOUNT * alike.sum(axis=1))

    def matches(self, landmarks: Sequence[Landmark]) -> list[Match]:
        fixtures = [landmark for landmark in landmarks if isinstance(landmark.feature, Fixture)]
        lines = [landmark for landmark in landmarks if isinstance(landmark.feature, CeilingLine)]
        found = []
        for sources, known, misfits_of in (
            (self._fixtures, fixtures, self._fixture_misfits),
            (self._lines, lines, self._line_misfits),
        ):
            if len(sources) and known:
                for source, misfits in zip(sources.tolist(), misfits_of(known).T, strict=True):
                    nearest = np.argsort(misfits, kind="stable")[:MAX_CANDIDATES]
                    found += [
                        self._match(source, known[i]) for i in map(int, nearest) if misfits[i] < 1
                    ]
        return found

    def learn(self, match: Match, observer: Observer) -> None:
        feature, seen = match.landmark.feature, self._rows[[match.source]]
        feature.pattern.note(float(self._periods[match.source]))
        if match.landmark.mean[4] < MIN_INVERSE_HEIGHT:
            match.landmark.miss_score = np.inf
        if isinstance(feature, CeilingLine):
            ends = self._ends(match.source, match.landmark.mean, observer)
            feature.ends = np.array([min(ends[0], feature.ends[0]), max(ends[1], feature.ends[1])])
        elif np.linalg.norm(seen["slope"]) < np.linalg.norm(feature.looks["slope"]):
            feature.looks = seen

    def discoveries(self, explained: Sequence[Match], observer: Observer) -> list[Discovery]:
        """Unique fixtures first, as in the paper, but look-alikes too while there is room."""
        taken = {match.source for match in explained}
        rows, normalised = self._rows, self._normalised
        worth = (rows["uniqueness"] > MIN_UNIQUENESS) - np.linalg.norm(normalised, axis=1)
        fixtures = sorted(set(self._fixtures.tolist()) - taken, key=lambda i: -worth[i])
        is_level = np.abs((_left_normals(rows["angle"]) * normalised).sum(axis=1)) > MIN_LINE_OFFSET
        lines = [i for i in self._lines.tolist() if i not in taken and is_level[i]]
        lines.sort(key=lambda i: -rows["size"][i])
        room = ENOUGH_FIXTURES - len(taken.intersection(self._fixtures))
        fixtures = [
            i for n, i in enumerate(fixtures) if n < room + (rows["uniqueness"][i] > MIN_UNIQUENESS)
        ]
        lines = lines[: max(ENOUGH_LINES - len(taken.intersection(self._lines)), 0)]
        return [self._discover(source, observer) for source in fixtures + lines]

    def locate(self, landmarks: Sequence[Landmark]) -> list[tuple[Pose, Array]]:
        known = [
            lm
            for lm in landmarks
            if isinstance(lm.feature, Fixture) and lm.feature.pattern.period == np.inf
        ]
        aperiodic = self._fixtures[np.isinf(self._periods[self._fixtures])]
        return guess_poses(self._rows[aperiodic], self._camera_xy, known)

    def _fixture_misfits(self, known: Sequence[Landmark]) -> Array:
        """(landmarks, sources): distance as a share of the search radius; infinite if unlike."""
        means = np.array([landmark.mean[:5] for landmark in known])
        expected = means[:, 2:4] + means[:, 4:] * (means[:, :2] - self._camera(self._observer))
        normalised = self._normalised[self._fixtures]
        offsets = (expected @ se2.rotation(self._observer[2]))[:, None] - normalised
        reach = self._reach(means[:, 4:], np.linalg.norm(normalised, axis=1))
        misfits = np.linalg.norm(offsets, axis=2) / reach
        if len(close := np.flatnonzero((misfits < 1).any(axis=1))):
            stored = np.concatenate([known[int(i)].feature.looks for i in close])
            misfits[close] += np.where(
                similarity(stored, self._rows[self._fixtures]) < SIMILAR, np.inf, 0
            )
        return np.asarray(misfits)

    def _line_misfits(self, known: Sequence[Landmark]) -> Array:
        means, rows = np.array([landmark.mean for landmark in known]), self._rows[self._lines]
        normalised = self._normalised[self._lines] @ se2.rotation(-self._observer[2])
        baselines = means[:, :2] - self._camera(self._observer)
        from_anchor = normalised - (means[:, 4:] * baselines)[:, None]
        lefts = _left_normals(means[:, 2])[:, None]
        off = np.abs((from_anchor * lefts).sum(axis=2) - means[:, 3:4])
        along = (from_anchor * lefts[..., ::-1] * (1, -1)).sum(axis=2)
        ends = np.array([landmark.feature.ends for landmark in known])
        gaps = np.maximum(ends[:, :1] - along, along - ends[:, 1:]) - rows["size"] / 2
        agreement = np.cos(rows["angle"] + self._observer[2] - means[:, 2:3])
        polarities = np.array([[landmark.feature.polarity] for landmark in known])
        is_alike = np.abs(agreement) > math.cos(min(self._turn, math.pi / 2))
        is_alike &= (polarities * rows["polarity"] * agreement >= 0) & (gaps < MAX_LINE_GAP)
        reach = self._reach(means[:, 4:], np.linalg.norm(normalised, axis=1))
        return np.where(is_alike, off / reach, np.inf)

    def _reach(self, inverse_heights: Array, radii: Array) -> Array:
        return np.asarray(SEARCH_RADIUS + self._shift_m * inverse_heights + self._turn * radii)

    def _match(self, source: int, landmark: Landmark) -> Match:
        feature = landmark.feature
        sighting = self._sighting(source, isinstance(feature, Fixture) and feature.has_axis)
        period = min(self._periods[source], feature.pattern.period)
        may_be_chance = self._stamp - landmark.last_seen > STALE_S and self._shift_m > WIDE_GATE_M
        evidence = float(self._evidence[source]) if period == np.inf else 0
        return Match(
            source, landmark, sighting, period, evidence, needs_corroboration=may_be_chance
        )

    def _sighting(self, source: int, with_axis: bool) -> FixtureSighting | LineSighting:
        row, normalised = self._rows[source], self._normalised[source]
        position = (
            row["sigma"] ** 2 + (POSITION_FLOOR + RIM_POSITION_FLOOR * normalised @ normalised) ** 2
        )
        angle = row["angle_sigma"] ** 2 + ANGLE_FLOOR**2
        seen = self._camera_xy, normalised, float(row["angle"])
        if row["type"] == LINE:
            return LineSighting(*seen, np.diag([position, angle]))
        size = 3 if with_axis and row["angle_sigma"] > 0 else 2
        return FixtureSighting(*seen, np.diag([position, position, angle][:size]))

    def _discover(self, source: int, observer: Observer) -> Discovery:
        mean, by_observer, noise = self._sighting(source, with_axis=True).locate(observer)
        row, common = (
            self._rows[[source]],
            (self._camera_height_m, Pattern().note(float(self._periods[source]))),
        )
        if row["type"][0] == LINE:
            line = CeilingLine(self._ends(source, mean, observer), int(row["polarity"][0]), *common)
            return Discovery(line, mean, by_observer, noise)
        return Discovery(Fixture(row, len(mean) == 6, *common), mean, by_observer, noise)

    def _ends(self, source: int, mean: Array, observer: Observer) -> Array:
        normalised = se2.rotation(observer[2]) @ self._normalised[source]
        from_anchor = normalised - mean[4] * (mean[:2] - self._camera(observer))
        middle = se2.rotation(mean[2])[:, 0] @ from_anchor
        return np.asarray(middle + self._rows["size"][source] * np.array([-0.5, 0.5]))

    def _camera(self, observer: Observer) -> Array:
        return se2.apply(observer[:3], self._camera_xy)


def _left_normals(angles: Array) -> Array:
    return np.column_stack([-np.sin(angles), np.cos(angles)])


def _fixture_periods(normalised: Array, alike: Array) -> Array:
    """For each fixture, the shortest step to a look-alike that other pairs repeat."""
    periods = np.full(len(normalised), np.inf)
    first, second = np.nonzero(alike)
    steps = (normalised[second] - normalised[first]) @ (1, 1j)
    counts = (np.abs(steps[:, None] - steps) < PATTERN_TOLERANCE).sum(axis=1)
    repeats = counts >= np.maximum(2, np.bincount(first)[first] / 3)
    np.minimum.at(periods, first[repeats], np.abs(steps[repeats]))
    return periods


def _line_periods(rows: Rows) -> Array:
    """For each line, the distance to the nearest parallel one like it."""
    steps = rows["slope"][None] - rows["slope"][:, None]
    distances = np.abs((steps * _left_normals(rows["angle"])[:, None]).sum(axis=2))
    agreement = np.cos(rows["angle"][None] - rows["angle"][:, None])
    is_twin = (np.abs(agreement) > math.cos(PARALLEL_RAD)) & (distances > PATTERN_TOLERANCE)
    is_twin &= np.outer(rows["polarity"], rows["polarity"]) * agreement >= 0
    return np.asarray(np.where(is_twin, distances, np.inf).min(axis=1, initial=np.inf))
