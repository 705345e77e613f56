import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from benchmarks.beacon_world import BeaconWorld
from benchmarks.replay import in_time, replay
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.estimation.graph import sparsification
from salient_slam.estimation.graph.factors import FACTOR_ROW
from salient_slam.io.session.file_format import pack
from salient_slam.io.session.store import load_session
from salient_slam.sim.truth import position_error_m


def cost(row, frames):
    error = se2.between(se2.compose(frames[row["first"]], row["step"]), frames[row["second"]])
    return error @ row["information"] @ error


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("second", [3, -1], ids=["keyframe", "landmark"])
def test_an_heir_feels_a_factor_as_the_retired_keyframe_would_have(seed, second):
    rng = np.random.default_rng(seed)
    frames, survivors = (
        rng.uniform(-2, 2, (5, 3)),
        np.array([0, 1, 0, 1]),
    )  # The last is the landmark.
    root = rng.normal(size=(3, 3))
    step = se2.between(frames[2], frames[second])
    rows = np.array([(2, second, step, root @ root.T, False)], FACTOR_ROW)
    (handed_on,) = sparsification.contracted(rows, frames[:4], survivors)
    assert (handed_on["first"], handed_on["second"]) == (0, min(second, 1))

    nudged = se2.compose(rng.normal(0, 1e-4, (5, 3))[[*survivors, 4]], frames)
    assert cost(handed_on, nudged) == pytest.approx(cost(rows[0], nudged), rel=0.01)


def test_retired_keyframes_follow_their_older_neighbours():
    before = Track([0, 1, 9], [(0, 0, 0), (5, 0, 0), (5.1, 0, 0)])
    after = Track([0, 1, 9], [(0, 0, 0), (5, 1, 0), (8, 8, 0)])
    retired = Track([2, 3], [(0.1, 0, 0), (5.1, 0, 0)])
    np.testing.assert_allclose(
        sparsification.carried(retired, before, after), [(0.1, 0, 0), (5.1, 1, 0)]
    )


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
