import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.ceiling_rows import lamp_grid, scattered_lamps, watch

from benchmarks.beacon_world import BeaconWorld
from benchmarks.replay import as_track, in_time, mean_nees, replay
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Odometry
from salient_slam.sim.truth import position_error_m

TILE_JOINTS = [[(x, -9, 2.8), (x, 9, 2.8)] for x in np.arange(-6.6, 7, 1.2)]


def spinning(seconds=12):
    """Stand, then turn on the spot, on wheels that read a tenth too much."""
    stamps = np.arange(0, seconds, 0.1)
    poses = np.outer(0.5 * np.maximum(stamps - 3, 0), [0, 0, 1])
    return Track(stamps, poses), list(map(Odometry, stamps, 1.1 * poses))


def test_unknown_heights_and_an_unknown_tilt_are_learnt():
    world = BeaconWorld(0, laps=1.1)
    world.scale_error = 0
    lamps = scattered_lamps(world.rng)
    views = watch(world.truth, lamps, world.rng, tilt=(0.03, -0.02, 0.02))
    estimator, live = replay(in_time(world.odometry(), views))
    assert position_error_m(as_track(live), world.truth) < 0.06
    found = estimator.landmarks()
    found = np.column_stack([found["x"], found["y"], found["z"]])[found["sightings"] > 10]
    assert len(found) > 25
    assert np.percentile(cKDTree(lamps).query(found)[0], 90) < 0.12


@pytest.mark.slow
def test_the_covariance_is_honest_although_the_scale_cannot_be_seen():
    nees = []
    for world in (BeaconWorld(seed, laps=0.6) for seed in range(8)):
        views = watch(world.truth, scattered_lamps(world.rng), world.rng)
        nees.append(mean_nees(replay(in_time(world.odometry(), views))[1], world.truth))
    assert 1 < np.mean(nees) < 6


@pytest.mark.parametrize("what", ["lamps", "lines"])
def test_heading_is_held_while_turning_on_the_spot_before_any_height_is_known(what):
    (truth, wheels), rng = spinning(), np.random.default_rng(1)
    lamps, lines = (scattered_lamps(rng), ()) if what == "lamps" else ((), TILE_JOINTS[6:7])
    _, live = replay(in_time(wheels, watch(truth, lamps, rng, lines=lines)))
    error = se2.between(truth.poses[-1], live[-1].map_from_base)
    assert np.abs(error).max() < 0.03
    assert mean_nees(live, truth) < 6


@pytest.mark.parametrize("seed", range(4))
def test_a_regular_grid_never_makes_the_pose_jump_by_a_tile(seed):
    """The lens is covered until the pose is about a tile off; later the wheels slip as well."""
    world = BeaconWorld(seed, laps=1.8)
    world.wheel_noise = 0.06
    views = watch(world.truth, lamp_grid(), world.rng, lines=TILE_JOINTS)
    views = [view for view in views if not 8 < view.stamp < 36]
    estimator, live = replay(in_time(world.odometry(slip_at=50, slip_rad=0.12), views))
    track = as_track(live)
    errors = np.linalg.norm((track.poses - world.truth.at(track.stamps))[:, :2], axis=1)
    sigmas = np.sqrt([estimate.covariance[:2, :2].trace() for estimate in live])
    # After the blind stretch the pose may shift within its sigma, as the wheels get calibrated.
    assert (np.diff(errors) < np.maximum(0.3, sigmas[1:] / 2)).all()
    # Locking on to the wrong tile would shrink the covariance and leave the error.
    assert (errors < 0.05 + 4 * sigmas).all()
    assert estimator.coasted_m < 0.5  # it has taken hold of the ceiling again


def test_dirt_on_the_lens_is_no_landmark():
    world = BeaconWorld(2, laps=0.02, radius_m=50)
    still = Track(world.truth.stamps, np.zeros_like(world.truth.poses))
    estimator, _ = replay(in_time(world.odometry(), watch(still, lamp_grid(2), world.rng)))
    assert not len(estimator.landmarks())
