"""A joint Gaussian over blocks of variables that come and go: the algebra of the EKF."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from salient_slam.core.arrays import Array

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
        # A quarter turn of every vector in the state is `_sign * state[_partner]`.
        self._partner = np.zeros(0, int)
        self._sign = np.zeros(0)

    def add(
        self,
        mean: Array,
        noise: Array,
        vectors: Sequence[int] = (),
        parents: Block | None = None,
        jacobian: Array | None = None,
    ) -> Block:
        """Add a variable whose error is `jacobian @ error[parents]` plus independent noise.

        `vectors` are the offsets of its (x, y) pairs that turn with the map.
        """
        block = self._allocate(len(mean))
        self.mean[block] = mean
        if parents is not None and jacobian is not None:
            cross = jacobian @ self.covariance[parents]
            self.covariance[block] = cross
            self.covariance[:, block] = cross.T
            noise = noise + cross[:, parents] @ jacobian.T
        self.covariance[block[:, None], block] = (noise + noise.T) / 2
        for offset in vectors:
            pair = block[offset : offset + 2]
            self._partner[pair], self._sign[pair] = pair[::-1], (-1, 1)
        return block

    def remove(self, block: Block) -> None:
        """Marginalise a variable out."""
        self._used[block] = False
        self.mean[block] = self._sign[block] = 0
        self.covariance[block] = self.covariance[:, block] = 0

    def marginal(self, block: Block) -> Array:
        return self.covariance[block[:, None], block]

    def disturb(self, block: Block, noise: Array) -> None:
        """Add independent noise to variables that are already there."""
        self.covariance[block[:, None], block] += noise

    def spread(self, innovation: Innovation) -> Array:
        """The covariance of a residual."""
        jacobian = innovation.jacobian
        return np.asarray(
            jacobian @ self.marginal(innovation.columns) @ jacobian.T + innovation.noise
        )

    def surprise(self, innovation: Innovation) -> float:
        """The squared Mahalanobis length of a residual."""
        residual = innovation.residual
        return float(residual @ np.linalg.solve(self.spread(innovation), residual))

    def update(self, innovation: Innovation, heading: int) -> None:
        """The Kalman update, in the invariant form. `heading` indexes the observer's heading.

        A plain EKF comes to believe it has measured the rotation of the whole map, because its
        Jacobians are taken at estimates that keep moving. Here the covariance is carried along
        with each correction, so that this rotation stays unobserved and the filter stays honest.
        """
        root, whitened = self._whiten(innovation)
        correction = root.T @ whitened
        turned = self._sign * correction[self._partner]
        angle = correction[heading]
        if abs(angle) > 1e-9:  # vectors move along an arc, not along its tangent
            along, across = math.sin(angle) / angle, (1 - math.cos(angle)) / angle
            correction = correction * np.where(self._sign, along, 1) + across * turned
            turned = self._sign * correction[self._partner]
        self.mean += correction

        # P - root' root, then T P T' with T = I + turned e_heading', in one product.
        lever = self.covariance[heading] - root[:, heading] @ root
        lever = lever + 0.5 * lever[heading] * turned
        self.covariance += np.vstack([-root, turned, lever]).T @ np.vstack([root, lever, turned])

    def update_only(self, innovation: Innovation, block: Block) -> None:
        """Correct one variable and leave all others as they are (a Schmidt update)."""
        root, whitened = self._whiten(innovation)
        self.mean[block] += root[:, block].T @ whitened
        rows = self.covariance[block] - root[:, block].T @ root
        self.covariance[block] = rows
        self.covariance[:, block] = rows.T

    def _whiten(self, innovation: Innovation) -> tuple[Array, Array]:
        """With S = L L': the pair L^-1 H P and L^-1 residual."""
        cross = innovation.jacobian @ self.covariance[innovation.columns]
        lower = np.linalg.cholesky(self.spread(innovation))
        both = np.column_stack([cross, innovation.residual])
        both = solve_triangular(lower, both, lower=True, check_finite=False)
        return both[:, :-1], both[:, -1]

    def _allocate(self, size: int) -> Block:
        if np.count_nonzero(~self._used) < size:
            extra = (0, size + 16)
            self.mean, self.covariance = np.pad(self.mean, extra), np.pad(self.covariance, extra)
            self._used = np.pad(self._used, extra)
            self._partner, self._sign = np.pad(self._partner, extra), np.pad(self._sign, extra)
        block = np.flatnonzero(~self._used)[:size]
        self._used[block] = True
        return block
