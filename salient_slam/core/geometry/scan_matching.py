"""Match a laser scan to earlier ones: a coarse search, then point-to-line ICP."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.spatial import cKDTree

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2

# The robust kernel narrows step by step, so a rough guess is drawn in and outliers then let go.
KERNELS_M = (0.2, 0.1, 0.05, 0.03)
STEPS_PER_KERNEL = 4
REACH_M = 0.5
INLIER_M, INLIER_REACH_M = 0.06, 0.3
MIN_INLIERS = 15
# A direction is held only if this many points face it, not counting the densest spot of them:
# in a corridor that spot may be a passer-by.
MIN_FACING_POINTS = 3.0
FACING_COSINE = 0.35
PERSON_M = 0.45
UNCONSTRAINED_SIGMA_M = 3.0
# Neighbouring points share their errors, so only this share of them counts as independent.
INDEPENDENT_SHARE = 0.15
MIN_NOISE_M = 0.008

SEARCH_CELL_M, SEARCH_TURN, SEARCH_RANGE_M, SEARCH_POINTS = 0.2, 0.035, 12.0, 70
# Half the greatest width of the likelihood field. Scans any further out have an outlier pose.
SEARCH_REACH_M = 150.0


@dataclass(frozen=True, eq=False)
class Alignment:
    pose: Pose
    covariance: Array
    """Along the target's axes. In a direction that the scene leaves open it is vast."""
    inliers: Array
    is_constrained: bool

    @property
    def share(self) -> float:
        return float(self.inliers.mean())


class Surfaces:
    """Scans placed in one frame, ready to have another matched to them."""

    def __init__(self, scans: Sequence[Rows], poses: Sequence[Pose] | Pose) -> None:
        repeated = np.repeat(np.asarray(poses), [len(scan) for scan in scans], axis=0)
        turns = np.exp(1j * repeated[:, 2])
        points, normals = (
            np.concatenate([s[name] for s in scans]) @ (1, 1j) for name in ("xy", "normal")
        )
        self._points = turns * points + repeated[:, :2] @ (1, 1j)
        self._normals = turns * normals
        self._tree = cKDTree(_pairs(self._points), balanced_tree=False)

    def align(self, scan: Rows, guess: Pose) -> Alignment | None:
        """None if the scan hardly overlaps. Where it is unconstrained, the guess stands."""
        points, normals = scan["xy"] @ (1, 1j), scan["normal"] @ (1, 1j)
        pose = np.array(guess, float)
        for kernel in KERNELS_M:
            for _ in range(STEPS_PER_KERNEL):
                errors, gaps, jacobian = self._pair(points, normals, pose)
                weights = (gaps < REACH_M) / (1 + (errors / kernel) ** 2) ** 2
                weighted = jacobian.T * weights
                step = -np.linalg.solve(weighted @ jacobian + 0.3 * np.eye(3), weighted @ errors)
                pose += step
                if np.abs(step).max() < kernel / 50:
                    break
        errors, gaps, jacobian = self._pair(points, normals, pose)
        inliers = (gaps < INLIER_REACH_M) & (np.abs(errors) < INLIER_M)
        if inliers.sum() < MIN_INLIERS:
            return None
        rows = jacobian[inliers]
        variance = max(float(np.mean(errors[inliers] ** 2)), MIN_NOISE_M**2)
        covariance = np.linalg.inv(INDEPENDENT_SHARE * rows.T @ rows / variance + 0.1 * np.eye(3))
        if (direction := _open_direction(points[inliers], rows[:, :2])) is not None:
            pose[:2] += direction * (direction @ (guess[:2] - pose[:2]))
            covariance[:2, :2] += UNCONSTRAINED_SIGMA_M**2 * np.outer(direction, direction)
        pose[2] = se2.wrap(pose[2])
        return Alignment(pose, covariance, inliers, direction is None)

    def search(self, scan: Rows, places: Array, headings: Array, count: int = 1) -> list[Pose]:
        """Try every place with every heading, and give the best few poses that are far apart."""
        points = scan["xy"] @ (1, 1j)
        points = points[np.abs(points) < SEARCH_RANGE_M]
        points = points[:: max(math.ceil(len(points) / SEARCH_POINTS), 1)]
        origin, likelihood = self._likelihood
        height, width = likelihood.shape
        margin = math.ceil(SEARCH_RANGE_M / SEARCH_CELL_M) + 1
        cells = np.rint((places - origin) / SEARCH_CELL_M)
        is_inside = ((cells >= margin) & (cells < (width - margin, height - margin))).all(axis=1)
        cells = cells[is_inside].astype(np.int32)
        if not len(cells) or not len(points):
            return []
        turned = np.exp(1j * headings)[:, None] * points / SEARCH_CELL_M
        offsets = (np.rint(turned.real) + width * np.rint(turned.imag)).astype(np.int32)
        starts, flat = cells @ np.array([1, width], np.int32), likelihood.ravel()
        scores = np.array(
            [flat.take(one[:, None] + starts).sum(axis=0, dtype=np.int32) for one in offsets]
        )
        places, found = origin + cells * SEARCH_CELL_M, list[Pose]()
        while len(found) < count and scores.max() > 0:
            turn, place = np.unravel_index(scores.argmax(), scores.shape)
            found.append(np.array([*places[place], headings[turn]]))
            is_near = np.linalg.norm(places - places[place], axis=1) < 0.7
            scores[np.ix_(np.abs(se2.wrap(headings - headings[turn])) < 0.3, is_near)] = 0
        return found

    def search_around(
        self, scan: Rows, pose: Pose, reach_m: float, turn: float, count: int = 1
    ) -> list[Pose]:
        steps = np.arange(-(n := math.ceil(reach_m / SEARCH_CELL_M)), n + 1) * SEARCH_CELL_M
        places = pose[:2] + np.array(np.meshgrid(steps, steps)).reshape(2, -1).T
        headings = pose[2] + np.arange(-(n := math.ceil(turn / SEARCH_TURN)), n + 1) * SEARCH_TURN
        return self.search(scan, places, headings, count)

    @cached_property
    def _likelihood(self) -> tuple[Array, Array]:
        """The centre of the first cell, and a likelihood field that is high near surfaces."""
        points, margin = _pairs(self._points), 2 * SEARCH_RANGE_M
        middle = points[np.argsort(abs(self._points))[len(points) // 2]]
        points = points[(abs(points - middle) <= SEARCH_REACH_M).all(axis=1)]
        origin = points.min(axis=0) - margin
        columns, rows = np.rint((points - origin) / SEARCH_CELL_M).astype(int).T
        extra = round(margin / SEARCH_CELL_M)
        empty = np.ones((rows.max() + extra, columns.max() + extra), np.uint8)
        empty[rows, columns] = 0
        distances = cv2.distanceTransform(empty, cv2.DIST_L2, 3)
        return origin, (255 / (1 + (distances / 1.2) ** 4)).astype(np.uint8)

    def _pair(self, points: Array, normals: Array, pose: Pose) -> tuple[Array, Array, Array]:
        """Distances to the nearest surface and to its nearest point, and the first's Jacobian."""
        turn = complex(math.cos(pose[2]), math.sin(pose[2]))
        levers = turn * points
        placed = levers + complex(pose[0], pose[1])
        gaps, nearest = self._tree.query(_pairs(placed), distance_upper_bound=REACH_M)
        nearest = np.minimum(nearest, len(self._points) - 1)
        facing = self._normals[nearest]
        gaps[(facing.conj() * turn * normals).real < 0.3] = np.inf  # such as a wall's other side
        errors = (facing.conj() * (placed - self._points[nearest])).real
        return (
            errors,
            gaps,
            np.column_stack([facing.real, facing.imag, (levers.conj() * facing).imag]),
        )


def _pairs(points: Array) -> Array:
    return np.column_stack([points.real, points.imag])


def _open_direction(points: Array, normals: Array) -> Array | None:
    """The direction in which the surfaces do not constrain the scan, if there is one."""
    weakest = np.linalg.eigh(normals.T @ normals)[1][:, 0]
    cosines = np.abs(normals @ weakest)
    facing, support = points[cosines > FACING_COSINE], cosines[cosines > FACING_COSINE] ** 2
    if support.sum() > MIN_FACING_POINTS:
        densest = ((np.abs(facing[:, None] - facing) < PERSON_M) @ support).max()
        if support.sum() - densest > MIN_FACING_POINTS:
            return None
    along = normals[cosines <= FACING_COSINE]
    return np.asarray(np.linalg.eigh(along.T @ along)[1][:, 0])
