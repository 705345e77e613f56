"""Greedy joint compatibility: choose among proposed matches, and reject the ambiguous ones."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtri

from salient_slam.core.arrays import Array

GATE_MISS_RATE = 0.001
# A hypothesis with this share of the best one's support makes conflicting pairings ambiguous.
RIVAL_SHARE = 0.74
MAX_HYPOTHESES = 12
# A pattern's period must span this many innovation sigmas. The gate is under 4 sigmas wide, so
# matching the wrong repeat takes an error of more than 2 sigmas.
PERIOD_SIGMAS = 6.0


@cache
def gate(dimensions: int) -> float:
    """The chi-square threshold on the NIS, which a correct match exceeds at `GATE_MISS_RATE`."""
    return float(chdtri(dimensions, GATE_MISS_RATE))


def is_resolved(covariance: Array, period: float | Array) -> Array:
    """Whether an (..., n, n) innovation covariance can resolve a pattern's period."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)[..., :2].max(axis=-1)
    return np.asarray(PERIOD_SIGMAS**2 * variance < np.square(period))


@dataclass(frozen=True)
class Pairing:
    """A proposed match, reduced to what association needs."""

    source: Hashable
    landmark: Hashable
    size: int
    """How many rows of the joint residual are its own."""
    weight: float = 1.0
    period: float = np.inf
    """See `Match.period`."""

    def excludes(self, other: "Pairing") -> bool:
        return self.source == other.source or self.landmark == other.landmark


def associate(pairings: Sequence[Pairing], residual: Array, covariance: Array) -> list[int]:
    """The indices of the accepted pairings, given their stacked innovation and its covariance.

    A hypothesis grows from a seed by adding the pairing with the lowest NIS, conditioned on those
    already taken. The one with most support wins, less the pairings that conflict with a nearly as
    good one. So identical landmarks are accepted only if their layout fits in just one way.
    """
    search = _Search(pairings, residual, covariance)
    hypotheses: list[tuple[float, float, list[int]]] = []
    tried: set[int] = set()
    for seed in search.seeds():
        if seed not in tried and len(hypotheses) < MAX_HYPOTHESES:
            members, cost = search.grow(seed)
            hypotheses.append((sum(pairings[i].weight for i in members), -cost, members))
            tried.update(members)
    if not hypotheses:
        return []
    support, _, best = max(hypotheses)
    rivals = {
        i for other, _, members in hypotheses if other >= RIVAL_SHARE * support for i in members
    }
    rivals -= set(best)
    return sorted(i for i in best if not any(pairings[i].excludes(pairings[j]) for j in rivals))


class _Search:
    """The joint residual, with every pairing padded to one size so that tests vectorise."""

    def __init__(self, pairings: Sequence[Pairing], residual: Array, covariance: Array) -> None:
        self._pairings = pairings
        sizes = np.array([pairing.size for pairing in pairings])
        self._count, self._size = len(sizes), sizes.max()
        real = np.flatnonzero(np.arange(self._size) < sizes[:, None])
        self._residual = np.zeros(self._count * self._size)
        self._residual[real] = residual
        self._covariance = np.eye(len(self._residual))
        self._covariance[real[:, None], real] = covariance
        self._gates = np.array([gate(pairing.size) for pairing in pairings])
        self._periods = np.array([pairing.period for pairing in pairings])

    def seeds(self) -> list[int]:
        costs = self._costs(self._residual, self._covariance)
        return [int(i) for i in np.argsort(costs, kind="stable") if costs[i] < 1]

    def grow(self, seed: int) -> tuple[list[int], float]:
        residual, covariance = self._residual, self._covariance
        costs = self._costs(residual, covariance)
        members, total, chosen = [], 0.0, seed
        is_open = np.ones(self._count, bool)
        while costs[chosen] < 1:
            members.append(chosen)
            total += costs[chosen]
            is_open &= [not self._pairings[chosen].excludes(other) for other in self._pairings]
            if not is_open.any():
                break
            rows = slice(chosen * self._size, (chosen + 1) * self._size)
            gain = np.linalg.solve(covariance[rows, rows], covariance[rows]).T
            residual, covariance = (
                residual - gain @ residual[rows],
                covariance - gain @ covariance[rows],
            )
            covariance[rows, rows] = np.eye(self._size)
            costs = np.where(is_open, self._costs(residual, covariance), np.inf)
            chosen = int(np.argmin(costs))
        return members, total

    def _costs(self, residual: Array, covariance: Array) -> Array:
        """Each pairing's NIS over its gate; infinite if its period is not resolved."""
        each = np.arange(self._count)
        blocks = covariance.reshape(self._count, self._size, self._count, self._size)[each, :, each]
        parts = residual.reshape(self._count, self._size, 1)
        costs = (parts * np.linalg.solve(blocks, parts)).sum(axis=(1, 2)) / self._gates
        return np.where(is_resolved(blocks, self._periods), costs, np.inf)
