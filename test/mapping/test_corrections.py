"""The maps of a robot whose description is wrong, with the calibration learnt only afterwards."""

from dataclasses import replace

import numpy as np
import pytest
from support import floor_plans, voxel_scene

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.objects import Look, Sighting
from salient_slam.core.maps.voxels import DepthView, VoxelSettings
from salient_slam.core.records import Mount
from salient_slam.io.session.store import move_into_the_past
from salient_slam.mapping.corrections import Corrections
from salient_slam.mapping.grid.stage import GridMapper, GridSettings
from salient_slam.mapping.objects import ObjectMap, ObjectMapSettings
from salient_slam.mapping.places import PlacesSettings, calibrated
from salient_slam.mapping.places.calibrated import CalibratedPlaces
from salient_slam.mapping.voxels import VoxelMapper

LATE_S, TURN = 0.6, np.radians(3)
LASER = SensorCalibration(
    "laser", floor_plans.MOUNT, np.array([0.02, -0.02, TURN, LATE_S, 0, 0, 0, 0])
)
CAMERA = SensorCalibration(
    "stereo", voxel_scene.MOUNT, np.array([0.02, -0.02, TURN, LATE_S, -TURN, TURN, 0.02, 0.4])
)
RIG = voxel_scene.RIG
DISPARITY_AT_1M = RIG.fx * RIG.baseline_m
LEARNT = Corrections([LASER, CAMERA])
ANOTHER_ROBOT = Corrections([replace(one, errors=-one.errors) for one in (LASER, CAMERA)])
DRIVE = floor_plans.drive((-3, 1), (-1, 0), (1, 0), (3, -1))
APPROACH = Track(100 + 0.1 * np.arange(41), np.linspace((0, 0, -0.2), (1, 0, 0.2), 41))


def sent_scans(track):
    observer = LASER.observer_track(track)
    moments = zip(observer.stamps, observer.poses, strict=True)
    return [floor_plans.scan(floor_plans.TWO_ROOMS, *moment) for moment in moments]


def as_described(points_in_map, stamp, sensor=CAMERA):
    """Where a pair that trusts its CameraInfo places these points."""
    map_from_camera = se3.from_planar(APPROACH.at(stamp)) @ sensor.base_from_sensor
    points, true = se3.apply(se3.inverse(map_from_camera), points_in_map), sensor.rig(RIG)
    depths = points[..., 2:]
    disparities = true.fx * true.baseline_m / depths + true.disparity_at_infinity_px
    rays = points / depths * (true.fx / RIG.fx, true.fy / RIG.fy, 1)
    return rays * DISPARITY_AT_1M / disparities


def continued(stage, build):
    """Saved, and loaded by a run with another calibration."""
    part = stage.save()
    move_into_the_past({"stage": part})
    loaded = build(part)
    loaded.calibrate(ANOTHER_ROBOT)
    return loaded


@pytest.mark.parametrize("sensor", ["stereo", "depth"])
def test_points_are_corrected_as_the_rig_is(sensor):
    camera = replace(CAMERA, sensor=sensor, errors=np.array([0, 0, 0, 0, 0, 0, 0.02, 0.4]))
    point = np.array([2.5, 0.7, 0.2])
    seen = as_described(point, 100.0, camera)
    mended = Corrections([camera]).points(seen, camera.described, DISPARITY_AT_1M)
    map_from_camera = se3.from_planar(APPROACH.at(100.0)) @ camera.base_from_sensor
    np.testing.assert_allclose(se3.apply(map_from_camera, mended), point)


def test_an_earlier_calibration_serves_a_sensor_that_is_not_estimated():
    placed = Mount("laser", LASER.base_from_sensor)
    known = SensorCalibration("laser", placed, np.array([0, 0, 0, LATE_S, 0, 0, 0, 0]))
    scan = sent_scans(APPROACH)[0]
    for corrections in (Corrections(known=[known]), Corrections([LASER], [known])):
        mended = corrections.scan(ANOTHER_ROBOT.scan(scan))
        assert mended.stamp == pytest.approx(100)
        np.testing.assert_allclose(mended.mount.base_from_sensor, LASER.base_from_sensor)


def test_the_grid_is_drawn_again_and_stays_right_in_a_later_run():
    def share_on_walls(mapper):
        grid = mapper.grid()
        x, y = ((np.argwhere(grid.cells == 100)[:, ::-1] + 0.5) * 0.05 + grid.origin).T
        return np.mean(np.min([abs(abs(x) - 4), abs(abs(y) - 3), abs(x)], axis=0) < 0.05)

    mapper = GridMapper(GridSettings())
    mapper.follow(DRIVE)
    for scan in sent_scans(DRIVE):
        mapper.add_scan(scan)
    assert share_on_walls(mapper) < 0.5
    mapper.calibrate(LEARNT)
    assert share_on_walls(mapper) > 0.99
    assert share_on_walls(continued(mapper, lambda part: GridMapper(GridSettings(), part))) > 0.99


def test_doors_are_judged_again_and_labels_stay(monkeypatch):
    monkeypatch.setattr(calibrated, "MAX_SCANS", 200)
    stage, scans = CalibratedPlaces(PlacesSettings()), sent_scans(DRIVE)
    stage.follow(DRIVE)
    for wait_s in np.linspace(-60, -1, 250):  # It stands for longer than there is room for.
        stage.add_scan(replace(scans[0], stamp=100 + wait_s))
    for scan in scans:
        stage.add_scan(scan)
    stage.follow(DRIVE)
    stage.places.label_spot("charger", DRIVE.stamps[-1], DRIVE.poses[-1])
    stage.calibrate(LEARNT)
    for one in (stage, continued(stage, lambda part: CalibratedPlaces(PlacesSettings(), part))):
        view = one.places.view()
        (door,) = view.doors
        np.testing.assert_allclose(door.jambs.mean(axis=0), 0, atol=0.04)
        np.testing.assert_allclose(view.label("charger").pose, DRIVE.poses[-1])


def test_voxels_are_drawn_again_and_stay_right_in_a_later_run():
    y, z = np.mgrid[-0.5:0.5:0.02, 0.2:1.0:0.02].reshape(2, -1)
    wall = np.column_stack([np.full(len(y), 2.525), y, z])
    mapper = VoxelMapper(VoxelSettings())
    mapper.follow(APPROACH)
    for stamp in np.arange(100.0, 103.0, 0.5):
        rays = as_described(wall, stamp), np.full(len(wall), 0.7)
        mapper.add(DepthView(stamp + LATE_S, CAMERA.described, *rays, 0.005, DISPARITY_AT_1M))
    assert np.ptp(mapper.voxels().centres[:, 0]) > 0.1
    mapper.calibrate(LEARNT)
    for one in (mapper, continued(mapper, lambda part: VoxelMapper(VoxelSettings(), part))):
        centres = one.voxels().centres
        np.testing.assert_allclose(centres[:, 0], 2.525)
        np.testing.assert_allclose(centres.mean(axis=0), wall.mean(axis=0), atol=0.03)


def test_objects_move_to_their_place_and_stay_there_in_a_later_run():
    front, stage = np.array([2.5, 0.2, 0.8]), ObjectMap(ObjectMapSettings())
    stage.follow(APPROACH)
    for stamp in np.arange(100.0, 103.0, 0.5):
        range_m = np.linalg.norm(seen := as_described(front, stamp))
        sighting = Sighting("tea", True, seen / range_m, (0.02, 0.02), True, range_m, 0.03)
        field = np.array([[-0.7, -0.5], [0.7, 0.5]])
        stage.add(
            Look(stamp + LATE_S, CAMERA.described, field, RIG.fx, [sighting], DISPARITY_AT_1M)
        )
    assert np.linalg.norm(stage.objects()[0].position - front) > 0.1
    stage.calibrate(LEARNT)
    for one in (stage, continued(stage, lambda part: ObjectMap(ObjectMapSettings(), part))):
        (found,) = one.objects()
        np.testing.assert_allclose(found.position, front, atol=0.015)
