"""The benchmarks' shortcuts give what the command would."""

from itertools import takewhile

import numpy as np
import pytest

from benchmarks.sensor_subsets import IMU, closure_counts, live_nees, recorded_run
from salient_slam import load_settings
from salient_slam.cli.demo import BAG
from salient_slam.cli.run import run_bag
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.closures import ClosureReport, Status
from salient_slam.core.records import PoseEstimate
from salient_slam.io.bag.writer import write_bag
from salient_slam.sim.simulation import START_STAMP, Simulation, SimulatorSettings, arrival

NO_VOXELS = "voxels.enabled=false"


@pytest.mark.slow
def test_a_replayed_subset_is_the_run_with_those_sensors(tmp_path):
    simulation = Simulation(SimulatorSettings(rows=1, image_width=320, faults="mounts,clocks,imu"))
    records = takewhile(lambda record: record.stamp < START_STAMP + 6, simulation.records())
    write_bag(tmp_path / BAG, records, load_settings(None).frames, arrival)
    whole = recorded_run(tmp_path / BAG, tmp_path / "all", [NO_VOXELS])
    for sensor, has_imu in (("stereo", True), ("laser", False), ("ceiling", True)):
        settings = load_settings(None, [NO_VOXELS, f"imu.enabled={has_imu}"])
        result = run_bag(tmp_path / BAG, tmp_path / sensor, settings, [sensor])
        replayed = whole.replayed([sensor, *[IMU] * has_imu])
        live = [estimate.map_from_base for estimate in replayed.live]
        np.testing.assert_allclose(live, result.online.poses, atol=1e-6)
        np.testing.assert_allclose(replayed.trajectory().poses, result.trajectory.poses, atol=1e-6)


def test_a_closure_is_false_if_it_stands_and_the_path_is_wrong_across_it():
    truth = Track(np.arange(3.0), [(0, 0, 0), (1, 0, 0), (4, 0, 0)])
    folded = Track(truth.stamps, [(0, 0, 1.57), (0, 1.1, 1.57), (0, 0, 1.57)])
    closures = [
        ClosureReport("laser", 0.0, stamp, status, "", 1.0, 0.0, 1.0)
        for stamp in (1.0, 2.0)
        for status in Status
    ]
    assert closure_counts(closures, folded, truth) == {"accepted": 2, "false": 1, "switched_off": 2}
    assert not any(closure_counts([], folded, truth).values())


def test_nees_is_judged_from_the_first_pose_wherever_the_truth_starts():
    poses = np.array([[0.0, 0, 0], [1, 0, 0.5]])
    truth = Track(np.array([1.0, 2.0]), se2.compose(np.array([5.0, -3, 2]), poses))
    live = [
        PoseEstimate(1.0, poses[0], np.zeros((3, 3)), poses[0]),
        PoseEstimate(2.0, poses[1] + (0, 0.2, 0), np.diag([1, 0.01, 1]), poses[1]),
    ]
    assert live_nees(live, truth) == pytest.approx(4)
