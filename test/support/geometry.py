"""Hypothesis strategies for poses, and finite differences."""

import numpy as np
from hypothesis import strategies as st

from salient_slam.core.geometry import se2, se3

metres = st.floats(-100, 100)
angles = st.floats(-10, 10)
poses = st.tuples(metres, metres, angles).map(np.array)
translations = st.tuples(metres, metres, metres)
quaternions = st.tuples(*[st.floats(-1, 1)] * 4).filter(lambda q: np.linalg.norm(q) > 0.1)
transforms = st.builds(se3.from_quaternion, translations, quaternions)


def pose_difference(a, b):
    difference = np.array(a, float) - b
    difference[..., 2] = se2.wrap(difference[..., 2])
    return difference


def assert_same_pose(a, b, tolerance=1e-9):
    np.testing.assert_allclose(pose_difference(a, b), 0, atol=tolerance)


def pose_jacobian(function, at, step=1e-6):
    """Central differences of a function that returns a pose."""
    nudges = step * np.eye(len(at))
    columns = [pose_difference(function(at + nudge), function(at - nudge)) for nudge in nudges]
    return np.column_stack(columns) / (2 * step)


def jacobian(function, at, step=1e-6):
    """Central differences."""
    nudges = step * np.eye(len(at))
    return np.stack([function(at + n) - function(at - n) for n in nudges], axis=-1) / (2 * step)


def assert_sighting_jacobians(sighting, pose, landmark, tolerance=1e-5):
    _, by_pose, by_landmark = sighting.compare(pose, landmark)
    numeric_pose = jacobian(lambda p: -sighting.compare(p, landmark)[0], pose)
    numeric_landmark = jacobian(lambda m: -sighting.compare(pose, m)[0], landmark)
    np.testing.assert_allclose(by_pose, numeric_pose, atol=tolerance)
    np.testing.assert_allclose(by_landmark, numeric_landmark, atol=tolerance)
