"""What a saved map holds, as the result of a run."""

from functools import partial

import numpy as np

from salient_slam.core.geometry.track import Track
from salient_slam.core.logbook import Logbook
from salient_slam.core.maps.drives import as_recorded, drives_of, in_order_of_time
from salient_slam.core.parts import ESTIMATOR_PART, KeptStages, LoadedMap, Parts
from salient_slam.core.result import Result
from salient_slam.estimation.calibration.storage import unpack_sensors, unpack_wheels
from salient_slam.estimation.estimator import SAVED_DOUBTS, Estimator
from salient_slam.perception.retrieval import PlaceRetrieval
from salient_slam.pipeline.map_side import MapSide
from salient_slam.settings import Settings

NO_DRIVE = (
    "Made from a saved map, which keeps no live poses, odometry, sample frames, list of closures "
    "or warnings about the robot. trajectory_online.tum repeats trajectory.tum."
)
NO_VERDICT = "The map holds no verdict on its path, so only its scans and grid were checked."
SAME_TIME = (
    "Some of its drives were recorded at the same time. There trajectory.tum has the first one; "
    "trajectory_1.tum and so on have each drive whole."
)


class RestoredMap:
    """The stages of a saved map, with no sensor to feed them. Raises PartError if it is unfit."""

    def __init__(self, parts: Parts, settings: Settings) -> None:
        self.kept = KeptStages(parts)
        self.estimator = self.kept.keep(
            ESTIMATOR_PART,
            lambda part: Estimator(settings.odometry, settings.filter, part, localize=True),
        )
        self.kept.keep("retrieval", partial(PlaceRetrieval, settings.retrieval))
        self.maps = MapSide(settings, self.kept, True, Logbook(), self.estimator)


def saved_result(session: LoadedMap, settings: Settings) -> Result:
    """With the stamps as they were recorded. Raises PartError for a part that is unfit."""
    restored, saved = RestoredMap(session.parts, settings), session.parts[ESTIMATOR_PART]
    path, landmarks = restored.estimator.trajectory(), restored.estimator.landmarks()
    maps = restored.maps.finish(path, changed=False)
    earlier, drives = as_recorded(path, drives_of(session))
    trajectory = in_order_of_time(drives)
    is_simultaneous = len(trajectory) < sum(map(len, drives))
    notes = [NO_VERDICT] * (SAVED_DOUBTS not in saved) + [SAME_TIME] * is_simultaneous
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
        notes=[NO_DRIVE, *notes, *maps.notes],
        earlier=earlier,
        drives=drives if is_simultaneous else (),
        places=maps.places,
        objects=maps.objects,
        taught=restored.maps.detector.names,
        voxels=maps.voxels,
        sensors=unpack_sensors(saved),
        doubts=[*map(str, np.ravel(saved.get(SAVED_DOUBTS, []))), *maps.doubts],
    )
