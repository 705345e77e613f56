import numpy as np
import pytest

from salient_slam.perception.saliency.segments import segment, two_means_threshold


def hills(*centres):
    y, x = np.mgrid[:60, :80] + 0.5
    return sum(2 * np.exp(-((x - u) ** 2 + (y - v) ** 2) / 32) for u, v in centres)


def test_the_threshold_lies_midway_between_the_means_of_its_clusters():
    rng = np.random.default_rng(0)
    values = np.abs(np.concatenate([rng.normal(1, 0.5, 3000), rng.normal(3, 0.7, 1000)]))
    threshold = two_means_threshold(values)
    means = values[values < threshold].mean(), values[values >= threshold].mean()
    assert threshold == pytest.approx(np.mean(means), abs=0.03)


def test_a_rectangle_is_centred_on_its_hill():
    (found,) = segment(hills((30, 20)), floor=0.3, max_area=1)
    assert np.reshape(found.box, (2, 2)).mean(axis=0) == pytest.approx((30, 20))


def test_a_shallow_dip_joins_hills_and_a_valley_divides_them():
    assert len(segment(hills((30, 30), (40, 30)), floor=0.3, max_area=1)) == 1
    assert len(segment(hills((30, 30), (44, 30)), floor=0.3, max_area=1)) == 2


def test_hills_stop_joining_at_the_size_limit():
    assert len(segment(hills((30, 30), (40, 30)), floor=0.3, max_area=0.04)) == 2


def test_nothing_below_the_floor_is_salient():
    assert segment(0.1 * hills((30, 20)), floor=0.3, max_area=1) == []
