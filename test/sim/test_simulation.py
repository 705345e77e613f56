import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from salient_slam.core.geometry import se2, se3
from salient_slam.core.records import CeilingFrame, Odometry, Scan, StereoFrame
from salient_slam.mapping.grid.stage import GridMapper, GridSettings
from salient_slam.sim.building import CEILING_M
from salient_slam.sim.ceilings import CEILING_STYLES
from salient_slam.sim.simulation import Simulation, SimulatorSettings, arrival

SMALL = SimulatorSettings(rows=1, columns=2, image_width=320)


@pytest.fixture(scope="module")
def simulation():
    return Simulation(SMALL)


def of_kind(simulation, kind):
    return [record for record in simulation.records() if isinstance(record, kind)]


def distance_to_solids(world, points):
    low, high = np.array([(box.low, box.high) for box in world.solids]).swapaxes(0, 1)[:, :, None]
    outside = np.maximum(low - points, points - high)
    signed = np.linalg.norm(np.maximum(outside, 0), axis=-1) + np.minimum(outside.max(axis=-1), 0)
    return abs(signed).min(axis=0)


def test_records_arrive_late_and_out_of_step(simulation):
    records = list(simulation.records())
    stamps = [record.stamp for record in records]
    assert {type(record) for record in records} == {Odometry, Scan, StereoFrame, CeilingFrame}
    assert (np.diff([arrival(record) for record in records]) >= 0).all()
    assert np.diff(stamps).min() < -0.02
    assert len(set(stamps)) == len(stamps)
    assert all(map(simulation.truth.covers, stamps))


def test_the_seed_decides_everything_whatever_is_rendered_first(simulation):
    frames, again = of_kind(simulation, StereoFrame), of_kind(Simulation(SMALL), StereoFrame)
    forwards = [frame.left.pixels for frame in frames[::20]]
    backwards = [frame.left.pixels for frame in again[::20][::-1]]
    np.testing.assert_array_equal(forwards, backwards[::-1])
    other = of_kind(Simulation(replace(SMALL, seed=1)), StereoFrame)
    assert cv2.absdiff(other[0].left.pixels, forwards[0]).mean() > 5


def test_images_of_a_standing_robot_differ_by_noise(simulation):
    first, second = (frame.left.pixels for frame in of_kind(simulation, StereoFrame)[:2])
    assert np.std(first.astype(float) - second) == pytest.approx(2 * math.sqrt(2), rel=0.1)


def test_stereo_keypoints_triangulate_onto_the_furniture(simulation):
    sift, errors = cv2.SIFT_create(), []
    for frame in of_kind(simulation, StereoFrame)[::12]:
        (left, ours), (right, theirs) = (
            sift.detectAndCompute(image.pixels, None) for image in (frame.left, frame.right)
        )
        if min(len(left), len(right)) < 30:
            continue
        pairs = cv2.BFMatcher().knnMatch(ours, theirs, k=2)
        matches = [best for best, second in pairs if best.distance < 0.5 * second.distance]
        pixels = np.array([left[match.queryIdx].pt for match in matches])
        shifts = pixels - [right[match.trainIdx].pt for match in matches]
        assert np.median(abs(shifts[:, 1])) < 0.15
        pose = se3.from_planar(simulation.truth.at(frame.stamp)) @ frame.mount.base_from_sensor
        points = se3.apply(pose, frame.rig.triangulate(pixels, shifts[:, 0]))
        errors += list(distance_to_solids(simulation.world, points))
    assert len(errors) > 300
    assert np.median(errors) < 0.025


@pytest.mark.parametrize("style", CEILING_STYLES)
def test_fixtures_show_where_the_truth_puts_them(style):
    simulation = Simulation(replace(SMALL, ceiling=style, image_width=640))
    frame = of_kind(simulation, CeilingFrame)[0]
    grey = cv2.blur(frame.image.pixels[..., 1], (3, 3)).astype(int)
    fixtures = simulation.world.rooms[0].fixtures
    if style == "blank":
        assert not fixtures
        assert grey[60:-60, 80:-80].std() < 4
        return
    points = [(*f.xy, CEILING_M) for f in fixtures if f.kind in ("lamp", "round")]
    points = se3.apply(se3.inverse(frame.mount.base_from_sensor), np.array(points))
    camera, zero = frame.camera, np.zeros(3)
    pixels = cv2.projectPoints(points, zero, zero, camera.matrix, camera.distortion)[0][:, 0]
    seen = [grey[int(v), int(u)] for u, v in pixels if 0 <= u < 320 and 0 <= v < 240]
    assert seen
    assert min(seen) > 240


def test_the_laser_maps_the_solids_at_its_height_and_passes_under_tables(simulation):
    mapper = GridMapper(GridSettings())
    mapper.follow(simulation.truth)
    for scan in of_kind(simulation, Scan):
        mapper.add_scan(scan)
    grid = mapper.grid()
    cells = (np.argwhere(grid.cells == 100)[:, ::-1] + 0.5) * grid.resolution_m + grid.origin
    cells = np.column_stack([cells, np.full(len(cells), 0.3)])
    assert len(cells) > 500
    assert distance_to_solids(simulation.world, cells).max() < 0.07

    tops = [box for box in simulation.world.solids if 0.6 < box.low[2] < box.high[2] < 0.8]
    assert tops
    for top in tops:
        column, row = ((top.centre[:2] - grid.origin) / grid.resolution_m).astype(int)
        assert grid.cells[row, column] == 0


def test_odometry_drifts_and_slips_halfway(simulation):
    wheels, truth = simulation.odometry, simulation.truth
    assert wheels.length_m() / truth.length_m() == pytest.approx(1.015, abs=0.005)
    assert 0.05 < abs(wheels.poses - truth.at(wheels.stamps))[:, :2].max() < 1

    slipped = Simulation(replace(SMALL, wheel_slip_deg=15.0)).odometry
    extra = np.degrees(se2.wrap(slipped.poses[:, 2] - wheels.poses[:, 2]))
    middle = len(extra) // 2
    assert extra[[middle - 5, middle + 15]] == pytest.approx([0, 15])
