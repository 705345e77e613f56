"""Ablation: where SIFT looks, and how often a landmark is found again on the office's next day.

Only that choice differs. The first day is mapped from the true poses, with the filter's own rules
for regions. Top-down search is told a pose with noise.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, pairwise, product
from pathlib import Path

import numpy as np

from benchmarks.findings import Bench, Findings
from benchmarks.office_renders import recordings, true_mount
from benchmarks.runs import true_track
from salient_slam import Settings, open_bag
from salient_slam.core.arrays import Pose
from salient_slam.core.geometry import se2
from salient_slam.core.records import Mount, Observations, StereoFrame
from salient_slam.estimation.landmarks import viewpoints
from salient_slam.estimation.landmarks.kinds.region import RegionFrameModel
from salient_slam.estimation.landmarks.kinds.region_search import expected_regions
from salient_slam.estimation.landmarks.landmark import Landmark, Match
from salient_slam.perception.saliency.stage import EntropySaliency
from salient_slam.perception.stereo.matching import Matcher, matcher_for
from salient_slam.perception.stereo.patches import find_patches
from salient_slam.perception.stereo.regions import RegionDescriber
from salient_slam.perception.stereo.top_down import search_windows
from salient_slam.perception.stereo.windows import Window

SETTINGS = Settings()
TILES, SALIENT, TOP_DOWN = WAYS = "Six fixed tiles", "Salient regions", "and top-down search"
TILE_PIXELS = 54_000
"""Tiles get more than the product's budget, since choosing them costs nothing."""
SPACING = 0.3  # m and rad between keyframes
POSE_SIGMAS = np.array([0.04, 0.04, 0.01])
NEAR_M, RIGHT_M, PROBATION_S = 7.0, 0.3, 3.0
NEXT_DAY_S = 1e8


@dataclass
class Tally:
    keyframes: int = 0
    """In which some landmark was found again."""
    landmarks: set[int] = field(default_factory=set)
    seconds: list[float] = field(default_factory=list)


class Survey:
    def __init__(self, way: str) -> None:
        self._way, self._ids, self._rng = way, count(), np.random.default_rng(0)
        self._describer = RegionDescriber(TILE_PIXELS) if way == TILES else RegionDescriber()
        self._saliency = EntropySaliency(SETTINGS.saliency)
        self._landmarks: list[Landmark] = []
        self.days = Tally(), Tally()

    def look(self, frame: StereoFrame, stereo: Matcher, pose: Pose, day: int) -> None:
        """Only the first day changes the map."""
        stamp, tally = frame.stamp + day * NEXT_DAY_S, self.days[day]
        self._landmarks = [
            lm for lm in self._landmarks if lm.confirmed or stamp - lm.last_seen < PROBATION_S
        ]
        near = [lm for lm in self._landmarks if math.dist(lm.mean[:2], pose[:2]) < NEAR_M]
        began = time.process_time()
        rows = self._describer.describe(self._windows(frame, stereo, pose, stamp, near), stereo)
        tally.seconds.append(time.process_time() - began)
        if not len(rows):
            return
        observer, covariance = np.pad(pose, (0, 4)), np.diag(np.pad(POSE_SIGMAS, (0, 4)) ** 2)
        model = RegionFrameModel(
            Observations("region", stamp, frame.mount, rows), observer, covariance
        )
        matches = [match for match in model.matches(near) if _is_right(match, observer)]
        found = {match.landmark.id for match in matches if match.landmark.confirmed}
        tally.keyframes += bool(found)
        tally.landmarks |= found
        if day == 0:
            self._learn(model, matches, observer, stamp)

    def _windows(
        self, frame: StereoFrame, stereo: Matcher, pose: Pose, stamp: float, near: list[Landmark]
    ) -> list[Window]:
        rig = frame.rig
        if self._way == TILES:
            columns, rows = np.linspace(0, rig.width, 4), np.linspace(0, rig.height, 3)
            sides = product(pairwise(columns), pairwise(rows))
            return [Window.around((x0, y0, x1, y1), rig) for (x0, x1), (y0, y1) in sides]
        windows = find_patches(self._saliency.regions(frame.left.pixels), stereo)
        if self._way == TOP_DOWN:
            told = self._rng.normal(pose, POSE_SIGMAS)
            expected = expected_regions(near, stamp, told, np.diag(POSE_SIGMAS**2), facing=0)
            most = SETTINGS.stereo.top_down_regions
            windows += search_windows(expected, frame.mount.base_from_sensor, rig, windows, most)
        return windows

    def _learn(
        self, model: RegionFrameModel, matches: list[Match], observer: Pose, stamp: float
    ) -> None:
        for match in matches:
            model.learn(match, observer)
            landmark = match.landmark
            landmark.sightings, landmark.last_seen = landmark.sightings + 1, stamp
            landmark.confirmed = landmark.sightings >= SETTINGS.filter.probation_sightings
            viewpoints.remember(landmark, observer[:3])
        self._landmarks += [
            Landmark(next(self._ids), "region", new.feature, new.mean, new.noise, stamp)
            for new in model.discoveries(matches, observer)
        ]


def _is_right(match: Match, observer: Pose) -> bool:
    (range_m, bearing), _, _ = match.sighting.compare(observer, match.landmark.mean)
    return math.hypot(range_m, bearing * match.sighting.centroid.range_m) < RIGHT_M


def _keyframes(folder: Path) -> Iterator[tuple[StereoFrame, Pose]]:
    """With the true mount, and the true pose."""
    truth, last = true_track(folder), None
    with open_bag(folder / "bag", SETTINGS.frames) as bag:
        for frame in bag.records(["stereo"]):
            if isinstance(frame, StereoFrame):
                mount, late_s = true_mount(folder, frame.mount.frame)
                pose = truth.at(frame.stamp - late_s)
                if last is None or np.linalg.norm(se2.between(last, pose)) > SPACING:
                    yield replace(frame, mount=Mount(frame.mount.frame, mount)), (last := pose)


def measure(bench: Bench) -> Findings:
    found, rows = Findings(), []
    days = recordings(bench, "all"), recordings(bench, "day")
    for seed, *folders in zip(bench.seeds, *days, strict=True):
        surveys = [Survey(way) for way in WAYS]
        for day, folder in enumerate(folders):
            for frame, pose in _keyframes(folder):
                stereo = matcher_for(frame)
                for survey in surveys:
                    survey.look(frame, stereo, pose, day)
        for way, survey, before in zip(WAYS, surveys, [None, *surveys], strict=False):
            first, second = survey.days
            gain = ""
            if before:
                what = f"Next day, seed {seed}: gain in keyframes with a landmark, {way.lower()}"
                gain = found.aim(
                    what, second.keyframes / before.days[1].keyframes, ">=", 1.25, ".2f"
                )
            counts = first.keyframes, second.keyframes, gain, len(second.landmarks)
            rows.append((seed, way, f"{1000 * np.mean(second.seconds):.0f}", *counts))
    header = ["Seed", "SIFT looks at", "ms a keyframe", "Keyframes with a landmark: first day"]
    header += ["next day", "over the row above", "Landmarks found the next day"]
    found.table("regions", header, rows)
    return found
