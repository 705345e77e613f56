"""Graph sparsification: keyframes at much visited places hand their factors to an older one."""

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.thinning import viewpoint_ranks
from salient_slam.estimation.graph import factors
from salient_slam.estimation.graph.factors import CLOSURE, MOUNT, SIGHTING
from salient_slam.estimation.graph.variables import NONE, OBSERVER

# One pass leaves about two keyframes at such a viewpoint.
VIEWPOINT_M, SECTORS, KEYFRAMES_PER_VIEWPOINT = 0.6, 8, 3
# A factor with less weight is an outlier, which must not become the only one between its ends.
INLIER_WEIGHT = 0.2
SIGHTINGS_PER_LANDMARK = 16


def survivors_of(poses: Pose) -> Array:
    """For each keyframe its own index or, if it is to go, that of the oldest at its viewpoint."""
    ranks, firsts = viewpoint_ranks(poses, VIEWPOINT_M, SECTORS)
    ranks[-1:] = 0  # The next keyframe will be chained to the newest.
    return np.where(ranks < KEYFRAMES_PER_VIEWPOINT, np.arange(len(poses)), firsts)


def with_fewer_sightings(saved: Rows) -> Rows:
    """Of saved factors, where landmarks have negative numbers. They are spread over all visits."""
    stays = saved["second"] >= 0
    order = np.lexsort((saved["first"], saved["second"]))
    order = order[~stays[order]]
    for own in np.split(order, np.flatnonzero(np.diff(saved["second"][order])) + 1):
        count = min(len(own), SIGHTINGS_PER_LANDMARK)
        stays[own[np.linspace(0, len(own) - 1, count).round().astype(int)]] = True
    return saved[stays]


def without_observers(rows: Rows, variables: Rows, chosen: Array) -> Rows:
    """The factors, with the sightings of the chosen observers re-expressed from their keyframes."""
    is_mount = (rows["kind"] == MOUNT) & chosen[rows["second"]]
    mounts = np.zeros((len(variables), 3))
    mounts[rows["second"][is_mount]] = factors.frozen(rows[is_mount], variables)["step"]
    is_moved = (rows["kind"] == SIGHTING) & chosen[rows["first"]]
    moved = factors.frozen(rows[is_moved], variables)
    moved = factors.rebased(moved, mounts[moved["first"]], np.zeros(3))
    moved["first"] = variables["parent"][moved["first"]]
    return np.concatenate([rows[~is_mount & ~is_moved], moved])


def contracted(rows: Rows, variables: Rows, survivors: Array) -> Rows:
    """The factors, re-expressed between the variables that remain. `survivors` maps all keys.

    One is dropped if its new ends are joined already. So the graph stays in one piece, and
    its size is bounded by the place.
    """
    goes, poses = survivors != np.arange(len(survivors)), variables["value"][:, :3]
    is_observer = variables["kind"] == OBSERVER
    rows = without_observers(rows, variables, is_observer & goes[variables["parent"]])
    is_moved = goes[rows["first"]] | goes[rows["second"]]
    kept, moved = rows[~is_moved], factors.frozen(rows[is_moved], variables)
    offsets = se2.between(poses[survivors], poses)
    moved = factors.rebased(moved, offsets[moved["first"]], se2.inverse(offsets[moved["second"]]))
    moved["first"], moved["second"] = survivors[moved["first"]], survivors[moved["second"]]
    moved = moved[moved["first"] != moved["second"]]
    moved = moved[np.lexsort((moved["kind"] != CLOSURE, moved["weight"] < INLIER_WEIGHT))]

    rows = np.concatenate([kept, moved])
    owners = np.where(is_observer, variables["parent"], np.arange(len(variables)))
    ends = np.sort([owners[rows["first"]], owners[rows["second"]]], axis=0).astype(np.int64)
    stays = np.arange(len(rows)) < len(kept)
    stays[np.unique((1 << 32, 1) @ ends, return_index=True)[1]] = True
    rows["loop"] = NONE
    return rows[stays]
