"""Pairwise consistent sets of closures (Mangelson et al., 2018, as in Kimera-RPGO)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.geometry import se2
from salient_slam.core.maps.closures import Closure
from salient_slam.estimation.landmarks.joint_compatibility import gate
from salient_slam.estimation.path import Path

# The error of the two paths between one closure and another: at least, and for each metre.
LEG_SIGMAS, LEG_SIGMAS_PER_M = np.array([0.08, 0.08, 0.02]), np.array([0.025, 0.025, 0.004])
MAX_CANDIDATES, MEMORY_M = 120, 40.0
# A set fixes the position if it leaves no direction with a larger sigma.
FIXED_SIGMA_M = 0.5

Support = Mapping[Any, float]
"""Evidence by what it rests on, such as a landmark. Each such thing counts once."""


@dataclass(eq=False)
class Candidate:
    closure: Closure
    support: Support
    driven_m: float
    """The odometer's reading."""
    here: Pose
    """Where the estimate has the robot at the closure's stamp."""
    origin: Pose
    """Where it has it at the earlier stamp."""

    @property
    def there(self) -> Pose:
        return se2.compose(self.origin, self.closure.step)

    @property
    def covariance(self) -> Array:
        turn = se2.compose_jacobians(self.origin, self.origin)[1]
        return np.asarray(turn @ self.closure.covariance @ turn.T)


@dataclass(eq=False)
class ClosureSet:
    """Closures that agree with each other, and what they say together about the newest one."""

    members: list[Candidate]
    """The newest first."""
    there: Pose
    covariance: Array

    @property
    def newest(self) -> Candidate:
        return self.members[0]

    @cached_property
    def support(self) -> dict[Hashable, float]:
        support: dict[Hashable, float] = {}
        for member in self.members:
            add_support(support, member.support)
        return support

    @property
    def evidence(self) -> float:
        return sum(self.support.values())

    @property
    def correction(self) -> Pose:
        """Along the map's axes."""
        correction = self.there - self.newest.here
        correction[2] = se2.wrap(correction[2])
        return correction

    @property
    def fixes_position(self) -> bool:
        return bool(np.linalg.eigvalsh(self.covariance[:2, :2])[-1] < FIXED_SIGMA_M**2)


def add_support(total: dict[Hashable, float], more: Support) -> None:
    for key, evidence in more.items():
        total[key] = max(total.get(key, 0), evidence)


class Candidates:
    """The recent closures that have not been accepted, and which of them agree."""

    def __init__(self) -> None:
        self._members: list[Candidate] = []
        self._agree = np.zeros((0, 0), bool)

    def clear(self) -> None:
        self._members, self._agree = [], np.zeros((0, 0), bool)

    def follow(self, path: Path) -> None:
        """Take the path's corrections. Which closures agree stays as it is."""
        stamps = np.ravel([(one.closure.earlier, one.closure.stamp) for one in self._members])
        for one, poses in zip(self._members, path.at(stamps).reshape(-1, 2, 3), strict=True):
            one.origin, one.here = poses

    def add(self, new: Candidate) -> ClosureSet:
        """Returns the strongest set that the new closure is in."""
        recent = [i for i, c in enumerate(self._members) if new.driven_m - c.driven_m < MEMORY_M]
        recent = recent[1 - MAX_CANDIDATES :]
        self._members = [*(self._members[index] for index in recent), new]
        errors, covariances = _carried_to(new, self._members)
        weighted = np.linalg.solve(covariances + new.covariance, errors[:, :, None])[:, :, 0]
        self._agree = np.pad(self._agree[np.ix_(recent, recent)], (0, 1))
        self._agree[-1] = self._agree[:, -1] = (errors * weighted).sum(axis=1) < gate(3)
        return self._clique(len(self._members) - 1, np.ones(len(self._members), bool))

    def rivals(self, found: ClosureSet) -> list[ClosureSet]:
        """The sets that put the robot elsewhere at the same time."""
        since = min(member.closure.stamp for member in found.members)
        inside = [self._members.index(member) for member in found.members]
        is_free = np.array([member.closure.stamp >= since for member in self._members])
        is_free &= self._agree[inside].mean(axis=0) < 0.5
        rivals = []
        while is_free.any():
            rivals.append(self._clique(int(np.flatnonzero(is_free)[-1]), is_free))
            is_free[[self._members.index(member) for member in rivals[-1].members]] = False
        return rivals

    def _clique(self, seed: int, is_free: Array) -> ClosureSet:
        """Greedy: those that agree with most of the seed's neighbours go first."""
        is_open, chosen = self._agree[seed] & is_free, [seed]
        for index in np.argsort(-self._agree[:, is_open].sum(axis=1), kind="stable").tolist():
            if is_open[index] and index != seed:
                chosen.append(index)
                is_open &= self._agree[index]
        return fused([self._members[index] for index in sorted(chosen, reverse=True)])


def fused(members: list[Candidate]) -> ClosureSet:
    errors, covariances = _carried_to(members[0], members)
    informations = np.linalg.inv(covariances)
    # The mean, not the sum: the closures share much of their error.
    covariance = np.linalg.inv(informations.mean(axis=0))
    there = members[0].there + covariance @ np.einsum("nij,nj->i", informations, errors) / len(
        errors
    )
    return ClosureSet(members, there, covariance)


def _carried_to(target: Candidate, others: Sequence[Candidate]) -> tuple[Array, Array]:
    """Where each closure puts the robot at the target's stamp, less where that does."""
    theres = np.array([one.there for one in others])
    carried = se2.compose(theres, se2.between(np.array([one.here for one in others]), target.here))
    levers = np.tile(np.eye(3), (len(others), 1, 1))
    levers[:, :2, 2] = (carried - theres)[:, 1::-1] * (-1, 1)
    apart_m = np.abs([[one.driven_m - target.driven_m] for one in others])
    legs = np.square(LEG_SIGMAS + LEG_SIGMAS_PER_M * apart_m)[:, None] * np.eye(3)
    covariances = levers @ np.array([one.covariance for one in others]) @ levers.transpose(0, 2, 1)
    errors = carried - target.there
    errors[:, 2] = se2.wrap(errors[:, 2])
    return errors, covariances + legs
