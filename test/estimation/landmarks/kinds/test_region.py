from dataclasses import replace

import numpy as np
import pytest
from support.geometry import assert_sighting_jacobians

from benchmarks.replay import in_time, replay
from salient_slam.core.geometry import se2, se3
from salient_slam.core.records import KEYPOINT_ROW, Mount, Observations, Odometry
from salient_slam.estimation.landmarks.kinds.range_bearing import RangeBearing
from salient_slam.estimation.landmarks.kinds.region import RegionSighting
from salient_slam.io.session.store import move_into_the_past

MOUNT = Mount("camera", se3.from_planar(np.array([0.2, 0.1, 0.1]), 0.8) @ se3.BODY_FROM_OPTICAL)
STAMPS = np.arange(0, 6, 0.2)


def pose_at(stamp):
    return np.array([0.2 * stamp, 0, 0])


def poster(rng, x=4.0, y=0.0):
    points = np.column_stack(
        [np.full(40, x), y + np.linspace(-0.4, 0.4, 40), rng.uniform(1, 2, 40)]
    )
    return points, rng.integers(0, 255, (40, 128)) * (rng.random((40, 128)) < 0.3)


def look(stamp, points, descriptors):
    optical_from_map = se3.inverse(se3.from_planar(pose_at(stamp)) @ MOUNT.base_from_sensor)
    rows = np.zeros(len(points), KEYPOINT_ROW)
    rows["x"], rows["y"], rows["z"] = se3.apply(optical_from_map, points).T
    rows["descriptor"], rows["range_sigma"], rows["bearing_sigma"] = descriptors, 0.03, 0.001
    return Observations("region", stamp, MOUNT, rows)


def drive(views):
    return replay(in_time([Odometry(t, pose_at(t)) for t in (*STAMPS, 5.9)], views))[0]


def test_the_landmark_stays_put_whichever_part_of_the_region_is_seen():
    points, descriptors = poster(np.random.default_rng(0))
    parts = [slice(None), slice(0, 12), slice(25, 40)]
    estimator = drive(
        look(t, points[parts[i % 3]], descriptors[parts[i % 3]]) for i, t in enumerate(STAMPS)
    )
    (landmark,) = estimator.landmarks()
    assert landmark["sightings"] == len(STAMPS)
    assert (landmark["x"], landmark["y"], landmark["z"]) == pytest.approx(points.mean(0), abs=2e-3)
    assert np.abs(estimator.estimate().map_from_base - pose_at(5.9)).max() < 1e-3


def test_the_same_poster_elsewhere_is_another_landmark():
    points, descriptors = poster(np.random.default_rng(1))
    estimator = drive(
        look(t, points + np.array([0, 2.5 * (t > 3), 0]), descriptors) for t in STAMPS
    )
    assert estimator.landmarks()["y"] == pytest.approx([0, 2.5], abs=0.01)
    assert np.abs(se2.between(pose_at(5.9), estimator.estimate().map_from_base)).max() < 0.01


def test_known_descriptors_in_another_arrangement_are_not_recognised():
    rng = np.random.default_rng(2)
    points, descriptors = poster(rng)
    views = [look(t, points, descriptors) for t in STAMPS[:5]]
    rows = look(STAMPS[5], points, descriptors[rng.permutation(40)]).rows
    estimator = drive([*views, replace(views[0], stamp=STAMPS[5], rows=rows)])
    assert list(estimator.landmarks()["sightings"]) == [5]


def test_one_poster_is_not_enough_to_localise_but_three_are():
    rng = np.random.default_rng(3)
    posters = [poster(rng, y=y) for y in (-1.6, 0, 1.8)]

    def views(count):
        parts = [[look(t, *one).rows for one in posters[:count]] for t in STAMPS]
        rows = map(np.concatenate, parts)
        return [Observations("region", t, MOUNT, r) for t, r in zip(STAMPS, rows, strict=True)]

    saved = drive(views(3)).save()
    wheels = [Odometry(t, se2.compose(np.array([5, 2, 2.0]), pose_at(t))) for t in STAMPS]
    move_into_the_past({"estimator": saved})
    assert not replay(in_time(wheels, views(1)), saved=saved, localize=True)[1]
    live = replay(in_time(wheels, views(3)), saved=saved, localize=True)[1]
    assert np.abs(live[-1].map_from_base - pose_at(STAMPS[-1])).max() < 0.02


@pytest.mark.parametrize("seed", range(10))
def test_region_jacobians(seed):
    rng = np.random.default_rng(seed)
    centroid = RangeBearing(
        rng.normal(0, 0.3, 3), rng.uniform(1, 5), rng.normal(), np.diag([0.1, 0.2])
    )
    sighting = RegionSighting(
        centroid, np.array([*rng.normal(0, 0.3, 2), 0]), rng.normal(0, 0.1, (2, 4))
    )
    assert_sighting_jacobians(sighting, rng.normal(size=7), rng.normal(3, 1, 3))
