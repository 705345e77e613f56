from dataclasses import replace

import numpy as np
import pytest

from salient_slam.core import se2, se3
from salient_slam.core.records import LazyImage, StereoFrame
from salient_slam.perception.saliency import SaliencySettings
from salient_slam.perception.stereo_front_end import StereoFrontEnd, StereoSettings
from salient_slam.perception.stereo_matching import grey
from salient_slam.sim.simulation import Simulation, SimulatorSettings


@pytest.fixture(scope="module")
def simulation():
    return Simulation(SimulatorSettings(seed=1))


@pytest.fixture(scope="module")
def frames(simulation):
    return [record for record in simulation.records() if isinstance(record, StereoFrame)][:30]


def process(frames, change=lambda image: image, **settings):
    stage = StereoFrontEnd(StereoSettings(**settings), SaliencySettings())

    def changed(image):
        return LazyImage(lambda: change(image.pixels))

    return [stage.process(replace(f, left=changed(f.left), right=changed(f.right))) for f in frames]


@pytest.mark.parametrize("change", [np.copy, grey, lambda image: image // 2])
def test_motion_and_keypoints_are_true_to_their_sigmas(simulation, frames, change):
    outputs, truth = process(frames, change), simulation.truth
    motions = [output.motion for output in outputs if output.motion]
    assert len(motions) >= 25
    errors = [m.step - se2.between(truth.at(m.start), truth.at(m.stamp)) for m in motions]
    assert np.abs(errors / np.sqrt([m.covariance.diagonal() for m in motions])).max() < 4

    low, high = np.array([(box.low, box.high) for box in simulation.world.solids]).swapaxes(0, 1)
    off_surface = []
    for seen in (output.observations for output in outputs):
        rows, camera = seen.rows, se3.from_planar(truth.at(seen.stamp))
        points = np.column_stack([rows["x"], rows["y"], rows["z"]])
        points = se3.apply(camera @ seen.mount.base_from_sensor, points)[:, None]
        distances = np.abs(np.maximum(low - points, points - high).max(axis=2)).min(axis=1)
        off_surface += list(distances > 0.02 + 3 * rows["range_sigma"])
    assert len(off_surface) > 500
    assert np.mean(off_surface) < 0.1


def test_frames_that_are_not_due_are_never_decoded(frames):
    decoded = []
    process(frames, lambda image: decoded.append(1) or image, rate_hz=1.0, visual_odometry=False)
    assert len(decoded) == 2 * 6


def test_a_covered_lens_gives_nothing(frames):
    outputs = process(frames[:3], np.zeros_like)
    assert all(output.motion is None and not len(output.observations.rows) for output in outputs)
