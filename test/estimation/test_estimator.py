from dataclasses import replace

import numpy as np
import pytest
from support.geometry import assert_same_pose

from benchmarks import mrclam
from benchmarks.beacon_world import MOUNT, BeaconWorld
from benchmarks.consistency import nees_of_runs
from benchmarks.replay import FILTER_ALONE, as_track, in_time, replay
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Motion, Observations, Odometry
from salient_slam.core.verdict import doubts_about_path
from salient_slam.estimation.filter.ekf import FilterSettings
from salient_slam.settings import Settings
from salient_slam.sim.truth import position_error_m


def visual_motions(world, period_s=0.2):
    stamps = np.arange(0.03, world.truth.stamps[-1], period_s)
    steps = se2.between(world.truth.at(stamps[:-1]), world.truth.at(stamps[1:]))
    steps += world.rng.normal(0, 1e-3, steps.shape)
    return [Motion(*row, 1e-6 * np.eye(3)) for row in zip(stamps, stamps[1:], steps, strict=False)]


@pytest.mark.slow
def test_the_pose_covariance_is_honest():
    assert 1.5 < nees_of_runs(range(8)).mean() < 6


def test_wheel_calibration_is_learnt():
    world = BeaconWorld(0)
    world.scale_error, world.heading_bias, world.wheel_noise = 0.03, 0.04, 0.01
    learnt = replay(in_time(world.odometry(), world.sightings()))[0].calibration()
    assert learnt["distance_scale_error"] == pytest.approx(0.03, abs=0.005)
    # On a circle, a veer and an error of turns are the same thing.
    turned = learnt["turn_scale_error"] * (1 / world.radius_m - 0.04)
    assert learnt["heading_bias_rad_per_m"] + turned == pytest.approx(0.04, abs=0.006)


def test_late_and_shuffled_measurements_give_the_answer_of_punctual_ones():
    world = BeaconWorld(1, laps=0.8)
    wheels, sightings = world.odometry(), world.sightings(period_s=0.15)[:-5]
    arrival = {item: item.stamp + world.rng.uniform(0, 0.6) for item in sightings}
    shuffled = sorted([*wheels, *sightings], key=lambda item: arrival.get(item, item.stamp))
    (_, punctual), (estimator, late) = replay(in_time(wheels, sightings)), replay(shuffled)
    assert not estimator.counts["measurements_too_late"]
    assert_same_pose(late[-1].map_from_base, punctual[-1].map_from_base, tolerance=0.02)
    assert late[-1].covariance.trace() == pytest.approx(punctual[-1].covariance.trace(), rel=0.25)


def test_a_measurement_far_too_late_is_counted_and_changes_nothing():
    world = BeaconWorld(1, laps=0.3)
    estimator, live = replay(in_time(world.odometry(), world.sightings()))
    estimator.add_observations(world.look(1.0))
    assert estimator.counts["measurements_too_late"] == 1
    assert_same_pose(estimator.estimate().map_from_base, live[-1].map_from_base)


@pytest.mark.parametrize("witness", ["landmarks", "visual odometry"])
def test_a_wheel_slip_is_survived(witness):
    world = BeaconWorld(2, laps=1, count=30, anonymous=True)
    evidence = world.sightings() if witness == "landmarks" else visual_motions(world)
    estimator, live = replay(in_time(world.odometry(slip_at=20, slip_rad=0.15), evidence))
    assert estimator.counts["wheel_slips"] >= 1
    assert position_error_m(as_track(live), world.truth) < 0.06
    assert len(estimator.landmarks()) <= world.count


def test_a_standing_robot_is_not_carried_off_by_one_body_that_moves():
    wheels = [Odometry(stamp, np.zeros(3)) for stamp in np.arange(0, 3, 0.1)]
    step = np.array([0.02, 0.01, 0.05])
    motions = [
        Motion(t, t + 0.2, step, 1e-6 * np.eye(3), is_conclusive=False)
        for t in np.arange(0, 2, 0.2)
    ]
    assert_same_pose(replay(in_time(wheels, motions))[1][-1].map_from_base, np.zeros(3))


def test_a_passer_by_never_becomes_a_landmark():
    world = BeaconWorld(3, laps=0.3, count=1, anonymous=True)
    sightings = []
    for stamp in np.arange(0.03, 10, 0.3):
        world.beacons = np.array([[2 + 0.7 * stamp, 0.3 * stamp]])
        sightings.append(world.look(stamp))
    estimator, _ = replay(in_time(world.odometry(), sightings))
    assert sum(len(sighting.rows) for sighting in sightings) > 8
    assert len(estimator.landmarks()) == 0


def test_a_landmark_that_was_taken_away_is_removed():
    world = BeaconWorld(4, laps=3)
    sightings = [
        replace(seen, rows=seen.rows[(seen.rows["code"] != 5) | (seen.stamp < 35)])
        for seen in world.sightings()
    ]
    estimator, _ = replay(in_time(world.odometry(), sightings))
    assert estimator.counts["landmarks_removed"] == 1
    assert len(estimator.landmarks()) == world.count - 1


def test_far_landmarks_sleep_and_are_recognised_again():
    world = BeaconWorld(5, radius_m=6, count=40)
    settings = Settings(filter=FilterSettings(max_landmarks=12, close_loops=False))
    estimator, _ = replay(in_time(world.odometry(), world.sightings()), settings)
    assert len(estimator.landmarks()) == world.count
    assert sum(landmark.confirmed for landmark in estimator._ekf.map._awake) <= 12
    assert position_error_m(estimator.trajectory(), world.truth) < 0.15


def test_closing_a_loop_mends_the_past_and_updates_tell_of_it():
    world = BeaconWorld(6, laps=1.1)
    world.heading_bias = 0.03
    sightings = [seen for seen in world.sightings() if not 3 < seen.stamp < 36]
    estimator, _ = replay([], FILTER_ALONE)
    live, followed = Track(), Track()
    for record in in_time(world.odometry(), sightings):
        if isinstance(record, Observations):
            estimator.add_observations(record)
            continue
        estimator.add_odometry(record)
        live.append(record.stamp, estimator.estimate().map_from_base)
        followed.overwrite(estimator.take_trajectory_update())
    final = estimator.trajectory()
    assert position_error_m(final, world.truth) < position_error_m(live, world.truth) / 2
    final_jump, live_jump = (np.abs(np.diff(t.poses[:, :2], axis=0)).max() for t in (final, live))
    assert final_jump < live_jump / 4
    assert_same_pose(followed.poses, final.poses, tolerance=0.02)


def test_visual_odometry_stands_in_for_absent_wheels():
    world = BeaconWorld(7, laps=0.5)
    estimator, _ = replay(visual_motions(world))
    assert estimator.uses_visual_odometry
    assert estimator.trajectory().stamps[0] == pytest.approx(0.03)
    assert position_error_m(estimator.trajectory(), world.truth) < 0.03


def test_visual_odometry_bridges_wheels_that_stop_and_return():
    world = BeaconWorld(7, laps=0.5)
    wheels = [reading for reading in world.odometry() if not 5 < reading.stamp < 10]
    estimator, live = replay(in_time(wheels, visual_motions(world)))
    assert not estimator.uses_visual_odometry
    assert position_error_m(estimator.trajectory(), world.truth) < 0.06
    assert_same_pose(live[-1].odom_from_base, wheels[-1].odom_from_base)


def test_wheels_that_lag_are_waited_for():
    """The camera has a gap as well, which only the wheels can bridge."""
    world = BeaconWorld(7, laps=0.5)
    motions = [motion for motion in visual_motions(world) if not 8 < motion.stamp < 10]

    def arrival(record):
        return record.stamp + isinstance(record, Odometry) * min(record.stamp / 2, 3)

    estimator, _ = replay(sorted([*world.odometry(), *motions], key=arrival))
    assert position_error_m(estimator.trajectory(), world.truth) < 0.06


def test_a_reset_of_the_wheels_leaves_no_jump():
    wheels = BeaconWorld(8, laps=0.5).odometry()
    origin = wheels[100].odom_from_base
    wheels[100:] = [Odometry(w.stamp, se2.between(origin, w.odom_from_base)) for w in wheels[100:]]
    estimator, live = replay(wheels)
    assert estimator.counts["odometry_resets"] == 1
    assert np.abs(np.diff(as_track(live).poses[:, :2], axis=0)).max() < 0.1


def test_standing_still_does_not_feign_certainty():
    world = BeaconWorld(9)
    seen = world.look(0)
    wheels = [Odometry(stamp, np.zeros(3)) for stamp in np.arange(0, 5, 0.05)]
    estimator, _ = replay(in_time(wheels, [replace(seen, stamp=w.stamp) for w in wheels]))
    assert set(estimator.landmarks()["sightings"]) == {5}


def test_an_unknown_kind_is_refused():
    with pytest.raises(InputError, match="unknown kind of landmark 'cloud'"):
        replay([Observations("cloud", 0, MOUNT, np.zeros(1))])


@pytest.mark.slow
def test_a_real_robot(data):
    """The one with the largest error. The benchmark runs all three."""
    figures = mrclam.run(data / "mrclam_6", 1)
    assert figures["ate_m"] <= 0.20
    assert figures["landmarks"] == 15


def test_an_audit_may_come_with_the_first_reading():
    estimator, _ = replay([Odometry(5.0, np.zeros(3))])
    assert doubts_about_path(estimator.audit()) == []
