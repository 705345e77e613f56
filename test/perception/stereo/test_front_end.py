from dataclasses import replace
from functools import partial
from itertools import takewhile

import cv2
import numpy as np
import pytest

from salient_slam.core.geometry import se2, se3
from salient_slam.core.records import LazyImage, Odometry, StereoFrame
from salient_slam.perception.saliency.stage import EntropySaliency, SaliencySettings
from salient_slam.perception.stereo.front_end import StereoFrontEnd, StereoSettings
from salient_slam.perception.stereo.matching import grey
from salient_slam.sim.simulation import START_STAMP, Simulation, SimulatorSettings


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
    for seen in filter(None, (output.observations for output in outputs)):
        rows, camera = seen.rows, se3.from_planar(truth.at(seen.stamp))
        points = np.column_stack([rows["x"], rows["y"], rows["z"]])
        points = se3.apply(camera @ seen.mount.base_from_sensor, points)[:, None]
        distances = np.abs(np.maximum(low - points, points - high).max(axis=2)).min(axis=1)
        off_surface += list(distances > 0.02 + 3 * rows["range_sigma"])
    assert len(off_surface) > 300
    assert np.mean(off_surface) < 0.1


def test_frames_that_are_not_due_are_never_decoded(frames):
    decoded = []
    process(frames, lambda image: decoded.append(1) or image, rate_hz=1.0, visual_odometry=False)
    assert len(decoded) == 2 * 6


def test_motion_is_handed_over_before_regions_are_looked_for(frames, monkeypatch):
    stage, events = StereoFrontEnd(StereoSettings(), SaliencySettings()), []
    monkeypatch.setattr(EntropySaliency, "regions", lambda *_: events.append("regions") or [])
    outputs = [stage.process(frame, events.append) for frame in frames[8:11:2]]
    assert events == ["regions", outputs[1].motion, "regions"]


def test_preparing_for_the_next_frame_changes_no_motion(frames):
    front_end, steps = StereoFrontEnd(StereoSettings(), SaliencySettings()), []
    for frame in frames:
        if motion := front_end.process(frame).motion:
            steps.append(motion.step)
        front_end.prepare()
    assert steps
    np.testing.assert_array_equal(steps, [one.motion.step for one in process(frames) if one.motion])


def test_a_covered_lens_gives_nothing(frames):
    outputs = process(frames[:3], np.zeros_like)
    assert all(output.motion is None and not len(output.observations.rows) for output in outputs)


def with_wheels(simulation, until_s, wheels=lambda record: record, change=lambda frame: frame):
    """The outputs, and how many frames were decoded for them."""
    stage, outputs, decoded = StereoFrontEnd(StereoSettings(), SaliencySettings()), [], 0
    for record in takewhile(lambda r: r.stamp < START_STAMP + until_s, simulation.records()):
        if isinstance(record, Odometry):
            stage.add_odometry(wheels(record))
        elif isinstance(record, StereoFrame):
            outputs.append(stage.process(frame := change(record)))
            decoded += "pixels" in vars(frame.left)
    return outputs, decoded


def worst_error(outputs, truth):
    motions = [output.motion for output in outputs if output.motion]
    assert len(motions) >= 6
    errors = [m.step - se2.between(truth.at(m.start), truth.at(m.stamp)) for m in motions]
    return np.abs(errors).max()


def test_with_wheels_a_fast_camera_is_decoded_only_at_keyframes():
    simulation = Simulation(SimulatorSettings(seed=1, camera_hz=30.0))
    outputs, decoded = with_wheels(simulation, 5)
    stamps = np.array([out.observations.stamp for out in outputs if out.observations])
    poses = simulation.truth.at(stamps)
    assert decoded < len(outputs) / 6
    assert np.linalg.norm(se2.between(poses[:-1], poses[1:]), axis=1).max() < 0.25
    assert worst_error(outputs, simulation.truth) < 0.02


def test_motion_is_seen_although_the_wheels_report_none(simulation):
    outputs, _ = with_wheels(simulation, 5, lambda r: replace(r, odom_from_base=np.zeros(3)))
    assert sum(np.hypot(*out.motion.step[:2]) for out in outputs if out.motion) > 1
    assert worst_error(outputs, simulation.truth) < 0.03


def test_the_wheels_tell_the_room_from_something_that_holds_most_corners(simulation):
    pattern = np.random.default_rng(0).integers(256, size=(36, 40, 3), dtype=np.uint8)
    pattern = cv2.resize(pattern, (240, 220), interpolation=cv2.INTER_CUBIC)

    def covered(frame):
        def cover(image, x):
            pixels = image.pixels.copy()
            pixels[260:, x : x + 240] = pattern
            return pixels

        left, right = partial(cover, frame.left, 50), partial(cover, frame.right, 10)
        return replace(frame, left=LazyImage(left), right=LazyImage(right))

    outputs, _ = with_wheels(simulation, 3.5, change=covered)
    driven_m = sum(np.hypot(*out.motion.step[:2]) for out in outputs if out.motion)
    assert driven_m > 1


def test_a_projectors_dots_give_no_motion_and_no_landmark(simulation):
    dots = (np.random.default_rng(0).random((480, 640)) < 0.01).astype(np.float32)
    dots = cv2.GaussianBlur(700 * dots, (0, 0), 1.0)

    def dotted(frame):
        def lit(image, shift):
            pixels = 0.6 * grey(image.pixels)
            pattern = np.roll(dots, shift, axis=1)[: len(pixels), : pixels.shape[1]]
            return np.clip(pixels + pattern, 0, 255).astype(np.uint8)

        left, right = partial(lit, frame.left, 0), partial(lit, frame.right, -20)
        return replace(frame, left=LazyImage(left), right=LazyImage(right))

    outputs, _ = with_wheels(simulation, 3.5, change=dotted)
    steps = [out.motion.step for out in outputs if out.motion and out.motion.is_conclusive]
    assert all(np.linalg.norm(step) > 0.02 for step in steps[1:])
    keypoints = [len(out.observations.rows) for out in outputs if out.observations]
    assert 0 < np.mean(keypoints) < 150


def test_a_depth_image_that_lies_beside_its_colour_image_is_aligned():
    simulation = Simulation(SimulatorSettings(seed=1, depth_camera=True))
    stage = StereoFrontEnd(StereoSettings(), SaliencySettings())
    for record in takewhile(lambda r: r.stamp < START_STAMP + 8, simulation.records()):
        if isinstance(record, StereoFrame):
            depth = LazyImage(lambda image=record.depth: np.roll(image.pixels, 4, axis=0))
            stage.process(replace(record, depth=depth))
    assert stage._odometry.depth_alignment.shift_px == pytest.approx((0, 4), abs=1.5)
