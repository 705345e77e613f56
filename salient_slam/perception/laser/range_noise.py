"""Learns a laser's range noise from how far each echo lies off its neighbours' line."""

import math

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.perception.laser.sweep import Sweep

RANGES_M = np.array([0.7, 2.0, 4.0, 8.0])
"""A sigma is learnt for each of these, from the echoes nearest to it."""
FIRST_SIGMA_M, MIN_SIGMA_M, MAX_SIGMA_M = 0.02, 0.003, 0.08
# Larger deviations are corners and edges. Cutting them off keeps this share of the variance.
CUT_SIGMAS, KEPT_VARIANCE = 3.0, 0.973
# Of a line through three points, if it is straight to within this and no noise explains it.
MIN_CUT_M = 0.025
MEMORY_ECHOES, FIRST_ECHOES = 3000, 20
# Nothing is learnt where the range changes by this many beam widths from beam to beam.
MAX_SLOPE = 4.0


class RangeNoise:
    def __init__(self) -> None:
        self._variances = np.full(len(RANGES_M), FIRST_SIGMA_M**2)
        self._counts = np.full(len(RANGES_M), float(FIRST_ECHOES))

    def sigmas(self, ranges: Array) -> Array:
        return np.asarray(np.interp(ranges, RANGES_M, np.sqrt(self._variances)))

    def learn(self, sweep: Sweep) -> None:
        """Along a line, the inverse range is a sinusoid of the bearing."""
        before, ranges, after = sweep.ranges[:-2], sweep.ranges[1:-1], sweep.ranges[2:]
        on_line = 2 * math.cos(sweep.beam_spacing_rad) * before * after / (before + after)
        deviations = (ranges - on_line) / math.sqrt(1.5)
        cuts = np.maximum(CUT_SIGMAS * self.sigmas(ranges), MIN_CUT_M)
        is_used = (sweep.beams[2:] - sweep.beams[:-2] == 2) & (np.abs(deviations) < cuts)
        is_used &= np.abs(after - before) < 2 * (MAX_SLOPE * sweep.beam_spacing_rad * ranges + cuts)
        bins = np.searchsorted((RANGES_M[1:] + RANGES_M[:-1]) / 2, on_line[is_used])
        squares = np.bincount(bins, deviations[is_used] ** 2, len(RANGES_M)) / KEPT_VARIANCE
        counts = self._counts + np.bincount(bins, minlength=len(RANGES_M))
        variances = (self._counts * self._variances + squares) / counts
        self._variances = np.clip(variances, MIN_SIGMA_M**2, MAX_SIGMA_M**2)
        self._counts = np.minimum(counts, MEMORY_ECHOES)
