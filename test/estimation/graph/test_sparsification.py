import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from benchmarks.beacon_world import BeaconWorld
from benchmarks.replay import in_time, replay
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.estimation.graph import factors, sparsification
from salient_slam.estimation.graph.sparsification import with_fewer_sightings
from salient_slam.estimation.graph.storage import SAVED_FACTOR_ROW
from salient_slam.estimation.graph.variables import KEYFRAME, variable
from salient_slam.io.session.file_format import pack
from salient_slam.io.session.store import load_session
from salient_slam.sim.truth import position_error_m


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("second", [3, 4], ids=["keyframe", "landmark"])
def test_a_survivor_feels_a_factor_as_the_retired_keyframe_would_have(seed, second):
    rng = np.random.default_rng(seed)
    poses, survivors = rng.uniform(-2, 2, (5, 3)), np.array([0, 1, 0, 1, 4])
    variables = np.concatenate([variable(KEYFRAME, pose) for pose in poses])
    root, step = rng.normal(size=(3, 3)), se2.between(poses[2], poses[second])
    rows = factors.factor(factors.MOTION, 2, second, step, root @ root.T)
    handed_on = sparsification.contracted(rows, variables, survivors)
    assert handed_on[["first", "second"]].tolist() == [(0, survivors[second])]

    variables["value"][:, :3] = se2.compose(rng.normal(0, 1e-4, (5, 3))[survivors], poses)
    before, after = (factors.mahalanobis(one, variables) for one in (rows, handed_on))
    assert after == pytest.approx(before, rel=0.01)


def test_laps_leave_the_graph_small_whole_and_true(tmp_path):
    pytest.importorskip("gtsam")
    world = BeaconWorld(0, laps=16, radius_m=2.0, count=10)
    records = in_time(world.odometry(), world.sightings())
    estimator, sizes = None, []
    for share in np.array_split(records, 16):
        estimator, _ = replay(share, estimator=estimator)
        sizes.append(len(estimator.save()["factors"]))
    estimator.finish()
    part = estimator.save()
    assert estimator.counts["graph_thinnings"] >= 3
    assert max(sizes) < 7 * sizes[0]
    assert position_error_m(estimator.trajectory(), world.truth) < 0.04

    count, steps = len(part["keyframe_stamps"]), part["factors"][part["factors"]["second"] >= 0]
    links = coo_matrix((np.ones(len(steps)), (steps["first"], steps["second"])), (count, count))
    assert connected_components(links, directed=False)[0] == 1

    (tmp_path / "session.slam").write_bytes(pack({"estimator": part}))
    saved = load_session(tmp_path / "session.slam").parts["estimator"]
    later, _ = replay(records[:400], saved=saved)
    later.finish()
    past = later.trajectory()
    past = Track(past.stamps[past.stamps < 0] - past.stamps[0], past.poses[past.stamps < 0])
    assert later.localised
    assert position_error_m(past, world.truth) < 0.04


def test_a_landmark_keeps_sightings_of_its_first_and_its_last_visit():
    saved = np.zeros(105, SAVED_FACTOR_ROW)
    saved["first"], saved["second"] = np.arange(105)[::-1], [-1] * 100 + [-2] * 3 + [7, 8]
    kept = with_fewer_sightings(saved)
    assert kept["second"].tolist() == [-1] * 16 + [-2] * 3 + [7, 8]
    assert kept["first"][[0, 15]].tolist() == [104, 5]
