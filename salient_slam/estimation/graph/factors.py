"""The factors of the graph as rows of a table, with their residuals and robust weights."""

import numpy as np

from salient_slam.core.arrays import Array, Pose, Rows
from salient_slam.core.geometry import se2
from salient_slam.estimation.graph.variables import MAX_SIZE, NONE, POINT

# Between two keyframes; from a keyframe to an observer; from there to a landmark; and between
# keyframes of two visits, found by a search or by local alignment.
MOTION, MOUNT, SIGHTING, CLOSURE, TRACKING = range(5)

FACTOR_ROW = np.dtype(
    [
        ("kind", "u1"),
        ("first", "i4"),
        ("second", "i4"),
        ("step", "f8", (3,)),  # the second frame, seen from the first
        ("information", "f8", (3, 3)),  # along the second frame's axes
        # A calibration c adds `jacobian @ (c - assumed)` to the step. In a sighting this variable
        # is the landmark's inverse height w, which scales the step by `assumed[0] / w`.
        ("third", "i4"),
        ("assumed", "f4", (MAX_SIZE,)),
        ("jacobian", "f4", (3, MAX_SIZE)),
        # A sighting's Jacobian is by this calibration, which the solver does not see.
        ("camera", "i4"),
        ("weight", "f4"),  # by the robust kernel; zero switches the factor off
        ("solved_weight", "f4"),  # as the solver has it; NaN if the row has changed since
        ("linearised_at", "f4", (7,)),  # see `linearisation_points`
        ("loop", "i4"),  # the accepted set of closures that it depends on
    ]
)

# The kernel is Huber's from the first of these Mahalanobis distances, and falls off as Cauchy's
# from the second. A closure keeps Huber's: only other closures may switch it off.
HUBER_SIGMAS, CAUCHY_SIGMAS = 2.5, 8.0
MIN_WEIGHT = 1e-4
# Without this a standing robot's keyframes would make the system ill-conditioned.
MIN_COVARIANCE = np.diag(np.square([2e-4, 2e-4, 1e-4]))


def factor(kind: int, first: int, second: int, step: Pose, information: Array) -> Rows:
    row = np.zeros(1, FACTOR_ROW)
    row[0] = kind, first, second, step, information, NONE, 0, 0, NONE, 1, 0, 0, NONE
    return row


def between_factor(kind: int, first: int, second: int, step: Pose, covariance: Array) -> Rows:
    """`covariance` is along the first frame's axes, as in `Motion`."""
    turn = se2.compose_jacobians(step, step)[1]
    information = np.linalg.inv(turn.T @ covariance @ turn + MIN_COVARIANCE)
    return factor(kind, first, second, step, information)


def calibrated(row: Rows, key: int, assumed: Array, jacobian: Array) -> Rows:
    """Make one factor depend on a calibration variable."""
    row["third"] = key
    row["assumed"][0, : len(assumed)], row["jacobian"][0, :, : len(assumed)] = assumed, jacobian
    return row


def frozen(factors: Rows, variables: Rows) -> Rows:
    """Copies in which calibrations and heights are replaced by their estimates."""
    rows = factors.copy()
    values, has_third = variables["value"][rows["third"]], rows["third"] != NONE
    errors = (values - rows["assumed"]) * (has_third & (rows["kind"] != SIGHTING))[:, None]
    rows["step"] += np.einsum("nij,nj->ni", rows["jacobian"], errors)
    scaled = np.flatnonzero(has_third & (rows["kind"] == SIGHTING))
    scales = np.ones((len(scaled), 3))
    scales[:, :2] = np.maximum(values[scaled, :1] / rows["assumed"][scaled, :1], 0.05)
    rows["step"][scaled] /= scales
    rows["information"][scaled] *= scales[:, :, None] * scales[:, None]
    rows["third"] = rows["camera"] = NONE
    return rows


def rebased(factors: Rows, new_from_first: Pose, second_from_new: Pose) -> Rows:
    """Copies that say the same about other frames, which are rigidly tied to their ends."""
    rows = factors.copy()
    rows["step"] = se2.compose(new_from_first, se2.compose(rows["step"], second_from_new))
    x, y, turn = np.broadcast_to(second_from_new, (len(rows), 3)).T
    adjoints = _turns(turn)
    adjoints[:, 0, 2], adjoints[:, 1, 2] = y, -x
    rows["information"] = adjoints.transpose(0, 2, 1) @ rows["information"] @ adjoints
    is_sighting = rows["camera"] != NONE
    rows["jacobian"][is_sighting] = np.linalg.solve(adjoints, rows["jacobian"])[is_sighting]
    return rows


def linearised(factors: Rows, variables: Rows) -> tuple[Array, Array]:
    """The whitened residuals of factors with a third variable, and their Jacobians by all three.

    A ceiling sighting's is proportional to the error in the image, whatever the height.
    """
    first, second, third = (
        variables["value"][factors[end]] for end in ("first", "second", "third")
    )
    relative, is_scaled = se2.between(first[:, :3], second[:, :3]), factors["kind"] == SIGHTING
    by_third = -factors["jacobian"].astype(float)
    by_third[is_scaled] = 0
    errors = np.einsum("nij,nj->ni", by_third, third - factors["assumed"]) - factors["step"]
    scales, assumed = np.ones((len(factors), 3)), factors["assumed"][is_scaled, :1]
    scales[is_scaled, :2] = third[is_scaled, :1] / assumed
    by_third[is_scaled, :2, 0] = relative[is_scaled, :2] / assumed
    errors += scales * relative
    errors[:, 2] = se2.wrap(errors[:, 2])
    by_first = -np.tile(np.eye(3), (len(factors), 1, 1))
    by_first[:, :2, 2] = relative[:, 1::-1] * (1, -1)
    by_poses = scales[:, :, None] * np.concatenate([by_first, _turns(relative[:, 2])], axis=2)
    lower = np.linalg.cholesky(factors["information"] * factors["weight"][:, None, None])
    roots = (_turns(factors["step"][:, 2]) @ lower).transpose(0, 2, 1)
    return (roots @ errors[:, :, None])[:, :, 0], roots @ np.concatenate(
        [by_poses, by_third], axis=2
    )


def linearisation_points(factors: Rows, variables: Rows) -> Array:
    """What `linearised` depends on: the first pose, the second as seen from it, and the height."""
    first, second, third = (
        variables["value"][factors[end]] for end in ("first", "second", "third")
    )
    heights = third[:, 0] * (factors["kind"] == SIGHTING)
    return np.column_stack([first[:, :3], se2.between(first[:, :3], second[:, :3]), heights])


def mahalanobis(factors: Rows, variables: Rows) -> Array:
    """The length of each factor's residual, in sigmas."""
    rows, poses = frozen(factors, variables), variables["value"][:, :3]
    errors = se2.between(rows["step"], se2.between(poses[rows["first"]], poses[rows["second"]]))
    errors[variables["kind"][rows["second"]] == POINT, 2] = 0
    squares = np.einsum("ni,nij,nj->n", errors, rows["information"], errors)
    return np.asarray(np.sqrt(np.maximum(squares, 0)))


def robust_weights(factors: Rows, variables: Rows) -> Array:
    sigmas = np.maximum(mahalanobis(factors, variables), HUBER_SIGMAS)
    tails = np.where(factors["kind"] == CLOSURE, 1, np.minimum(CAUCHY_SIGMAS / sigmas, 1))
    return np.asarray(np.maximum(HUBER_SIGMAS / sigmas * tails, MIN_WEIGHT))


def _turns(angles: Array) -> Array:
    c, s, zero = np.cos(angles), np.sin(angles), np.zeros(len(angles))
    return np.array([[c, -s, zero], [s, c, zero], [zero, zero, zero + 1]]).transpose(2, 0, 1)
