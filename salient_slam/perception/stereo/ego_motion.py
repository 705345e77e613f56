"""The rigid motion of a stereo camera against what stands still, among things that may not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from salient_slam.core.arrays import Array, Transform
from salient_slam.perception.stereo.reprojection import (
    Intrinsics,
    Tracks,
    linearise,
    perturbed,
    residuals,
)

MIN_INLIERS = 12
HYPOTHESES = 40
SAMPLE_SIZE = 4
INLIER_SIGMAS = 4.5
# Wider inlier gates, in sigmas, for the first iterations, to allow for the error of the guess.
FIRST_GATES = (25.0, 10.0)
# RANSAC is skipped from this inlier share on.
UNDISPUTED_SHARE = 0.8
MAX_STEPS, SETTLED_SIGMAS = 5, 0.7
# Errors of neighbouring tracks are correlated, so least squares understates sigma by about this.
SIGMA_INFLATION = 1.5

# Points this close together, seen from above, may be on one person. Those on the floor are not.
BODY_RADIUS_M = 0.45
FLOOR_M, FLOOR_SLOPE = 0.04, 0.04
# A motion is conclusive if, without its most telling body, it is still known this well.
CONCLUSIVE_SIGMA_M = 0.015
# A translation agrees with the wheels within this, and this share of their step.
WHEELS_SLACK_M, WHEELS_SLACK_SHARE = 0.02, 0.2
# Points agree with moving wheels hardly ever by chance, so this few outweigh any number of others.
WHEEL_WITNESSES = 8


@dataclass(frozen=True, eq=False)
class EgoMotion:
    after_from_before: Transform
    camera: Intrinsics
    information: Array
    """8x8, of a twist in the later camera's frame and the two intrinsics, from the points alone."""
    gradient: Array
    """`information` times the step that would be best."""
    residuals: Array
    inliers: Array
    point_jacobians: Array
    """(n, 3, 8), weighted as in `information`."""
    weighted_residuals: Array
    is_conclusive: bool = True


def solve_ego_motion(
    camera: Intrinsics,
    covariance: Array,
    tracks: Tracks,
    guess: Transform,
    base_from_camera: Transform,
    is_wheel_guess: bool = False,
) -> EgoMotion | None:
    """Robust least squares from the guess or, where points disagree, from RANSAC.

    `covariance` is that of the camera's two intrinsics. None if too few points agree.
    """
    if len(tracks.before) < MIN_INLIERS:
        return None
    prior = np.linalg.inv(covariance + 1e-12 * np.eye(2))
    places, is_raised = _from_above(camera, tracks, base_from_camera)
    bodies = (np.abs(places[:, None] - places) < BODY_RADIUS_M) & is_raised & is_raised[:, None]
    ego = _refined(camera, prior, tracks, guess, FIRST_GATES)
    suits_wheels = ego is not None and (not is_wheel_guess or _agree(ego.after_from_before, guess))
    if ego is None or not suits_wheels or ego.inliers.mean() < UNDISPUTED_SHARE:
        found = None if ego is None else ego.after_from_before
        start = _ransac(camera, tracks, guess, found, bodies, is_wheel_guess)
        if start is not found:
            ego = _refined(camera, prior, tracks, start, FIRST_GATES[1:])
    return ego and replace(ego, is_conclusive=_is_conclusive(ego, places, bodies))


def _refined(
    camera: Intrinsics, prior: Array, tracks: Tracks, guess: Transform, gates: Sequence[float]
) -> EgoMotion | None:
    """`prior` is the information on the intrinsics; `gates` are the first rounds', in sigmas."""
    motion, change, ego = guess[None], np.zeros(2), None
    first = np.array([camera.focal_error, camera.disparity_offset_px])
    for gate in (*gates, *[INLIER_SIGMAS] * MAX_STEPS):
        (errors,), (jacobian,) = linearise(camera, tracks, motion)
        squared_errors = (errors**2).sum(axis=1)
        inliers = squared_errors < gate**2
        if inliers.sum() < MIN_INLIERS:
            return None
        weights = inliers / np.sqrt(1 + squared_errors / 4) / SIGMA_INFLATION  # Cauchy
        jacobian *= weights[:, None, None]
        rows, weighted = jacobian.reshape(-1, 8), errors * weights[:, None]
        information, gradient = rows.T @ rows, rows.T @ weighted.ravel()
        ego = EgoMotion(
            motion[0], camera, information, gradient, errors, inliers, jacobian, weighted
        )
        information, gradient = information + 1e-6 * np.eye(8), gradient.copy()
        information[6:, 6:] += prior
        gradient[6:] -= prior @ change
        # Outliers within the widest gate would bend the intrinsics.
        free, step = 6 if gate == FIRST_GATES[0] else 8, np.zeros(8)
        step[:free] = np.linalg.solve(information[:free, :free], gradient[:free])
        if gate == INLIER_SIGMAS and step @ gradient < SETTLED_SIGMAS**2:
            break
        motion = perturbed(motion, step[None, :6])
        change += step[6:]
        focal_error, offset_px = (first + change).tolist()
        camera = replace(camera, focal_error=focal_error, disparity_offset_px=offset_px)
    return ego


def _from_above(
    camera: Intrinsics, tracks: Tracks, base_from_camera: Transform
) -> tuple[Array, Array]:
    """Each point's place from the camera as a complex number, and whether it is off the floor."""
    rays = camera.rays(tracks.before)
    points = rays[:, :3] / np.maximum(rays[:, 3:], 0.01) @ base_from_camera[:3, :3].T
    heights = points[:, 2] + base_from_camera[2, 3]
    is_raised = np.abs(heights) > FLOOR_M + FLOOR_SLOPE * np.linalg.norm(points, axis=1)
    return (points[:, 0] + 1j * points[:, 1]).astype(np.complex64), is_raised


def _agree(motions: Array, wheels: Transform) -> Array:
    """By translation alone: the wheels' turns are the first to suffer from a late clock."""
    slack = WHEELS_SLACK_M + WHEELS_SLACK_SHARE * np.linalg.norm(wheels[:3, 3])
    return np.asarray(np.linalg.norm(motions[..., :3, 3] - wheels[:3, 3], axis=-1) < slack)


def _ransac(
    camera: Intrinsics,
    tracks: Tracks,
    guess: Transform,
    found: Transform | None,
    bodies: Array,
    is_wheel_guess: bool,
) -> Transform:
    """The best of sampled motions and `found`. Points count less the more share a body.

    `bodies` is (n, n), and says which points could be on one body with which.
    """
    votes = 1 / np.sqrt(np.maximum(bodies.sum(axis=1), 1))
    lots = np.random.default_rng(0).exponential(size=(HYPOTHESES, len(votes))) / votes
    samples = tracks[lots.argpartition(SAMPLE_SIZE)[:, :SAMPLE_SIZE]]
    motions = np.tile(guess, (HYPOTHESES, 1, 1))
    for _ in range(3):
        errors, jacobian = linearise(camera, samples, motions)
        columns = jacobian[..., :6].reshape(HYPOTHESES, -1, 6).transpose(0, 2, 1)
        information = columns @ columns.transpose(0, 2, 1)
        information += (1e-9 * information.max(axis=(1, 2), keepdims=True) + 1e-6) * np.eye(6)
        steps = np.linalg.solve(information, columns @ errors.reshape(HYPOTHESES, -1, 1))
        motions = perturbed(motions, steps[..., 0])
    if found is not None:
        motions[0] = found
    squared_errors = (residuals(camera, tracks, motions) ** 2).sum(axis=2)
    costs = np.minimum(squared_errors, INLIER_SIGMAS**2) @ votes
    best = int(costs.argmin())
    if is_wheel_guess and (suits := _agree(motions, guess)).any() and not suits[best]:
        rival = int(np.where(suits, costs, np.inf).argmin())
        fits = squared_errors[[rival, best]] < INLIER_SIGMAS**2
        witnesses = fits[0] & ~fits[1]
        if witnesses.sum() - (bodies @ witnesses.astype(np.float32)).max() >= WHEEL_WITNESSES:
            best = rival
    return found if best == 0 and found is not None else motions[best]


def _is_conclusive(ego: EgoMotion, places: Array, bodies: Array) -> bool:
    """Leave out the body that says most about the translation, and see whether the rest agrees."""
    says = (ego.point_jacobians[..., :3] ** 2).sum(axis=(1, 2)).astype(np.float32)
    body = bodies[(bodies @ says).argmax()]
    centre = places[body] @ says[body] / (says[body].sum() + 1e-9)
    # Its feet go with it, and so does what lies behind: a corner on its outline moves with it, but
    # may have got the range of the background.
    along_ray = places * np.exp(-1j * np.angle(centre))
    is_behind = along_ray.real > abs(centre) - BODY_RADIUS_M
    is_hidden = is_behind & (np.abs(np.angle(along_ray)) * abs(centre) < BODY_RADIUS_M)
    rest = ego.inliers & ~(is_hidden & body.any())
    rows = ego.point_jacobians[rest, :, :6].reshape(-1, 6)
    covariance = np.linalg.inv(rows.T @ rows + 1e-6 * np.eye(6))
    shift = (covariance @ rows.T @ ego.weighted_residuals[rest].ravel())[:3]
    limit = CONCLUSIVE_SIGMA_M + 0.02 * np.linalg.norm(ego.after_from_before[:3, 3])
    is_known = covariance[:3, :3].trace() + shift @ shift < limit**2
    return bool(is_known and rest.sum() >= WHEEL_WITNESSES)
