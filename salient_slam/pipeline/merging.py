"""Makes one saved map of several that overlap."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from salient_slam.core.arrays import Part, Rows
from salient_slam.core.errors import InputError
from salient_slam.core.maps.drives import DRIVES_PART, drives_of
from salient_slam.core.parts import ESTIMATOR_PART, LoadedMap, PartError, Parts
from salient_slam.core.timing.saved_stamps import shift_stamps, stamp_range
from salient_slam.estimation.calibration.priors import Priors
from salient_slam.estimation.calibration.storage import (
    pack_calibration,
    unpack_sensors,
    unpack_wheels,
)
from salient_slam.estimation.estimator import SAVED_DOUBTS
from salient_slam.estimation.merging.concatenation import Span
from salient_slam.estimation.merging.merger import MapMerger, NoOverlapError
from salient_slam.pipeline.joined_parts import joined_parts
from salient_slam.pipeline.saved_result import RestoredMap
from salient_slam.settings import Settings

PAUSE_S = 3600.0
"""Between two maps on the merged map's time line."""


def merged(sessions: Sequence[LoadedMap], settings: Settings) -> tuple[Parts, list[str]]:
    """In the frame of the first, and notes for the user. Raises InputError if any is left over."""
    settings = replace(settings, voxels=replace(settings.voxels, enabled=True))
    for session in sessions:
        _check(session, settings)
    # What was recorded last is drawn last, so that it replaces what has changed.
    order = sorted(range(len(sessions)), key=lambda index: -sessions[index].moved_s)
    maps, spans, drives = _on_one_time_line([sessions[index] for index in order])
    first = order.index(0)

    priors = Priors(settings.odometry, settings.imu, settings.self_calibration, (), {})
    estimators = [parts[ESTIMATOR_PART] for parts in maps]
    try:
        estimator = MapMerger(estimators, spans, priors).merge(first)
    except NoOverlapError as error:
        names = ([str(sessions[order[index]].path) for index in group] for group in error.groups)
        raise InputError(
            f"no overlap was found between {' and '.join(map(' + '.join, names))}, so nothing "
            "was merged. Maps must share some metres of one building, seen with the same kind of "
            "sensor and unlike anywhere else. Drive from one into the other, and map that too"
        ) from None

    parts = joined_parts(maps) | {ESTIMATOR_PART: estimator | _carried(estimators, first)}
    parts[DRIVES_PART] = {"rows": np.concatenate([drives[i] for i in np.argsort(order)])}
    restored = RestoredMap(parts, settings)
    restored.maps.follow(restored.estimator.trajectory())
    notes = restored.maps.settle_labels()
    return restored.kept.parts(), notes


def _check(session: LoadedMap, settings: Settings) -> None:
    try:
        path = RestoredMap(session.parts, settings).estimator.trajectory()
    except PartError as error:
        raise InputError(f"{session.path}: {error}") from None
    if len(path) < 2:
        raise InputError(f"{session.path} is empty: no drive went into it. Leave it out")


def _on_one_time_line(sessions: list[LoadedMap]) -> tuple[list[Parts], list[Span], list[Rows]]:
    maps, spans, drives = list[Parts](), list[Span](), []
    for session in sessions:
        parts = {**copy.deepcopy(session.parts), DRIVES_PART: {"rows": drives_of(session)}}
        start, (first, last) = spans[-1].end if spans else 0.0, stamp_range(parts)
        shift_stamps(parts, shift_s := math.ceil(start + PAUSE_S - first))
        maps.append(parts)
        spans.append(Span(first + shift_s - 1, last + shift_s + 1))
        drives.append(parts[DRIVES_PART]["rows"])
    return maps, spans, drives


def _carried(estimators: list[Part], first: int) -> Part:
    """The first map's calibration, and the doubts about any of the paths."""
    part = pack_calibration(unpack_sensors(estimators[first]), unpack_wheels(estimators[first]))
    doubts = [np.ravel(one[SAVED_DOUBTS]) for one in estimators if SAVED_DOUBTS in one]
    if len(doubts) == len(estimators) or any(map(len, doubts)):
        part[SAVED_DOUBTS] = np.concatenate(doubts)
    return part
