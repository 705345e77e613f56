import numpy as np
import pytest

from salient_slam.perception.saliency.channels import split_channels
from salient_slam.perception.saliency.entropy import (
    combined_entropy,
    feature_candidates,
    texture_map,
)


def stripes(*colours):
    return np.tile(np.array(colours, np.uint8), (60, 84 // len(colours), 1))[:, :80]


def entropy(image):
    return combined_entropy(split_channels(image))[30, 40]


@pytest.mark.parametrize("levels", [(90,), (20, 220), (10, 70, 250)])
def test_n_distinct_greys_have_log2_n_bits(levels):
    image = stripes(*[(level,) * 3 for level in levels])
    assert entropy(image) == pytest.approx(np.log2(len(levels)), abs=0.1)


def test_hue_alone_carries_entropy():
    assert entropy(stripes((0, 0, 200), (0, 200, 0))) == pytest.approx(1, abs=0.1)


def test_reds_on_either_side_of_zero_degrees_are_alike():
    assert entropy(stripes((0, 2, 200), (2, 0, 200))) < 0.1


def test_the_hue_of_greys_does_not_count():
    assert entropy(stripes((120, 120, 123), (120, 123, 120), (123, 120, 120))) < 0.1


def test_a_straight_edge_has_entropy_but_is_no_candidate():
    channels = split_channels(np.where(np.mgrid[:60, :80][0] < 30, 40, 200).astype(np.uint8))
    bits = combined_entropy(channels)
    assert bits[29, 40] == pytest.approx(bits[30, 40], abs=0.05)
    assert bits[30, 40] > 0.9
    assert not feature_candidates(bits, texture_map(channels)).any()


def test_a_slanted_edge_is_no_corner_where_it_leaves_the_image():
    y, x = np.mgrid[:480, :640]
    image = np.where(y < 50 + x / 2, 40, 200).astype(np.uint8)
    assert not texture_map(split_channels(image)).any()
