"""Match a laser scan to surfels: a correlative search, then point-to-line ICP."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np
from scipy.spatial import cKDTree

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.surfels import BODY_M, as_xy

# The robust kernel is this much wider than the noise, so that a rough guess is drawn in and
# outliers are then let go. Points are paired anew at least once for each width.
WIDE_KERNELS_M, NARROW_KERNELS_M = (0.2, 0.07, 0.0), (0.0,)
MAX_PAIRINGS_PER_KERNEL, STEPS_PER_PAIRING = 4, 2
KERNEL_SIGMAS, INLIER_SIGMAS, INLIER_SLACK_M = 4.0, 2.5, 0.015
REACH_M = 0.55
# In the search for the nearest surfel, a normal that is 1 rad off counts as this far away.
NORMAL_M = 0.2
MIN_NORMAL_COSINE = 0.5
MIN_INLIERS = 15
# Of the guess, in m, m and rad. So wide that it only keeps the normal equations regular.
GUESS_SIGMAS = np.array([0.1, 0.1, 0.3])
# A direction is measured only if this many points face it.
MIN_FACING_POINTS, FACING_COSINE = 3.0, 0.4
BODIES = 2

SEARCH_CELL_M, SEARCH_TURN, SEARCH_RANGE_M, SEARCH_POINTS = 0.2, 0.035, 12.0, 70
# Half the greatest width of the likelihood field. Scans any further out have an outlier pose.
SEARCH_REACH_M = 150.0


@dataclass(frozen=True, eq=False)
class Alignment:
    pose: Pose
    covariance: Array
    """Along the target's axes, if every point's error were independent."""
    points: Array
    """The scan's, in the target's frame."""
    nearest: Array
    """The index of each point's partner in the target."""
    inliers: Array
    weakest: Array
    """The unit vector that the fewest inliers face."""
    support: float
    """How many do."""
    firm_support: float
    """The same without any that one or two people could account for."""

    @property
    def share(self) -> float:
        return float(self.inliers.mean())

    @property
    def is_constrained(self) -> bool:
        return self.support >= MIN_FACING_POINTS

    @property
    def is_conclusive(self) -> bool:
        return self.firm_support >= MIN_FACING_POINTS

    def slid_to(self, other: Pose) -> Pose:
        """The pose, moved along the weakest direction until it is level with another."""
        return self.pose + np.append(self.weakest * (self.weakest @ (other - self.pose)[:2]), 0)


class Surfaces:
    """Surfels in one frame, ready to have a scan matched to them."""

    def __init__(self, surfels: Rows) -> None:
        self.surfels = surfels
        self._points = surfels["point"]
        keys = _search_keys(surfels["point"], surfels["normal"])
        self._tree = cKDTree(keys, balanced_tree=False, compact_nodes=False)

    def align(
        self,
        scan: Rows,
        guess: Pose,
        kernels_m: tuple[float, ...] = WIDE_KERNELS_M,
        held: Array | None = None,
    ) -> Alignment | None:
        """None if the scan hardly overlaps. Along the unit vector `held`, the guess stands."""
        prior = np.diag(GUESS_SIGMAS**-2.0)
        if held is not None:
            prior[:2, :2] += 1e10 * np.outer(held, held)
        pose = np.array(guess, float)
        for kernel_m in kernels_m:
            for _ in range(MAX_PAIRINGS_PER_KERNEL):
                pairs, change = _Pairs(scan, self.surfels, self._tree, pose), np.zeros(3)
                for _ in range(STEPS_PER_PAIRING):
                    weighted = pairs.jacobian * pairs.weights(change, kernel_m)
                    information = weighted @ pairs.jacobian.T + prior
                    gradient = weighted @ pairs.errors + prior @ (pose - guess)
                    change = -np.linalg.solve(information, gradient)
                pose += change
                if math.hypot(change[0], change[1], 3 * change[2]) < 0.01 + kernel_m / 8:
                    break
        errors = pairs.errors + change @ pairs.jacobian
        limits = INLIER_SIGMAS * np.sqrt(pairs.variances) + INLIER_SLACK_M
        inliers = pairs.is_paired & (np.abs(errors) < limits)
        if inliers.sum() < MIN_INLIERS:
            return None
        excess = max(float(np.mean((errors**2 / pairs.variances)[inliers])), 0.25)
        points, normals = _placed(scan, pose)
        counted = inliers & (pairs.partners["weight"] > 0)
        return Alignment(
            np.array([pose[0], pose[1], se2.wrap(pose[2])]),
            excess * np.linalg.inv(information),
            points,
            pairs.nearest,
            inliers,
            *_support(pairs.partners[counted], normals[counted], scan["span_m"][counted]),
        )

    def opened(self, scan: Rows, match: Alignment, guess: Pose) -> Alignment:
        """The match with the guess standing in its weakest direction, which it leaves open."""
        held = self.align(scan, match.slid_to(guess), NARROW_KERNELS_M, match.weakest)
        return replace(held or match, weakest=match.weakest, support=0.0, firm_support=0.0)

    def search(self, scan: Rows, places: Array, headings: Array, count: int = 1) -> list[Pose]:
        """Try every place with every heading, and give the best few poses that are far apart."""
        points = scan["point"]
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
        points, margin = as_xy(self._points), 2 * SEARCH_RANGE_M
        middle = points[np.argsort(abs(self._points))[len(points) // 2]]
        points = points[(abs(points - middle) <= SEARCH_REACH_M).all(axis=1)]
        origin = points.min(axis=0) - margin
        columns, rows = np.rint((points - origin) / SEARCH_CELL_M).astype(int).T
        extra = round(margin / SEARCH_CELL_M)
        empty = np.ones((rows.max() + extra, columns.max() + extra), np.uint8)
        empty[rows, columns] = 0
        distances = cv2.distanceTransform(empty, cv2.DIST_L2, 3)
        return origin, (255 / (1 + (distances / 1.2) ** 4)).astype(np.uint8)


class _Pairs:
    """Each point's distance from its nearest surfel's line, linearised at one pose."""

    def __init__(self, scan: Rows, target: Rows, tree: cKDTree, pose: Array) -> None:
        points, normals = _placed(scan, pose)
        gaps, nearest = tree.query(_search_keys(points, normals), distance_upper_bound=REACH_M)
        self.nearest = np.minimum(nearest, len(target) - 1)
        self.partners = partners = target.take(self.nearest)
        facing = partners["normal"].conj()
        self.is_paired = (gaps <= REACH_M) & ((facing * normals).real > MIN_NORMAL_COSINE)
        offsets = facing * (points - partners["point"])
        self.errors = offsets.real
        self.variances = (
            scan["variance"] + partners["variance"] + partners["normal_variance"] * offsets.imag**2
        )
        by_turn = -(facing * (points - complex(pose[0], pose[1]))).imag
        self.jacobian = np.array([facing.real, -facing.imag, by_turn])
        self._information = self.is_paired * partners["weight"] / self.variances

    def weights(self, change: Array, kernel_m: float) -> Array:
        """Geman-McClure, for the errors after a change of the pose."""
        squares = (self.errors + change @ self.jacobian) ** 2
        widths = KERNEL_SIGMAS**2 * self.variances + kernel_m**2
        return np.asarray(self._information / (1 + squares / widths) ** 2)


def _placed(scan: Rows, pose: Array) -> tuple[Array, Array]:
    turn = cmath.rect(1, pose[2])
    return turn * scan["point"] + complex(pose[0], pose[1]), turn * scan["normal"]


def _search_keys(points: Array, normals: Array) -> Array:
    keys = np.empty((len(points), 2), complex)
    keys[:, 0], keys[:, 1] = points, NORMAL_M * normals
    return keys.view(float)


def _support(partners: Rows, normals: Array, spans_m: Array) -> tuple[Array, float, float]:
    """The last three fields of an `Alignment`. Scan and target must agree that a point faces."""
    sure = partners["normal"] ** 2 / (partners["normal_variance"] + 0.03**2)
    weakest = 1j * cmath.exp(0.5j * cmath.phase((partners["normal"] ** 2).sum()))
    # The walls that run along it tell the direction best.
    is_along = np.abs((partners["normal"] / weakest).real) < FACING_COSINE / 2
    if is_along.any():
        weakest = 1j * cmath.exp(0.5j * cmath.phase(sure[is_along].sum()))
    cosines = np.minimum(*(np.abs((one / weakest).real) for one in (partners["normal"], normals)))
    shares = np.where(cosines > FACING_COSINE, cosines**2, 0)
    is_small = (shares > 0) & (spans_m < BODY_M)
    support = firm = float(shares.sum())
    points, small = partners["point"][is_small], shares[is_small]
    if len(points):
        is_one_body = np.abs(points[:, None] - points) < BODY_M / 2
        for _ in range(BODIES):
            body = is_one_body[(is_one_body @ small).argmax()]
            firm -= float(small[body].sum())
            small[body] = 0
    return np.array([weakest.real, weakest.imag]), support, firm
