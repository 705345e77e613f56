"""A sweep as points in the base frame, and the surfaces and walls that they lie on."""

import math
from itertools import pairwise

import cv2
import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2, se3
from salient_slam.core.observations.laser import SURFACE_ROW, WALL_ROW
from salient_slam.core.records import Scan

MAX_RANGE_M = 25.0
# A beam that dips by more than this slope and ends this low has hit the floor.
FLOOR_SLOPE, FLOOR_M = -0.01, 0.06
SPACING_M = 0.08
# Three points in a row are one surface if the middle one lies this close to the others' chord.
FLAT_M, FLAT_SHARE = 0.02, 0.03

BREAK_M, BREAK_SHARE = 0.15, 0.06
SPLIT_M = 0.05
MIN_WALL_M, MIN_WALL_POINTS, MAX_WALL_RMS_M = 1.0, 12, 0.025
MAX_WALLS = 6


def hits(scan: Scan, sweep_motion: Pose) -> Array:
    """(n, 2) echoes as the base would have seen them at the first beam (REP 117 ranges)."""
    ranges, mount = np.asarray(scan.ranges, float), scan.mount.base_from_sensor
    is_echo = (ranges > max(scan.range_min, 0)) & (ranges < min(scan.range_max, MAX_RANGE_M))
    beams = np.flatnonzero(is_echo)
    angles = scan.angle_min + scan.angle_increment * beams
    rays = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(beams))])
    points = se3.apply(mount, rays * ranges[beams, None])
    is_floor = (rays @ mount[2, :3] < FLOOR_SLOPE) & (points[:, 2] < FLOOR_M)
    moved = se2.compose(np.outer(beams / max(len(ranges) - 1, 1), sweep_motion), points * (1, 1, 0))
    return moved[~is_floor, :2]


def surfaces(points: Array, origin: Array) -> Rows:
    """Evenly spaced points with normals. One that lies on no surface faces the laser."""
    if len(points) < 3:
        return np.empty(0, SURFACE_ROW)
    chain: Array = points @ (1, 1j)
    # Measured over a few beams, so that noise does not count as length.
    smooth = np.convolve(np.pad(chain, 2, "edge"), np.ones(5) / 5, "valid")
    lengths = np.maximum(np.abs(np.diff(smooth)), np.abs(np.diff(chain)) - SPACING_M / 2)
    groups = np.unique(np.append(0, np.cumsum(lengths)) // SPACING_M, return_inverse=True)[1]
    chain = (np.bincount(groups, chain.real) + 1j * np.bincount(groups, chain.imag)) / np.bincount(
        groups
    )

    towards = complex(*origin) - chain
    normals, is_known = towards / np.maximum(np.abs(towards), 1e-9), np.zeros(len(chain), bool)
    # Centred first; at the end of a surface, its neighbours on one side tell.
    for reach, shifts in ((2, (0,)), (1, (0, 1, -1))):
        before, after = np.roll(chain, reach), np.roll(chain, -reach)
        along = (after - before) / np.maximum(np.abs(after - before), 1e-9)
        is_flat = np.abs((along.conj() * (chain - before)).imag) < FLAT_M
        is_flat &= np.abs((along.conj() * normals).imag) > FLAT_SHARE  # not a jump in range
        is_flat[:reach] = is_flat[-reach:] = False
        for shift in shifts:
            use = np.roll(is_flat, shift) & ~is_known
            normals[use], is_known[use] = 1j * np.roll(along, shift)[use], True
    normals *= np.where((normals.conj() * towards).real < 0, -1, 1)
    rows = np.empty(len(chain), SURFACE_ROW)
    rows["xy"], rows["normal"] = (np.column_stack([v.real, v.imag]) for v in (chain, normals))
    return rows


def walls(points: Array, origin: Array) -> Rows:
    """The longest straight pieces, by splitting at gaps and corners."""
    gaps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    is_break = gaps > BREAK_M + BREAK_SHARE * np.linalg.norm(points[1:] - origin, axis=1)
    found = []
    for run in np.split(points, np.flatnonzero(is_break) + 1):
        if len(run) >= MIN_WALL_POINTS:
            flat = run.astype(np.float32)
            corners = cv2.approxPolyDP(flat, SPLIT_M, False).reshape(-1, 1, 2)
            ends = np.sort((flat == corners).all(axis=2).argmax(axis=1))
            found += [_fit(run[first + 1 : last], origin) for first, last in pairwise(ends)]
    rows = np.array([wall for wall in found if wall], WALL_ROW)
    return rows[np.argsort(-rows["length"], kind="stable")[:MAX_WALLS]]


def _fit(points: Array, origin: Array) -> tuple[Array, float, float, float, float] | None:
    if len(points) < MIN_WALL_POINTS or math.dist(points[0], points[-1]) < MIN_WALL_M:
        return None
    centre = points.mean(axis=0)
    eigenvalues, axes = np.linalg.eigh((points - centre).T @ (points - centre))
    rms = math.sqrt(max(eigenvalues[0], 0) / (len(points) - 2))
    if rms > MAX_WALL_RMS_M:
        return None
    x, y = axes[:, 1]
    along = axes[:, 1] * math.copysign(1, (origin - centre) @ (-y, x))
    reach = (points[[0, -1]] - centre) @ along
    sigma = rms * math.sqrt(1 / len(points) + reach.mean() ** 2 / eigenvalues[1])
    angle, length = math.atan2(along[1], along[0]), float(abs(reach[1] - reach[0]))
    return centre + along * reach.mean(), angle, length, sigma, rms / math.sqrt(eigenvalues[1])
