"""SIFT keypoints with their places in space: what a salient region is recognised by."""

from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2

RATIO_TEST = 0.8
MAX_DESCRIPTOR_DISTANCE = 0.6  # between unit vectors
# Keypoints agree with a placement within this chi-square, given their own noise and some slack
# for a tilting robot and an unsure viewing angle.
AGREEMENT_GATE = 11.0
SLACK_M = 0.015
HEIGHT_SLACK_M = 0.06
MAX_VOTERS = 24
# SIFT recognises a surface only from within about 50 degrees of a known view.
TRIAL_TURNS = np.linspace(-1.2, 1.2, 7)
TURN_SIGMA = 0.2


@dataclass(eq=False)
class Constellation:
    """Keypoints in some upright frame."""

    descriptors: Array
    """(n, 128) uint8."""
    points: Array
    """(n, 3); z is the height above the base."""
    covariances: Array
    """(n, 2, 2), of x and y."""

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: Array) -> "Constellation":
        return Constellation(
            self.descriptors[chosen], self.points[chosen], self.covariances[chosen]
        )

    def joined(self, other: "Constellation") -> "Constellation":
        return Constellation(
            np.concatenate([self.descriptors, other.descriptors]),
            np.concatenate([self.points, other.points]),
            np.concatenate([self.covariances, other.covariances]),
        )

    def moved(self, new_from_old: Pose) -> "Constellation":
        turn = se2.rotation(new_from_old[2])
        points = se2.apply(new_from_old, self.points)
        return Constellation(self.descriptors, points, turn @ self.covariances @ turn.T)


def unit_descriptors(descriptors: Array) -> Array:
    vectors = descriptors.astype(np.float32)
    return np.asarray(vectors / np.sqrt(np.einsum("ij,ij->i", vectors, vectors) + 1e-9)[:, None])


def match_descriptors(stored: Array, seen: Array) -> tuple[Array, Array]:
    """Index pairs, best first, of unit descriptors that pass Lowe's ratio test. One to one."""
    similarity = stored @ seen.T
    each = np.arange(len(stored))
    nearest = similarity.argmax(axis=1)
    best = 2 - 2 * similarity[each, nearest]
    similarity[each, nearest] = -1
    second = 2 - 2 * similarity.max(axis=1)
    good = np.flatnonzero(best < np.minimum(RATIO_TEST**2 * second, MAX_DESCRIPTOR_DISTANCE**2))
    good = good[np.argsort(best[good], kind="stable")]
    good = good[np.sort(np.unique(nearest[good], return_index=True)[1])]
    return good, nearest[good]


def agreeing(stored: Constellation, seen: Constellation, turn_sigma: float) -> Array:
    """The largest set of matched keypoints that fits one translation. The frames are parallel."""
    shifts = seen.points - stored.points
    differences = shifts[None] - shifts[:MAX_VOTERS, None]
    covariances = seen.covariances + stored.covariances
    innovation_covariance = (
        covariances[None] + covariances[:MAX_VOTERS, None] + SLACK_M**2 * np.eye(2)
    )
    levers = stored.points[None, :, :2] - stored.points[:MAX_VOTERS, None, :2]
    swings = turn_sigma * levers[..., ::-1] * (-1, 1)
    innovation_covariance = innovation_covariance + swings[..., :, None] * swings[..., None, :]
    dx, dy, dz = np.moveaxis(differences, -1, 0)
    xx, xy, yy = (
        innovation_covariance[..., 0, 0],
        innovation_covariance[..., 0, 1],
        innovation_covariance[..., 1, 1],
    )
    distances = (yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / (xx * yy - xy**2)
    agrees = (distances < AGREEMENT_GATE) & (np.abs(dz) < HEIGHT_SLACK_M + np.sqrt(xx + yy) / 2)
    return np.flatnonzero(agrees[agrees.sum(axis=1).argmax()])


def fit_turned(
    stored: Constellation, seen: Constellation, turns: Array = TRIAL_TURNS
) -> tuple[int, Pose] | None:
    """As `agreeing`, with the yaw unknown: the number of inliers, and `stored_from_seen`."""
    trials = (agreeing(stored, seen.moved(np.array([0, 0, t])), TURN_SIGMA / 2) for t in turns)
    inliers = max(trials, key=len)
    if len(inliers) < 3:
        return None
    return len(inliers), se2.align(seen.points[inliers, :2], stored.points[inliers, :2])
