"""A joint Gaussian over blocks of variables that come and go: the algebra of the EKF."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dgemm

from salient_slam.core.arrays import Array
from salient_slam.estimation.filter import roles
from salient_slam.estimation.filter.roles import Roles

Block = Array
"""The indices of one variable in the state. They stay valid until it is removed."""


@dataclass(frozen=True, eq=False)
class Innovation:
    """A measurement, linearised: `residual = jacobian @ error[columns] + noise`."""

    residual: Array
    columns: Block
    jacobian: Array
    noise: Array

    def by(self, block: Block) -> Array:
        """The part of the Jacobian that belongs to one variable."""
        return self.jacobian[:, (block[:, None] == self.columns).argmax(axis=1)]


def stack(innovations: Sequence[Innovation]) -> Innovation:
    """Several measurements with independent noise as one."""
    if len(innovations) == 1:
        return innovations[0]
    columns = np.unique(np.concatenate([part.columns for part in innovations]))
    residual = np.concatenate([part.residual for part in innovations])
    jacobian = np.zeros((len(residual), len(columns)))
    noise = np.zeros((len(residual), len(residual)))
    start = 0
    for part in innovations:
        rows = slice(start, start + len(part.residual))
        jacobian[rows, np.searchsorted(columns, part.columns)] = part.jacobian
        noise[rows, rows] = part.noise
        start = rows.stop
    return Innovation(residual, columns, jacobian, noise)


class Gaussian:
    """Mean and covariance. Freed slots are zeroed and reused, so nothing is ever reindexed."""

    def __init__(self) -> None:
        self.mean = np.zeros(0)
        self.covariance = np.zeros((0, 0))
        self._used = np.zeros(0, bool)
        self._roles = np.zeros(0, int)

    def add(
        self,
        mean: Array,
        noise: Array,
        parts: Roles | None = None,
        parents: Block | None = None,
        jacobian: Array | None = None,
    ) -> Block:
        """Add a variable whose error is `jacobian @ error[parents]` plus independent noise."""
        block = self._allocate(len(mean))
        self.mean[block] = mean
        if parents is not None and jacobian is not None:
            cross = jacobian @ self.covariance[parents]
            self.covariance[block] = cross
            self.covariance[:, block] = cross.T
            noise = noise + cross[:, parents] @ jacobian.T
        self.covariance[block[:, None], block] = (noise + noise.T) / 2
        self._roles[block] = roles.PLAIN if parts is None else parts
        return block

    def remove(self, block: Block) -> None:
        """Marginalise a variable out."""
        self._used[block] = False
        self.mean[block], self._roles[block] = 0, roles.PLAIN
        self.covariance[block] = self.covariance[:, block] = 0

    def marginal(self, block: Block) -> Array:
        return self.covariance[block[:, None], block]

    def conditional(self, block: Block, given: Block) -> Array:
        """The covariance that a variable would have if others were known exactly."""
        cross = self.covariance[given[:, None], block]
        known = self.marginal(given) + 1e-12 * np.eye(len(given))
        return np.asarray(self.marginal(block) - cross.T @ np.linalg.solve(known, cross))

    def disturb(self, block: Block, noise: Array) -> None:
        """Add independent noise to variables that are already there."""
        self.covariance[block[:, None], block] += noise

    def reinitialise(self, index: int, mean: float, variance: float) -> None:
        """Forget all about one number."""
        self.covariance[index] = self.covariance[:, index] = 0
        self.mean[index], self.covariance[index, index] = mean, variance

    def transform(self, block: Block, jacobian: Array) -> None:
        """Replace the errors of some variables by a linear function of them."""
        self.covariance[block] = jacobian @ self.covariance[block]
        self.covariance[:, block] = self.covariance[:, block] @ jacobian.T

    def blind_to_scale(self, innovation: Innovation, scale: int) -> Innovation:
        """The measurement, changed so that growing the map and the wheels alike leaves it be."""
        columns, jacobian = innovation.columns, innovation.jacobian
        growth = jacobian @ roles.stretch(self._roles[columns], self.mean[columns])
        jacobian = np.column_stack([jacobian, -growth / (1 + self.mean[scale])])
        return Innovation(
            innovation.residual, np.append(columns, scale), jacobian, innovation.noise
        )

    def restore_scale(self, scale: int, mean: float, variance: float, centre: Array) -> None:
        """Grow the state about a point until the wheels' scale has an earlier mean and variance.

        Where nothing measures a length, whatever an update said about it was linearisation error.
        """
        centred = self.mean - centre @ (self._roles == np.array(roles.POINT)[:, None])
        growth = roles.stretch(self._roles, centred) / (1 + self.mean[scale])
        growth[scale] = 1
        lost = max(variance - self.covariance[scale, scale], 0)
        dgemm(lost, growth[:, None], growth[None], 1, self.covariance.T, overwrite_c=True)
        change, column = (mean - self.mean[scale]) * growth, self.covariance[scale].copy()
        drift = roles.stretch(self._roles, change) / (1 + self.mean[scale])
        lever = column + 0.5 * column[scale] * drift
        left, right = np.array([drift, lever]), np.array([lever, drift])
        dgemm(1, left.T, right.T, 1, self.covariance.T, trans_b=True, overwrite_c=True)
        self.mean += change

    def innovation_covariance(self, innovation: Innovation) -> Array:
        """The covariance of a residual."""
        jacobian = innovation.jacobian
        return np.asarray(
            jacobian @ self.marginal(innovation.columns) @ jacobian.T + innovation.noise
        )

    def nis(self, innovation: Innovation) -> float:
        """The squared Mahalanobis length of a residual."""
        residual = innovation.residual
        return float(residual @ np.linalg.solve(self.innovation_covariance(innovation), residual))

    def update(self, innovation: Innovation, heading: int) -> None:
        """The Kalman update, in the invariant form. `heading` indexes the observer's heading.

        A plain EKF comes to believe it has measured the rotation of the whole map, and with one
        camera its size, because its Jacobians are taken at estimates that keep moving. Here the
        covariance is carried along with each correction, so that both stay as unobserved as
        they truly are.
        """
        root, whitened = self._whiten(innovation)
        correction = root.T @ whitened
        if abs(angle := correction[heading]) > 1e-9:  # vectors move along an arc, not its tangent
            along = np.where(roles.is_vector(self._roles), math.sin(angle) / angle, 1)
            across = (1 - math.cos(angle)) / angle
            correction = along * correction + across * roles.quarter_turn(self._roles, correction)

        # P becomes T (P - root' root) T', where T = I + the sum of drift e_pivot'.
        pivots, drift = self._drift(self._roles, correction, heading)
        lever = self.covariance[pivots] - root[:, pivots].T @ root
        lever = lever + 0.5 * lever[:, pivots] @ drift
        left, right = np.vstack([-root, drift, lever]), np.vstack([root, lever, drift])
        dgemm(1, left.T, right.T, 1, self.covariance.T, trans_b=True, overwrite_c=True)
        self.mean += correction

    def update_only(self, innovation: Innovation, heading: int, block: Block) -> None:
        """Correct one variable and leave all others as they are (a Schmidt update)."""
        root, whitened = self._whiten(innovation)
        correction = root[:, block].T @ whitened
        pivots, drift = self._drift(self._roles[block], correction, heading)
        rows = self.covariance[block] - root[:, block].T @ root
        self.covariance[:, block] = rows.T
        rows += drift.T @ self.covariance[pivots]
        rows[:, block] += rows[:, pivots] @ drift
        self.covariance[block] = rows
        self.covariance[:, block] = rows.T
        self.mean[block] += correction

    def _drift(self, parts: Roles, correction: Array, heading: int) -> tuple[list[int], Array]:
        """How a correction changes the directions of turning and of growing the whole map."""
        pivots, drifts = [heading], [roles.quarter_turn(parts, correction)]
        for scale in np.flatnonzero(self._roles == roles.WHEEL_SCALE).tolist():
            pivots.append(scale)
            drifts.append(roles.stretch(parts, correction) / (1 + self.mean[scale]))
        return pivots, np.array(drifts)

    def _whiten(self, innovation: Innovation) -> tuple[Array, Array]:
        """With S = L L': the pair L^-1 H P and L^-1 residual."""
        cross = innovation.jacobian @ self.covariance[innovation.columns]
        lower = np.linalg.cholesky(self.innovation_covariance(innovation))
        both = np.column_stack([cross, innovation.residual])
        both = solve_triangular(lower, both, lower=True, check_finite=False)
        return both[:, :-1], both[:, -1]

    def _allocate(self, size: int) -> Block:
        """The first free run of slots that is long enough."""
        while (start := self._used.tobytes().find(bytes(size))) < 0:
            extra = (0, size + 16)
            self.mean, self.covariance = np.pad(self.mean, extra), np.pad(self.covariance, extra)
            self._used, self._roles = np.pad(self._used, extra), np.pad(self._roles, extra)
        self._used[start : start + size] = True
        return np.arange(start, start + size)
