from dataclasses import replace

import numpy as np
import pytest

from salient_slam.core.errors import InputError, SettingsError
from salient_slam.core.records import CeilingFrame, LazyImage, Odometry, StereoFrame
from salient_slam.pipeline import Pipeline
from salient_slam.settings import Settings
from salient_slam.sim.simulation import Simulation, SimulatorSettings
from salient_slam.sim.truth import position_error_m

SMALL = SimulatorSettings(seed=3, rows=1, image_width=400)


def run(records, pose_from=("stereo",)):
    pipeline = Pipeline(Settings(), pose_from)
    for record in records:
        pipeline.process(record)
    return pipeline.finish()


def test_stereo_holds_the_pose_through_a_wheel_slip():
    simulation = Simulation(replace(SMALL, wheel_slip_deg=25.0))
    result = run(simulation.records())
    assert position_error_m(result.odometry, simulation.truth) > 0.25
    assert position_error_m(result.online, simulation.truth) < 0.05
    assert position_error_m(result.trajectory, simulation.truth) < 0.03
    assert result.counts["wheel_slips"] >= 1
    assert len(result.landmarks) >= 5


def test_stereo_alone_supplies_the_motion():
    simulation = Simulation(SMALL)
    result = run(record for record in simulation.records() if not isinstance(record, Odometry))
    assert position_error_m(result.trajectory, simulation.truth) < 0.1
    assert any("visual odometry" in note for note in result.notes)
    assert result.grid is not None


def test_damaged_frames_are_skipped_and_reported():
    def damaged():
        raise InputError("damaged")

    result = run(
        replace(record, left=LazyImage(damaged)) if isinstance(record, StereoFrame) else record
        for record in Simulation(SMALL).records()
    )
    assert result.counts["damaged_frames"] == result.counts["stereo_frames"]
    assert any("damaged" in note for note in result.notes)


def test_no_motion_is_an_error():
    with pytest.raises(InputError, match="no motion"):
        run([])


def test_an_unknown_pose_sensor_is_refused():
    with pytest.raises(SettingsError, match="sonar"):
        Pipeline(Settings(), ["sonar"])


@pytest.mark.parametrize("ceiling", ["varied", "tiled", "lamp_grid"])
@pytest.mark.slow
def test_the_ceiling_alone_holds_the_pose_through_a_wheel_slip(ceiling):
    simulation = Simulation(replace(SMALL, ceiling=ceiling, image_width=640, wheel_slip_deg=15.0))
    result = run(simulation.records(), ["ceiling"])
    assert position_error_m(result.odometry, simulation.truth) > 0.15
    assert position_error_m(result.online, simulation.truth) < 0.06
    assert {sample.sensor for sample in result.samples} == {"ceiling"}


def test_a_covered_lens_coasts_and_says_so():
    rng = np.random.default_rng(0)
    dark = LazyImage(lambda: rng.integers(5, 12, (150, 200), np.uint8))
    records = Simulation(SMALL).records()
    result = run(
        (replace(r, image=dark) if isinstance(r, CeilingFrame) else r for r in records), ["ceiling"]
    )
    assert position_error_m(result.trajectory, result.odometry) < 1e-6
    assert any("coasted" in note for note in result.notes)
