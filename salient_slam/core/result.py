"""Everything that a finished run hands to the writers of files and of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from salient_slam.core import verdict
from salient_slam.core.arrays import Array, Image, Rows
from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.closures import ClosureReport
from salient_slam.core.maps.objects import MappedObject
from salient_slam.core.maps.places import Layout
from salient_slam.core.maps.timeline import Moment
from salient_slam.core.maps.voxels import Voxels
from salient_slam.core.parts import Parts
from salient_slam.core.records import Grid, Region

OBJECT_SAMPLES = "objects"
"""In place of a sensor, for frames whose regions are detections."""


@dataclass(frozen=True, eq=False)
class Sample:
    """One frame, and what the robot attended to in it."""

    sensor: str
    stamp: float
    image: Image
    regions: list[Region]
    lines: Sequence[Array] = ()
    """Each as (n, 2) pixels."""


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a run. Tracks are `base_link` in `map`."""

    trajectory: Track
    """The final estimate, wherever this run was localised."""
    online: Track
    """The pose as it was known at the time."""
    odometry: Track
    """Dead reckoning alone, from the same start."""
    landmarks: Rows
    grid: Grid | None
    """The laser's or, without one, the voxels seen from above."""
    samples: list[Sample]
    counts: dict[str, int]
    calibration: dict[str, float]
    """What the filter learnt about the wheels."""
    cpu_seconds: dict[str, float]
    """By stage."""
    notes: list[str]
    """What the user should know about this run, in whole sentences."""
    earlier: Track = field(default_factory=Track)
    """The path that came with a loaded map. Its stamps are negative."""
    drives: Sequence[Track] = ()
    """Those of a merged map, if some were recorded at the same time."""
    localised_after_s: float | None = 0.0
    """From the first motion to the first pose in the map; None if there never was one."""
    parts: Parts | None = None
    """The map to save; None if the run leaves a loaded map as it was."""
    places: Layout | None = None
    objects: Sequence[MappedObject] = ()
    taught: Sequence[str] = ()
    """The names of the objects that were looked for."""
    voxels: Voxels | None = None
    sensors: Sequence[SensorCalibration] = ()
    """The estimated calibration of each sensor that the pose came from."""
    described_focal_px: Mapping[str, float] = field(default_factory=dict)
    """By frame: each camera's focal length in its CameraInfo."""
    closures: Sequence[ClosureReport] = ()
    """Those accepted, refused and switched off."""
    warnings: Sequence[str] = ()
    """What was wrong with the robot or the recording, mended or not: each a cause and a mend."""
    doubts: Sequence[str] = ()
    """Why the map or the path should not be relied on; none for a good result."""
    timeline: Sequence[Moment] = ()

    @property
    def quality(self) -> str:
        """Either "good", or "doubtful" if there are `doubts`."""
        return verdict.quality(self.doubts)

    @property
    def other_notes(self) -> list[str]:
        """The notes that no warning or doubt repeats."""
        told = " ".join([*self.warnings, *self.doubts])
        return [note for note in self.notes if (note.partition(": ")[2] or note) not in told]

    @property
    def duration_s(self) -> float:
        """Of the trajectory."""
        stamps = self.trajectory.stamps
        return float(stamps[-1] - stamps[0]) if len(stamps) else 0.0
