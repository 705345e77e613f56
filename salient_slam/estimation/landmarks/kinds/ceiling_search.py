"""Guess the robot's pose from the constellation of fixtures above it."""

from collections.abc import Sequence

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.observations.ceiling import SIMILAR, similarity
from salient_slam.estimation.landmarks.landmark import Landmark

TOLERANCE_M = 0.1
MIN_BASELINE_M = 0.5
MAX_PAIRINGS = 400
SEEDS = 3
MAX_GUESSES = 3
COVARIANCE = np.diag(np.square([0.06, 0.06, 0.05]))


def guess_poses(
    rows: Rows, camera_xy: Array, known: Sequence[Landmark]
) -> list[tuple[Pose, Array]]:
    """Pose hypotheses from pairs of fixtures that match equally spaced landmarks, by inliers."""
    if len(rows) < 2 or len(known) < 2:
        return []
    scores = similarity(np.concatenate([landmark.feature.looks for landmark in known]), rows)
    best = np.argsort(-scores, axis=None, kind="stable")[:MAX_PAIRINGS]
    which, source = np.unravel_index(best[scores.ravel()[best] >= SIMILAR], scores.shape)
    heights = np.array([1 / landmark.mean[4] for landmark in known])[which, None]
    mapped = np.array([lm.feature.place(lm.mean).xy for lm in known])[which] @ (1, 1j)
    seen = (rows["slope"][source] * heights + camera_xy) @ (1, 1j)

    spans, seen_spans = mapped[:, None] - mapped, seen[:, None] - seen
    fits = (np.abs(np.abs(spans) - np.abs(seen_spans)) < TOLERANCE_M) & (source[:, None] != source)
    fits &= np.isin(source, np.argsort(np.linalg.norm(rows["slope"], axis=1))[:SEEDS])[:, None]
    first, second = np.nonzero(fits & (np.abs(spans) > MIN_BASELINE_M))
    turns = np.exp(1j * np.angle(spans[first, second] / seen_spans[first, second]))
    shifts = (mapped[first] + mapped[second] - turns * (seen[first] + seen[second])) / 2
    agrees = np.abs(turns[:, None] * seen + shifts[:, None] - mapped) < TOLERANCE_M
    votes = (agrees.astype(np.float32) @ np.eye(len(rows), dtype=np.float32)[source] > 0).sum(
        axis=1
    )
    guesses: list[tuple[Pose, Array]] = []
    needed = max(votes.max(initial=0) - 1, min(len(rows), 3))
    while len(guesses) < MAX_GUESSES and votes.max(initial=0) >= needed:
        top = votes.argmax()
        guesses.append(
            (np.array([shifts[top].real, shifts[top].imag, np.angle(turns[top])]), COVARIANCE)
        )
        votes[np.abs(shifts - shifts[top]) + np.abs(turns - turns[top]) < 4 * TOLERANCE_M] = 0
    return guesses
