import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from salient_slam.perception.ceiling.levelling import pairs
from salient_slam.perception.ceiling.polygons import areas, moments


@settings(derandomize=True)
@given(st.lists(st.floats(0.2, 3), min_size=3, max_size=20), st.complex_numbers(max_magnitude=5))
def test_moments_agree_with_opencv(radii, origin):
    polygon = origin + radii * np.exp(2j * np.pi * np.arange(len(radii)) / len(radii))
    ours, m = moments(polygon[None]), cv2.moments(pairs(polygon))
    covariance = np.array([[m["mu20"], m["mu11"]], [m["mu11"], m["mu02"]]]) / m["m00"]
    axis = np.array([np.cos(ours.angle[0]), np.sin(ours.angle[0])])
    assert (ours.area[0], areas(polygon[None])[0]) == pytest.approx([m["m00"]] * 2, rel=1e-4)
    assert ours.centre[0] == pytest.approx((m["m10"] + 1j * m["m01"]) / m["m00"], abs=1e-4)
    assert covariance @ axis == pytest.approx(ours.major[0] ** 2 * axis, abs=1e-4)
    assert ours.minor[0] ** 2 == pytest.approx(np.linalg.eigvalsh(covariance)[0], abs=1e-4)
