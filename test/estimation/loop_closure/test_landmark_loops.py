"""Loop closing, saved maps and relocalisation, under a ceiling of look-alike lamps."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.ceiling_rows import scattered_lamps, watch

from benchmarks.beacon_world import BeaconWorld
from benchmarks.replay import as_track, in_time, replay
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Mount, Odometry
from salient_slam.estimation.graph import solver
from salient_slam.io.session.file_format import pack
from salient_slam.io.session.store import load_session
from salient_slam.sim.truth import position_error_m

pytest.importorskip("gtsam")
LAMPS = scattered_lamps(np.random.default_rng(0))


def drive(seed, laps=1.0, lamps=LAMPS):
    world = BeaconWorld(seed, laps=laps)
    world.scale_error, world.wheel_noise = 0, 0.015
    return world, world.odometry(), watch(world.truth, lamps, world.rng)


def reloaded(estimator, folder):
    (folder / "session.slam").write_bytes(pack({"estimator": estimator.save()}))
    return load_session(folder / "session.slam").parts["estimator"]


def errors_m(live, truth):
    track = as_track(live)
    return np.linalg.norm((track.poses - truth.at(track.stamps))[:, :2], axis=1)


def kidnapped(world, wheels, views, start, end):
    """The drive with a stretch cut out, of which the wheels know nothing."""
    raw = Track([w.stamp for w in wheels], [w.odom_from_base for w in wheels])
    shift = se2.compose(raw.at(start), se2.inverse(raw.at(end)))
    wheels = [
        w if w.stamp <= start else Odometry(w.stamp, se2.compose(shift, w.odom_from_base))
        for w in wheels
    ]
    return [record for record in in_time(wheels, views) if not start < record.stamp < end]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    estimator, _ = replay(in_time(*drive(0, laps=1.15)[1:]))
    estimator.finish()
    return reloaded(estimator, tmp_path_factory.mktemp("map"))


def after_a_blind_slip(seed):
    """Nothing sees the wheels slip, so the loop is far outside the filter's gate."""
    world, _, views = drive(seed, laps=1.4)
    views = [view for view in views if not 20 < view.stamp < 24]
    return world, in_time(world.odometry(slip_at=22, slip_rad=0.3), views)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_loop_beyond_the_filters_gate_is_closed_and_the_past_mended(seed):
    """In both drives a slip would explain a chance match of look-alike lamps."""
    world, records = after_a_blind_slip(seed)
    estimator, live = replay(records)
    assert errors_m(live, world.truth).max() > 0.8
    assert estimator.counts["loop_closures"] >= 1
    assert errors_m(live, world.truth)[-1] < 0.1
    estimator.finish()
    assert position_error_m(estimator.trajectory(), world.truth) < 0.1
    found = estimator.landmarks()
    assert estimator.counts["landmarks_merged"]
    assert cKDTree(np.column_stack([found["x"], found["y"], found["z"]])).query_pairs(0.1) == set()


def test_without_gtsam_the_filter_runs_alone_and_says_how_to_get_it(monkeypatch, saved):
    monkeypatch.setattr(solver, "is_available", lambda: False)
    world, wheels, views = drive(2, laps=0.5)
    estimator, live = replay(in_time(wheels, views), saved=saved, optimiser=None)
    estimator.finish()
    assert errors_m(live, world.truth).max() < 0.15
    assert ["pip install gtsam" in note for note in estimator.notes] == [True]


def test_solving_again_adds_no_information():
    estimator, _ = replay(in_time(*drive(3)[1:]))
    estimator.finish()
    first, covariance = estimator.save(), estimator.estimate().covariance
    for _ in range(3):
        estimator.finish()
    again = estimator.save()
    for field in ("first", "second", "step", "information"):
        expected = first["factors"][field]
        np.testing.assert_allclose(again["factors"][field], expected, rtol=1e-3, atol=1e-3)
    assert estimator.estimate().covariance.trace() > 0.999 * covariance.trace()
    path = Track.from_rows(first["path"])
    np.testing.assert_allclose(estimator.trajectory().at(path.stamps), path.poses, atol=2e-3)
    sightings = again["factors"][again["factors"]["second"] < 0]
    assert len(np.unique(sightings[["first", "second"]])) == len(sightings)


@pytest.mark.parametrize("start_s", [3, 14, 25])
def test_localising_from_an_unknown_start_leaves_the_map_as_it_is(saved, start_s):
    world, wheels, views = drive(4)
    records = [record for record in in_time(wheels, views) if start_s < record.stamp < start_s + 10]
    before = replay([], saved=saved)[0].landmarks()
    estimator, live = replay(records, saved=saved, localize=True)
    assert start_s + 0.5 < live[0].stamp < start_s + 5
    assert errors_m(live, world.truth).max() < 0.15
    np.testing.assert_array_equal(estimator.landmarks(), before)


def test_it_never_claims_a_pose_in_another_building(saved):
    _, wheels, views = drive(5, lamps=scattered_lamps(np.random.default_rng(9)))
    estimator, live = replay(in_time(wheels, views), saved=saved)
    assert not live
    assert not estimator.localised
    assert (estimator.trajectory().stamps < 0).all()


def test_a_continued_map_grows_no_second_copy_and_saves_again(saved, tmp_path):
    world, wheels, views = drive(6)
    estimator, _ = replay([r for r in in_time(wheels, views) if r.stamp > 9], saved=saved)
    estimator.finish()
    found = estimator.landmarks()
    nearest = cKDTree(LAMPS).query(np.column_stack([found["x"], found["y"], found["z"]]))[1]
    assert len(set(nearest)) >= len(nearest) - 2
    twice = reloaded(estimator, tmp_path)
    assert len(twice["piece_stamps"]) == 2
    assert len(twice["path"]) > len(saved["path"]) + 100
    _, live = replay(in_time(wheels, views)[:150], saved=twice, localize=True)
    assert errors_m(live, world.truth).max() < 0.15


def test_a_robot_that_starts_outside_the_map_maps_on_and_joins_it(tmp_path):
    world, wheels, views = drive(0)
    half, _ = replay([r for r in in_time(wheels, views) if 28 < r.stamp < 38])
    mapped = len(half.landmarks())
    saved, map_from_truth = reloaded(half, tmp_path), half.trajectory()
    shift = se2.compose(
        world.truth.at(map_from_truth.stamps[0]), se2.inverse(map_from_truth.poses[0])
    )
    estimator, live = replay([r for r in in_time(*drive(6)[1:]) if 8 < r.stamp < 36], saved=saved)
    estimator.finish()
    path = estimator.trajectory()
    stamps, poses = path.stamps[path.stamps > 0], path.poses[path.stamps > 0]
    assert stamps[0] < 8.2 and live[0].stamp > 18
    assert np.abs(se2.compose(shift, poses) - world.truth.at(stamps))[:, :2].max() < 0.4
    assert len(estimator.landmarks()) > mapped + 10


def test_a_robot_with_a_higher_camera_uses_the_map(saved):
    world, wheels, _ = drive(4, laps=0.3)
    mount = Mount("up", se3.from_planar(np.array([0.2, 0, 0]), 1.1))
    views = watch(world.truth, LAMPS, world.rng, mount=mount)
    for view in views:
        view.rows["size"] *= (2.3 / 1.7) ** 2
    _, live = replay(in_time(wheels, views), saved=saved, localize=True)
    assert live[0].stamp < 8 and errors_m(live, world.truth).max() < 0.15


def test_odometry_far_from_its_origin_maps_as_well():
    world, wheels, views = drive(2, laps=0.3)
    far = [Odometry(w.stamp, w.odom_from_base + np.array([900, 0, 0])) for w in wheels]
    _, live = replay(in_time(far, views))
    assert np.abs(errors_m(live, world.truth) - 900).max() < 0.15


def test_a_continued_map_forgets_a_lamp_that_is_gone(saved):
    def has_lamp(estimator):
        found = estimator.landmarks()
        return np.hypot(found["x"] - gone[0], found["y"] - gone[1]).min() < 0.1

    index = np.linalg.norm(LAMPS[:, :2] - drive(6)[0].truth.at(10.0)[:2], axis=1).argmin()
    gone, (_, wheels, views) = LAMPS[index], drive(6, 0.4, np.delete(LAMPS, index, axis=0))
    estimator, _ = replay(in_time(wheels, views), saved=saved)
    assert has_lamp(replay([], saved=saved)[0])
    assert not has_lamp(replay([], saved=estimator.save())[0])


@pytest.mark.parametrize("localize", [True, False])
def test_a_kidnap_is_noticed_and_mended(saved, localize):
    world, wheels, views = drive(7)
    estimator, live = replay(kidnapped(world, wheels, views, 8, 22), saved=saved, localize=localize)
    errors = errors_m(live, world.truth)
    assert estimator.counts["relocalisations"] == 2
    assert np.count_nonzero(errors > 0.3) <= 5  # tenths of a second, until it notices
    assert errors[-100:].max() < 0.15
    path = estimator.trajectory()
    now = path.stamps > 0
    assert np.abs(path.poses[now] - world.truth.at(path.stamps[now]))[:, :2].max() < 0.2


def test_a_given_pose_is_taken_at_once_and_refined(saved):
    world, wheels, views = drive(8, laps=0.2)
    estimator, _ = replay([], saved=saved, localize=True)
    estimator.set_pose(np.array([0.2, -0.2, 0.1]), np.zeros((3, 3)))
    _, live = replay(in_time(wheels, views), estimator=estimator)
    assert live[0].stamp == 0
    assert errors_m(live, world.truth)[5:].max() < 0.15
    with pytest.raises(InputError, match="NaN"):
        estimator.set_pose(np.full(3, np.nan), np.eye(3))


def test_a_part_that_does_not_fit_together_is_refused(saved):
    with pytest.raises(InputError, match="do not fit"):
        replay([], saved=saved | {"fixture.mean": saved["fixture.mean"][:-1]})


def test_a_ceiling_with_the_same_lamps_but_one_is_of_another_building(saved):
    world, wheels, _ = drive(4, laps=0.25)
    index = np.linalg.norm(LAMPS[:, :2] - world.truth.at(1.0)[:2], axis=1).argmin()
    for lamps, is_found in ((LAMPS, True), (np.delete(LAMPS, index, axis=0), False)):
        records = in_time(wheels, watch(world.truth, lamps, np.random.default_rng(0)))
        assert bool(replay(records, saved=saved, localize=True)[1]) == is_found
