"""The drives of a saved map, with their stamps as they were recorded.

A merged map has its drives one after another on a time line of its own. Its part `drives` says
where each lies. In any other map the drive is all that has a positive stamp in the file.
"""

import numpy as np

from salient_slam.core.arrays import Rows
from salient_slam.core.errors import InputError
from salient_slam.core.geometry.track import Track
from salient_slam.core.parts import ESTIMATOR_PART, LoadedMap

DRIVES_PART = "drives"
DRIVE_ROW = np.dtype([("start_stamp", "f8"), ("end_stamp", "f8"), ("recorded_start_s", "f8")])


def drives_of(session: LoadedMap) -> Rows:
    """Those of the run or the merge that wrote the file."""
    rows = session.parts.get(DRIVES_PART, {}).get("rows", np.empty(0, DRIVE_ROW))
    if rows.dtype != DRIVE_ROW or rows.ndim != 1:
        raise InputError(f"{session.path} is damaged: it has no list of its drives. Merge again")
    if len(rows := rows[rows["start_stamp"] >= session.moved_s]):
        return rows.copy()
    stamps = session.parts[ESTIMATOR_PART]["path"]["stamp"]
    if not len(stamps := stamps[stamps >= session.moved_s]):
        return rows.copy()
    return np.array([(stamps[0], stamps[-1], stamps[0] - session.moved_s)], DRIVE_ROW)


def as_recorded(path: Track, drives: Rows) -> tuple[Track, list[Track]]:
    """What the path has of earlier runs, and each drive on its own clock."""
    is_earlier, tracks = np.ones(len(path), bool), []
    for start, end, recorded_s in drives.tolist():
        inside = (path.stamps >= start) & (path.stamps <= end)
        tracks.append(Track(path.stamps[inside] - start + recorded_s, path.poses[inside]))
        is_earlier &= ~inside
    return Track(path.stamps[is_earlier], path.poses[is_earlier]), tracks


def in_order_of_time(drives: list[Track]) -> Track:
    """A stamp has one pose, so where drives ran at the same time the first of them stands."""
    rows = Track().to_rows()
    for index, drive in enumerate(drives):
        is_free = np.ones(len(drive), bool)
        for other in filter(len, drives[:index]):
            is_free &= (drive.stamps < other.stamps[0]) | (drive.stamps > other.stamps[-1])
        rows = np.append(rows, drive.to_rows()[is_free])
    return Track.from_rows(np.sort(rows, order="stamp"))
