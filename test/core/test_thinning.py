import numpy as np
import pytest

from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import MAX_GAP_S, Track
from salient_slam.core.thinning import TOLERANCE, thinned, viewpoint_ranks


@pytest.mark.parametrize("seed", range(5))
def test_crowding_counts_the_earlier_poses_of_each_viewpoint(seed):
    rng = np.random.default_rng(seed)
    viewpoints = rng.integers(-2, 3, (200, 3))
    poses = (viewpoints + rng.uniform(-0.4, 0.4, (200, 3))) * (0.5, 0.5, np.pi / 2)
    viewpoints[:, 2] %= 4  # -pi and pi are one heading
    ranks, firsts = viewpoint_ranks(poses, 0.5, 4)
    for index, viewpoint in enumerate(viewpoints):
        sharing = np.flatnonzero((viewpoints == viewpoint).all(axis=1))
        assert (ranks[index], firsts[index]) == (np.sum(sharing < index), sharing[0])


def test_nothing_gives_nothing():
    assert [len(one) for one in viewpoint_ranks(np.empty((0, 3)), 0.5, 4)] == [0, 0]
    assert not len(thinned(Track(), np.empty(0, bool)))


@pytest.mark.parametrize("seed", range(5))
def test_a_thinned_track_gives_every_pose_back_and_has_no_new_gap(seed):
    rng = np.random.default_rng(seed)
    stamps = np.arange(2000) * 0.02 + 7 * (np.arange(2000) > 900)
    poses = np.cumsum(np.cumsum(rng.normal(0, 2e-4, (2000, 3)), axis=0), axis=0)
    poses[:, 2] = se2.wrap(poses[:, 2])
    must_stay = rng.random(2000) < 0.01
    thin = thinned(Track(stamps, poses), must_stay)
    assert len(thin) < len(stamps) / 5
    assert (abs(se2.between(thin.at(stamps), poses)) <= TOLERANCE).all()
    assert np.isin([*stamps[must_stay], *stamps[[0, 900, 901, -1]]], thin.stamps).all()
    assert np.sum(np.diff(thin.stamps) > MAX_GAP_S) == 1
