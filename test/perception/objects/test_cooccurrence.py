from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.packages import BLUE, RED

from salient_slam.perception.objects.cooccurrence import (
    D_MAX_PX,
    OUTSIDE,
    cooccurrences,
    intersection,
)
from salient_slam.perception.objects.receptive_fields import BACKGROUND, cluster_table, describe

LABELS = arrays(np.uint8, (5, 6), elements=st.sampled_from([0, 7, 79, BACKGROUND, OUTSIDE]))


@given(LABELS)
def test_the_histogram_counts_the_pairs_within_d_max_however_the_patch_is_turned(labels):
    pairs = Counter(
        frozenset((labels[a], labels[b]))
        for a, b in combinations(map(tuple, np.argwhere(labels != OUTSIDE)), 2)
        if np.hypot(*np.subtract(a, b)) <= D_MAX_PX
    )
    shares = [n / pairs.total() for pair, n in pairs.items() if BACKGROUND not in pair]
    histogram = cooccurrences(labels[None])[0]
    assert sorted(histogram[histogram > 0]) == pytest.approx(sorted(shares))
    assert np.array_equal(histogram, cooccurrences(np.rot90(labels)[None])[0])


def test_pairs_tell_apart_layouts_of_the_same_pixels():
    rows, columns = np.indices((12, 12))
    halves, checks = cooccurrences(np.array([rows // 6, (rows + columns) % 2]))
    assert intersection(halves, halves) == pytest.approx(1)
    assert intersection(halves, checks) < 0.7


def test_a_colour_beyond_the_alpha_radius_is_background_and_dimming_is_not():
    red, blue = (np.full((40, 40, 3), colour, np.uint8) for colour in (RED, BLUE))
    table = cluster_table(describe(red).ravel(), alpha=1.5)
    assert (table[describe(red // 2)] != BACKGROUND).all()
    assert (table[describe(blue)] == BACKGROUND).all()
