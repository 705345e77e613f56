"""The statistics that a run collects for its `Result`."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.timeline import Timeline
from salient_slam.core.records import PoseEstimate
from salient_slam.core.result import Sample
from salient_slam.core.timing.sampling import Sampler

SAMPLES_PER_SENSOR = 6
_WARNINGS = {
    "damaged_frames": "{} damaged frames were skipped. Check the camera's driver and its cable.",
    "measurements_too_late": (
        "{} measurements came too late to be used (filter.max_delay_s). Check their stamps, or "
        "raise that setting."
    ),
    "measurements_without_odometry": (
        "{} measurements were dropped: no odometry reached them. Check the base's driver."
    ),
    "scans_unusable": "{} laser scans held no usable range. Check that nothing covers the laser.",
    "scans_beyond_extent": (
        "{} laser scans were left out: they lay beyond the grid's size limit. "
        "Raise grid.max_extent_m."
    ),
    "voxel_views_beyond_extent": (
        "{} views were left out of the voxels: they lay too far away. Map a smaller area at a time."
    ),
    "odometry_resets": (
        "Odometry jumped {} times; the jumps were left out. Check why the base's driver restarts."
    ),
}


class Logbook:
    """Counts, CPU times, sample frames, and the pose as it was known at the time."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.cpu_seconds: dict[str, float] = defaultdict(float)
        self.online = Track()
        self.timeline = Timeline()
        self.longest_coast_m = 0.0
        self._samples: dict[str, Sampler[Sample]] = defaultdict(lambda: Sampler(SAMPLES_PER_SENSOR))

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.process_time()
        try:
            yield
        finally:
            self.cpu_seconds[stage] += time.process_time() - start

    def note_pose(self, estimate: PoseEstimate | None, coasted_m: float) -> None:
        """Keeps the first estimate for each stamp."""
        if estimate is None:
            return
        self.longest_coast_m = max(self.longest_coast_m, coasted_m)
        if not len(self.online) or estimate.stamp > self.online.stamps[-1]:
            self.online.append(estimate.stamp, estimate.map_from_base)

    def offer(self, sample: Sample) -> None:
        self._samples[sample.sensor].offer(sample)

    def samples(self) -> list[Sample]:
        return [sample for sampler in self._samples.values() for sample in sampler.chosen()]


def split_at_zero(path: Track) -> tuple[Track, Track]:
    """Split a track into a loaded map's part, whose stamps are negative, and this run's."""
    first = int(np.searchsorted(path.stamps, 0.0))
    stamps, poses = path.stamps, path.poses
    return Track(stamps[:first], poses[:first]), Track(stamps[first:], poses[first:])


def aligned(odometry: Track, trajectory: Track) -> Track:
    """Dead reckoning from the first pose of the trajectory on."""
    if not len(trajectory):
        return Track()
    later = odometry.stamps >= trajectory.stamps[0]
    steps = se2.between(odometry.at(trajectory.stamps[0]), odometry.poses[later])
    return Track(odometry.stamps[later], se2.compose(trajectory.poses[0], steps))


def warnings_about(counts: Mapping[str, int]) -> list[str]:
    """A sentence for each count that tells of lost data."""
    return [text.format(counts[name]) for name, text in _WARNINGS.items() if counts.get(name)]
