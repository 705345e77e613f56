import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.voxel_scene import MOUNT

from salient_slam.core.geometry import se3
from salient_slam.core.maps.voxels import DepthView, VoxelSettings
from salient_slam.mapping.voxels import volume
from salient_slam.mapping.voxels.evidence import MISS, SHADOW, evidence_of, hit_log_odds
from salient_slam.perception.motion_saliency.potential import GREATEST_PRIOR, LEAST_PRIOR

SIZE_M = 0.05


def one_ray(point, map_from_camera):
    view = DepthView(0, MOUNT, np.array([point], np.float32), np.array([0.6]), 0.003)
    drawn = volume.Volume()
    drawn.add(evidence_of(view, map_from_camera, VoxelSettings()))
    tests = (lambda values: values > 0, volume.is_free, lambda values: values == volume.HIDDEN)
    return [(drawn.indices(test) + 0.5) * SIZE_M for test in tests]


@given(*[st.tuples(*[st.floats(-limit, limit)] * 3) for limit in (3, 500)], st.floats(0.5, 2.9))
def test_a_ray_hits_its_end_and_clears_only_the_way_there(turn, place, depth):
    pose = se3.from_quaternion(place, Rotation.from_rotvec(turn).as_quat())
    hits, free, _ = (se3.apply(se3.inverse(pose), one) for one in one_ray((0, 0, depth), pose))
    corner_m = SIZE_M * np.sqrt(3) / 2 + 1e-4
    assert np.linalg.norm(hits - (0, 0, depth), axis=1) < corner_m
    assert np.linalg.norm(free[:, :2], axis=1).max() < corner_m
    assert depth - 0.2 < free[:, 2].max() < depth
    assert np.diff(np.sort(free[:, 2])).max() < 2 * corner_m


@pytest.mark.parametrize(("height_m", "end_m"), [(0.2, 1.5), (0.3, 2.0), (0.8, 5.0)])
def test_the_shadow_reaches_to_the_ground_or_to_the_range(height_m, end_m):
    *_, hidden = one_ray((0, 0.6 - height_m, 1), MOUNT.base_from_sensor)
    assert hidden[:, 0].min() > 0.95
    assert hidden[:, 0].max() == pytest.approx(end_m, abs=SIZE_M)


def test_a_hit_counts_more_when_salient_and_when_exact_and_it_takes_two():
    priors = np.array([LEAST_PRIOR, LEAST_PRIOR, GREATEST_PRIOR])
    vague, exact, salient = hit_log_odds(priors, np.array([0.05, 0, 0]), SIZE_M)
    assert vague < exact < salient < volume.OCCUPIED_FROM <= 2 * vague


def test_a_shadow_yields_to_a_measurement_and_never_overrules_one():
    before = np.array([volume.UNKNOWN, -8, 20, volume.HIDDEN, volume.HIDDEN], np.int8)
    evidence = np.array([SHADOW, SHADOW, SHADOW, MISS, 9], np.int8)
    assert volume.updated(before, evidence).tolist() == [volume.HIDDEN, -8, 20, MISS, 9]
