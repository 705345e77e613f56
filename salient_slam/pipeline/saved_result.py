"""What a saved map holds, as the result of a run."""

from dataclasses import replace

import numpy as np

from salient_slam.core.geometry.track import Track
from salient_slam.core.logbook import Logbook, split_at_zero
from salient_slam.core.parts import ESTIMATOR_PART, KeptStages, Parts
from salient_slam.core.result import Result
from salient_slam.estimation.calibration.storage import unpack_sensors, unpack_wheels
from salient_slam.estimation.estimator import SAVED_DOUBTS, Estimator
from salient_slam.pipeline.map_side import MapSide
from salient_slam.settings import Settings

NO_DRIVE = (
    "Made from a saved map, which keeps no live poses, odometry, sample frames, list of closures "
    "or warnings about the robot."
)
NO_VERDICT = "The map holds no verdict on its path, so only its scans and grid were checked."


def saved_result(parts: Parts, settings: Settings, moved_s: float) -> Result:
    """`moved_s` was added to the stamps on loading. Raises PartError for a part that is unfit."""
    kept, saved = KeptStages(parts), parts[ESTIMATOR_PART]
    estimator = kept.keep(
        ESTIMATOR_PART,
        lambda part: Estimator(settings.odometry, settings.filter, part, localize=True),
    )
    side, path = MapSide(settings, kept, True, Logbook(), estimator), estimator.trajectory()
    maps, landmarks = side.finish(path, changed=False), estimator.landmarks()
    earlier, trajectory = split_at_zero(Track(path.stamps - moved_s, path.poses))
    notes = [note for note in maps.notes if "objects were looked for" not in note]
    return Result(
        trajectory=trajectory,
        online=Track(),
        odometry=Track(),
        landmarks=landmarks,
        grid=maps.grid,
        samples=[],
        counts={"landmarks": len(landmarks)},
        calibration=unpack_wheels(saved),
        cpu_seconds={},
        notes=[NO_DRIVE, *[NO_VERDICT] * (SAVED_DOUBTS not in saved), *notes],
        earlier=earlier,
        places=maps.places,
        objects=[replace(one, last_seen=one.last_seen - moved_s) for one in maps.objects],
        taught=side.detector.names,
        voxels=maps.voxels,
        sensors=unpack_sensors(saved),
        doubts=[*map(str, np.ravel(saved.get(SAVED_DOUBTS, []))), *maps.doubts],
    )
