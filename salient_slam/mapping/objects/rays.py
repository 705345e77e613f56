"""Sightings as rays anchored to the trajectory, and their triangulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.maps.objects import Look
from salient_slam.mapping.places.anchors import ANCHOR

RAY_ROW = np.dtype(
    [
        *ANCHOR,
        ("clock_s", "f8"),  # the camera's own stamp, which loading a map does not shift
        ("origin", "f8", (3,)),  # in the base frame, as is the direction
        ("direction", "f8", (3,)),
        ("extent", "f8", (2,)),
        ("focal_px", "f8"),
        ("range_m", "f8"),
        ("range_sigma_m", "f8"),
        ("measured", "?"),  # by stereo; any other range is a guess
        ("verified", "?"),
        ("outlined", "?"),
        ("with_twin", "?"),  # another of the kind was in the same frame
    ]
)
"""As saved."""
LIVE_RAY_ROW = np.dtype([*RAY_ROW.descr, ("source", "O")])
"""With the `RaySource` of each ray of this run, and None for a loaded one."""

# The uncertainty of the robot's pose relative to the map around it.
POSE_SIGMA_M, HEADING_SIGMA = 0.02, 0.005
# How far the middle of a box strays, and how much its size varies, as shares of that size.
OUTLINE_SIGMAS, WINDOW_SIGMAS = (0.1, 0.15), (0.3, 0.4)
# The laser is right about a shelf, but passes under a table to the wall behind.
LASER_SIGMA_SHARE = 0.5
# The range prior with neither stereo nor laser. It is so wide that any parallax overrules it.
BLIND_RANGE_M, BLIND_SIGMA_M = 2.0, 5.0
NEAREST_M = 0.1
# Each ray counts for this much of the next newer one, so an object that is nudged follows.
AGEING = 0.9
# A ray this many sigmas off counts half (Cauchy).
OUTLIER_SIGMAS = 2.5
ROUNDS = 5
# Two visits may disagree by this much more, until a loop closure has joined them.
DRIFT_SIGMA_M = 0.06
# Only the front is seen. The centre lies behind it by this share of the smaller side, give or take
# as much: 0 for a card, 0.5 for a cube.
DEPTH_SHARE = 0.25
# What is fetched must fit a hand, so a large packet or book is no thicker than twice this.
MAX_BEHIND_M = 0.04


@dataclass(frozen=True, eq=False)
class RaySource:
    """What a ray is made from, before any calibration."""

    look: Look
    index: int
    """Of its sighting."""
    laser_m: float | None
    """How far along the ray the laser met something."""


def ray_row(source: RaySource, look: Look, pose: Pose) -> Rows:
    """`look` is the source's, corrected by the camera's calibration."""
    sighting, laser_m = look.sightings[source.index], source.laser_m
    if sighting.range_m is not None:
        distance = sighting.range_m, sighting.range_sigma_m, True
    elif laser_m is not None:
        distance = laser_m, LASER_SIGMA_SHARE * laser_m, False
    else:
        distance = BLIND_RANGE_M, BLIND_SIGMA_M, False
    base_from_camera = look.mount.base_from_sensor
    line = base_from_camera[:3, 3], base_from_camera[:3, :3] @ sighting.direction
    with_twin = sum(other.name == sighting.name for other in look.sightings) > 1
    flags = sighting.verified, sighting.outlined, with_twin
    anchor = look.stamp, pose, source.look.stamp
    row = *anchor, *line, sighting.extent, look.focal_px, *distance, *flags, source
    return np.array([row], LIVE_RAY_ROW)


def converted(rows: Rows, dtype: "np.dtype[Any]") -> Rows:
    """From `RAY_ROW` to `LIVE_RAY_ROW`, or back."""
    result = np.empty(len(rows), dtype)
    for name in RAY_ROW.names or ():
        result[name] = rows[name]
    return result


@dataclass(frozen=True, eq=False)
class Bundle:
    """Rays in the map frame, oldest first, and the point on an object's front that fits them."""

    rows: Rows
    origins: Array
    directions: Array
    point: Array
    covariance: Array

    @classmethod
    def fit(cls, rows: Rows) -> "Bundle":
        """Reweighted least squares, on bearings and ranges apart: a bad range spoils no bearing."""
        rows = rows[np.argsort(rows["stamp"], kind="stable")]
        origins, directions = _turned(rows["origin"], rows), _turned(rows["direction"], rows)
        origins[:, :2] += rows["pose"][:, :2]
        ends = origins + directions * rows["range_m"][:, None]
        along = directions[:, :, None] * directions[:, None, :]
        shares = AGEING ** np.arange(len(rows))[::-1]
        # Guesses repeat one another's error, so together they count as one.
        range_shares = shares / np.where(rows["measured"], 1, shares.sum())
        aside_m = beyond_m = np.zeros(len(rows))
        distances_m = rows["range_m"]
        for _ in range(ROUNDS):
            aside_sigmas_m, range_sigmas_m = _sigmas_m(rows, distances_m)
            across = shares / (aside_sigmas_m**2 + (aside_m / OUTLIER_SIGMAS) ** 2)
            ahead = range_shares / (range_sigmas_m**2 + (beyond_m / OUTLIER_SIGMAS) ** 2)
            information = across[:, None, None] * (np.eye(3) - along) + ahead[:, None, None] * along
            covariance = np.linalg.inv(information.sum(axis=0))
            point = covariance @ np.einsum("nij,nj->i", information, ends)
            distances_m, aside_m = _offsets_m(point, origins, directions)
            beyond_m = distances_m - rows["range_m"]
        return cls(rows, origins, directions, point, covariance)

    @property
    def distances_m(self) -> Array:
        return np.asarray(np.linalg.norm(self.point - self.origins, axis=1))

    @property
    def size_m(self) -> Array:
        """Width and height."""
        return np.asarray(np.median(self.rows["extent"] * self.distances_m[:, None], axis=0))

    @property
    def sigma_m(self) -> float:
        """In the least certain direction."""
        return float(np.sqrt(np.linalg.eigvalsh(self.covariance)[-1]))

    def centre(self) -> tuple[Array, Array]:
        """The object's centre, and its covariance."""
        away, depth_m = self.directions.mean(axis=0), DEPTH_SHARE * self.size_m.min()
        unaveraged = depth_m**2 * np.outer(away, away) + POSE_SIGMA_M**2 * np.eye(3)
        return self.point + min(depth_m, MAX_BEHIND_M) * away, self.covariance + unaveraged

    def separation_sigmas(self, other: "Bundle") -> float:
        """The residual, in sigmas, of fitting both bundles as one object."""
        point = Bundle.fit(np.concatenate([self.rows, other.rows])).point
        sizes = [one.rows["extent"].max(axis=1) * one._ranges_m(point) for one in (self, other)]
        are_outlined = self.rows["outlined"].any() and other.rows["outlined"].any()
        _, size_sigma = OUTLINE_SIGMAS if are_outlined else WINDOW_SIGMAS
        # Any two level rays cross, but seldom where both make the object the same size.
        size_error = abs(np.log(np.median(sizes[0]) / np.median(sizes[1]))) / size_sigma
        return float(max(self._median_residual(point), other._median_residual(point), size_error))

    def _ranges_m(self, point: Array) -> Array:
        return _offsets_m(point, self.origins, self.directions)[0]

    def _median_residual(self, point: Array) -> float:
        """Of the rays at a point, in sigmas. Only measured ranges count, not guessed ones."""
        distances_m, aside_m = _offsets_m(point, self.origins, self.directions)
        beyond_m = np.where(self.rows["measured"], distances_m - self.rows["range_m"], 0)
        sigmas_m = np.hypot(_sigmas_m(self.rows, distances_m), DRIFT_SIGMA_M)
        return float(np.median(np.hypot(aside_m / sigmas_m[0], beyond_m / sigmas_m[1])))


def _turned(vectors: Array, rows: Rows) -> Array:
    """From the axes of the base to those of the map."""
    flat = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(1j * rows["pose"][:, 2])
    return np.column_stack([flat.real, flat.imag, vectors[:, 2]])


def _offsets_m(point: Array, origins: Array, directions: Array) -> tuple[Array, Array]:
    """How far along each ray the point lies, and how far from it."""
    distances_m = np.maximum(np.sum((point - origins) * directions, axis=1), NEAREST_M)
    return distances_m, np.linalg.norm(origins + directions * distances_m[:, None] - point, axis=1)


def _sigmas_m(rows: Rows, distances_m: Array) -> tuple[Array, Array]:
    """Across each ray and along it."""
    stray = np.where(rows["outlined"], OUTLINE_SIGMAS[0], WINDOW_SIGMAS[0])
    angles = np.hypot(stray * rows["extent"].max(axis=1), HEADING_SIGMA)
    return np.hypot(angles * distances_m, POSE_SIGMA_M), np.hypot(
        rows["range_sigma_m"], POSE_SIGMA_M
    )
