"""The graph in a saved map: keyframes and landmarks, with the calibration applied."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import cKDTree

from salient_slam.core.arrays import Array, Part, Pose
from salient_slam.estimation.graph import factors, sparsification
from salient_slam.estimation.graph.factor_graph import FactorGraph
from salient_slam.estimation.graph.factors import CLOSURE, FACTOR_ROW, MOTION, SIGHTING
from salient_slam.estimation.graph.variables import KEYFRAME, NONE, OBSERVER, VARIABLE_ROW

SAVED_FACTOR_ROW = np.dtype(
    [
        ("first", "i4"),  # a keyframe's index
        ("second", "i4"),  # another keyframe's, or -1 minus a landmark's id
        ("step", "f8", (3,)),  # the second frame, seen from the first
        ("information", "f8", (3, 3)),  # along the second frame's axes
        ("is_link", "?"),  # an accepted closure
    ]
)
_UNKNOWN = np.iinfo(np.int32).min


def pack_graph(graph: FactorGraph, landmark_keys: Mapping[int, int]) -> Part:
    """`landmark_keys` has the variable of each landmark that is saved, by its id."""
    variables, keyframes = graph.variables, graph.keyframes()
    rows = graph.factors[graph.factors["weight"] > 0]
    rows = sparsification.without_observers(rows, variables, variables["kind"] == OBSERVER)
    numbers = np.full(len(variables), _UNKNOWN)
    numbers[keyframes] = np.arange(len(keyframes))
    numbers[list(landmark_keys.values())] = [-1 - number for number in landmark_keys]
    rows = factors.frozen(rows[numbers[rows["second"]] != _UNKNOWN], variables)
    saved = np.zeros(len(rows), SAVED_FACTOR_ROW)
    saved["first"], saved["second"] = numbers[rows["first"]], numbers[rows["second"]]
    saved["step"], saved["information"] = rows["step"], rows["information"]
    saved["is_link"] = rows["kind"] == CLOSURE
    retired = np.setdiff1d(graph.keyframes(with_retired=True), keyframes)
    return {
        "keyframe_stamps": variables["stamp"][keyframes],
        "retired_stamps": variables["stamp"][retired],
        "factors": saved,
    }


def unpack_keyframes(graph: FactorGraph, stamps: Array, poses: Pose, is_retired: Array) -> None:
    """Fill an empty graph. A retired keyframe moves with the nearest one that is not."""
    rows = np.zeros(len(stamps), VARIABLE_ROW)
    rows["kind"], rows["size"], rows["parent"] = KEYFRAME, 3, NONE
    rows["stamp"], rows["value"][:, :3], rows["is_retired"] = stamps, poses, is_retired
    if is_retired.any():
        nearest = cKDTree(poses[~is_retired, :2]).query(poses[is_retired, :2])[1]
        rows["parent"][is_retired] = np.flatnonzero(~is_retired)[nearest]
    graph.add_variables(rows)


def unpack_factors(graph: FactorGraph, part: Part, landmark_keys: Mapping[int, int]) -> None:
    """Raises ValueError if they do not fit the keyframes."""
    saved, keyframes = part["factors"].astype(SAVED_FACTOR_ROW), graph.keyframes()
    if (np.maximum(saved["first"], saved["second"]) >= len(keyframes)).any():
        raise ValueError("a factor names a keyframe that is not there")
    seconds = [
        keyframes[number] if number >= 0 else landmark_keys.get(-1 - number, NONE)
        for number in saved["second"].tolist()
    ]
    rows = np.zeros(len(saved), FACTOR_ROW)
    rows["first"], rows["second"] = keyframes[saved["first"]], seconds
    rows["step"], rows["information"] = saved["step"], saved["information"]
    rows["kind"] = np.select([saved["second"] < 0, saved["is_link"]], [SIGHTING, CLOSURE], MOTION)
    rows["third"] = rows["camera"] = rows["loop"] = NONE
    rows = rows[rows["second"] != NONE]
    rows["weight"] = factors.robust_weights(rows, graph.variables)
    graph.add_factors(rows)
