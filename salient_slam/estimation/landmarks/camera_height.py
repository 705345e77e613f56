"""Landmarks in inverse depth are relative to the camera's height. Another robot's is different."""

from collections.abc import Iterable

import numpy as np

from salient_slam.estimation.landmarks.kinds.ceiling_features import MIN_INVERSE_HEIGHT, Fixture
from salient_slam.estimation.landmarks.kinds.corner import Corner
from salient_slam.estimation.landmarks.landmark import Landmark

KINDS = ("ceiling", "corner")
SAME_HEIGHT_M = 0.01
MIN_HEADROOM_M = 0.2


def at_another_height(landmarks: Iterable[Landmark], kind: str, height_m: float) -> list[Landmark]:
    """A height of zero is that of a camera which TF did not place, so it says nothing."""
    heights = ((lm, lm.feature.camera_height_m) for lm in landmarks if lm.kind == kind)
    return [
        lm for lm, own_m in heights if own_m and height_m and abs(own_m - height_m) > SAME_HEIGHT_M
    ]


def set_camera_height(landmark: Landmark, height_m: float) -> None:
    """It stays where it is. It must be outside the filter's state."""
    feature, jacobian = landmark.feature, np.eye(len(landmark.mean))
    lowered_m, feature.camera_height_m = feature.camera_height_m - height_m, height_m
    if isinstance(feature, Corner):
        jacobian[3, 4] = lowered_m
    else:
        headroom_m = 1 / max(landmark.mean[4], MIN_INVERSE_HEIGHT)
        shrink = headroom_m / max(headroom_m + lowered_m, MIN_HEADROOM_M)
        jacobian[3, 3] = jacobian[4, 4] = shrink
        if isinstance(feature, Fixture):
            jacobian[2, 2], feature.looks = shrink, feature.looks.copy()
            feature.looks["slope"] *= shrink
            feature.looks["size"] *= shrink**2
        else:
            feature.ends = feature.ends * shrink
        feature.pattern.pitch *= shrink
    landmark.mean = jacobian @ landmark.mean
    landmark.local_covariance = jacobian @ landmark.local_covariance @ jacobian.T
