"""Planar hand-eye alignment of a sensor's steps with the wheels', at every time offset.

With travel as a complex number along the sensor's levelled axes, each step obeys

    turn = turn_ratio * wheels' turn
    travel = ahead * wheels' ahead + left * wheels' left + lever * 1j * turn

whatever the sensor's yaw, handedness and scale, and whatever the signs and the size of the wheels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from salient_slam.core.arrays import Array
from salient_slam.perception.setup_check.ego_motion import Step
from salient_slam.perception.setup_check.wheel_log import WheelLog

# The offsets that are tried around the expected one, and around the one that arrivals suggest.
COARSE_OFFSETS_S, FINE_OFFSETS_S = np.arange(-50, 51) / 10, np.arange(-8, 9) / 100
# Offsets this close together are one peak.
PEAK_S = 0.55
# A step's sigma, in m and rad: this, and this share of its size.
FLOOR_SIGMA, SIGMA_SHARE = 0.006, 0.1
# With no scale, the length of a step follows the range of what is in view.
UNSCALED_LENGTH_WEIGHT = 0.25
OUTLIER_SIGMAS, ITERATIONS = 2.5, 4
# The log likelihood ratio by which an offset must beat the expected one; half, any other.
DECISIVE = 24.0
# A model holds if its inliers make up this share of all motion, and this much of it.
MIN_SHARE, MIN_TURN_RAD, MIN_TRAVEL_M = 0.75, 0.6, 0.8
RATIOS = (0.1, 10.0)
LEVER_SIGMA_M = 1.0
GROSS_TILT_RAD = math.radians(12)


@dataclass(frozen=True, eq=False)
class Alignment:
    """What the motion has not revealed is None."""

    late_s: float
    levelling: Array
    """3x3: turns the described axes so that the sensor turns about their z."""
    turn_ratio: float | None
    ahead: complex | None
    lever: complex
    lever_sigma_m: float
    reversing_share: float
    """Of the distance that the wheels report."""
    turn_support: float
    """The turns that agree, in units of the least that reveal anything; likewise the travel."""
    travel_support: float
    turn_misfit: float
    """The share of the turns that no model explains."""
    is_clock_found: bool
    """Whether `late_s` beat the expected offset and all others."""


def align(
    steps: Sequence[Step],
    wheels: WheelLog,
    expected_s: float,
    tolerance_s: float,
    lead_s: float,
    is_metric: bool,
) -> Alignment | None:
    """An offset within `tolerance_s` of the expected one stands unless another beats it.

    None while the evidence on the clock is in the balance.
    """
    starts, ends, travel, rotations = map(np.array, zip(*steps, strict=True))
    levelling = _levelling(rotations)
    travel, turns = travel @ levelling.T @ (1, 1j, 0), rotations @ levelling[2]

    def fit(offsets_s: Array) -> _Fit:
        twists = wheels.twists(starts - offsets_s[:, None], ends - offsets_s[:, None])
        return _Fit(travel, turns, twists, is_metric)

    shift_s = round(lead_s - expected_s, 1)
    offsets_s = np.unique(np.round([COARSE_OFFSETS_S, COARSE_OFFSETS_S + shift_s], 1))
    chosen, is_found = _choose_offset(offsets_s, fit(expected_s + offsets_s).gains, tolerance_s)
    if chosen is None:
        return None
    fine = fit(offsets_s := expected_s + offsets_s[chosen] + FINE_OFFSETS_S)
    best = int(np.nansum(fine.gains, axis=1).argmax())
    return fine.alignment(best, float(offsets_s[best]), levelling, is_found)


def _levelling(rotations: Array) -> Array:
    """From the principal axis of the rotations, which is the vertical."""
    values, vectors = np.linalg.eigh(rotations.T @ rotations)
    axis = vectors[:, 2] * math.copysign(1, vectors[2, 2])
    tilt = math.acos(min(axis[2], 1))
    is_clear = values[2] > 10 * values[1] and np.abs(rotations @ axis).sum() > MIN_TURN_RAD
    if not is_clear or tilt < GROSS_TILT_RAD:
        return np.eye(3)
    hinge = np.cross(axis, (0, 0, 1)) / math.sin(tilt)
    return np.asarray(Rotation.from_rotvec(tilt * hinge).as_matrix())


def _choose_offset(offsets_s: Array, gains: Array, tolerance_s: float) -> tuple[int | None, bool]:
    """Two offsets are compared on the steps that the wheels cover at both."""
    totals = np.nansum(gains, axis=1)
    best = int(totals.argmax())
    usual = int(np.where(np.abs(offsets_s) <= tolerance_s, totals, -np.inf).argmax())
    margins = np.nansum(gains[best] - gains, axis=1)
    covered = np.isfinite(gains).sum(axis=1)
    is_rival = (np.abs(offsets_s - offsets_s[best]) > PEAK_S) & (2 * covered > covered[best])
    if margins[usual] < DECISIVE / 3 and 2 * covered[usual] > covered[best]:
        return usual, False
    is_beaten = margins[usual] > DECISIVE or 2 * covered[usual] <= covered[best]
    if is_beaten and (margins[is_rival] > DECISIVE / 2).all():
        return best, True
    return None, False


class _Fit:
    """Iteratively reweighted least squares. Arrays are by offset, then by step."""

    def __init__(self, travel: Array, turns: Array, wheels: Array, is_metric: bool) -> None:
        is_covered = np.isfinite(wheels[2])
        self._wheels, self._is_metric = np.nan_to_num(wheels), is_metric
        has_travel = is_covered & np.isfinite(travel)
        self._turns, self._travel = turns * is_covered, np.nan_to_num(travel) * has_travel
        self._turn_ratios, self._turn_sizes, self._turn_squares = self._fit_turns()
        regressors = np.stack([*self._wheels[:2], self._turns], axis=1) * has_travel[:, None]
        self._travel_sizes, self._travel_squares = self._fit_travel(regressors)
        squares = np.minimum([self._turn_squares, self._travel_squares], OUTLIER_SIGMAS**2)
        # Against a sensor that has nothing to do with the wheels, which fits only while both stand.
        sizes = np.array([np.abs(self._turns), np.abs(self._travel)])
        unrelated = np.minimum((sizes / _sigmas(sizes)) ** 2, OUTLIER_SIGMAS**2)
        self.gains = np.where(is_covered, (unrelated - squares).sum(axis=0) / 2, np.nan)

    def alignment(self, index: int, late_s: float, levelling: Array, is_found: bool) -> Alignment:
        ratio, (ahead, _, lever) = float(self._turn_ratios[index]), self._coefficients[index]
        turns_agree, turn_share = _inliers(self._turn_sizes[index], self._turn_squares[index])
        travel_agrees, share = _inliers(self._travel_sizes[index], self._travel_squares[index])
        driven = self._wheels[0, index] * travel_agrees
        turned = float(np.abs(self._turns[index]) @ turns_agree) / MIN_TURN_RAD
        travelled = float(np.abs(driven).sum() * (abs(ahead) if self._is_metric else 1))
        travelled /= MIN_TRAVEL_M
        sigmas = np.sqrt(np.linalg.inv(self._information[index]).diagonal())
        has_ratio = turned > 1 and turn_share > MIN_SHARE and RATIOS[0] < abs(ratio) < RATIOS[1]
        has_ahead = travelled > 1 and share > MIN_SHARE and RATIOS[0] < abs(ahead) < RATIOS[1]
        has_ahead &= sigmas[0] < SIGMA_SHARE * abs(ahead)
        return Alignment(
            late_s,
            levelling,
            ratio if has_ratio else None,
            complex(ahead) if has_ahead else None,
            complex(lever / 1j),
            float(sigmas[2]),
            float(-np.minimum(driven, 0).sum() / (np.abs(driven).sum() + 1e-9)),
            turned,
            travelled,
            1 - turn_share,
            is_found,
        )

    def _fit_turns(self) -> tuple[Array, Array, Array]:
        turns, wheels = self._turns, self._wheels[2]
        weights = _sigmas(np.maximum(np.abs(turns), np.abs(wheels))) ** -2
        for _ in range(ITERATIONS):
            ratios = (weights * wheels * turns).sum(1) / ((weights * wheels**2).sum(1) + 1e-9)
            expected = ratios[:, None] * wheels
            sizes = np.maximum(np.abs(turns), np.abs(expected))
            squares = ((turns - expected) / _sigmas(sizes)) ** 2
            weights = _sigmas(sizes) ** -2 / (1 + squares / 2)
        return ratios, sizes, squares

    def _fit_travel(self, regressors: Array) -> tuple[Array, Array]:
        travel = self._travel
        weights = _sigmas(np.maximum(np.abs(travel), np.abs(regressors[:, 0]))) ** -2
        prior = np.diag([1e-6, 1.0, LEVER_SIGMA_M**-2])
        for _ in range(ITERATIONS):
            weighted = regressors * weights[:, None]
            self._information = weighted @ regressors.transpose(0, 2, 1) + prior
            solved = np.linalg.solve(self._information, weighted @ travel[..., None])
            expected = (solved * regressors).sum(axis=1)
            sizes, errors = np.maximum(np.abs(travel), np.abs(expected)), travel - expected
            if not self._is_metric:
                errors *= np.exp(-1j * np.angle(expected))
                errors.real *= UNSCALED_LENGTH_WEIGHT
            squares = np.abs(errors / _sigmas(sizes)) ** 2
            weights = _sigmas(sizes) ** -2 / (1 + squares / 2)
        self._coefficients = solved[..., 0]
        return sizes, squares


def _sigmas(sizes: Array) -> Array:
    return FLOOR_SIGMA + SIGMA_SHARE * sizes


def _inliers(sizes: Array, squares: Array) -> tuple[Array, float]:
    """Those that moved by more than the noise, and their share of all such motion."""
    moved = sizes > 2 * FLOOR_SIGMA
    inliers = moved & (squares < OUTLIER_SIGMAS**2)
    return inliers, float(sizes @ inliers / (sizes @ moved + 1e-9))
