import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from salient_slam.core.geometry import se2, se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Mount, Scan
from salient_slam.core.verdict import MAX_SCAN_MISFIT
from salient_slam.mapping.grid import fit
from salient_slam.mapping.grid import stage as grid_module
from salient_slam.mapping.grid.cells import SCANS_TO_FORGET
from salient_slam.mapping.grid.stage import GridMapper, GridSettings

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
ROOM = np.array([(-2.02, -1.52, 0), (3.02, 2.52, 2.5)])
ANGLES = np.linspace(-math.pi, math.pi, 720, endpoint=False)


def mount(x=0.0, y=0.0, z=0.3, roll=0.0, pitch=0.0, yaw=0.0):
    quaternion = Rotation.from_euler("xyz", [roll, pitch, yaw], degrees=True).as_quat()
    return Mount("laser", se3.from_quaternion([x, y, z], quaternion))


LEVEL = mount()


def room_scan(track, stamp, laser=LEVEL, room=ROOM, time_increment=0.0):
    """What a laser measures inside an empty box, floor and ceiling included."""
    x, y, heading = track.at(stamp + time_increment * np.arange(len(ANGLES))).T
    turn = Rotation.from_rotvec(np.outer(heading, [0, 0, 1]))
    beams = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES])
    rays = turn.apply(beams @ laser.base_from_sensor[:3, :3].T) + 1e-12
    origins = turn.apply(laser.base_from_sensor[:3, 3]) + np.column_stack([x, y, 0 * x])
    ranges = ((np.where(rays > 0, room[1], room[0]) - origins) / rays).min(axis=1)
    return Scan(stamp, laser, ranges, ANGLES[0], ANGLES[1] - ANGLES[0], 0.05, 30, time_increment)


def beam(range_m, stamp=1.0):
    return Scan(stamp, mount(0.01, 0.02), np.array([range_m]), 0.0, 0.01, 0.1, 8.0)


def drive(start=(0, 0, 0), end=(0, 0, 0), duration_s=10.0):
    stamps = np.linspace(0, duration_s, 101)
    return Track(stamps, np.linspace(start, end, len(stamps)))


def mapper_of(track, scans, **settings):
    mapper = GridMapper(GridSettings(**settings))
    mapper.follow(track)
    for scan in scans:
        mapper.add_scan(scan)
    return mapper


def points(grid, value=OCCUPIED):
    return (np.argwhere(grid.cells == value)[:, ::-1] + 0.5) * grid.resolution_m + grid.origin


def cell(grid, x, y):
    column, row = np.floor((np.array([x, y]) - grid.origin) / grid.resolution_m).astype(int)
    inside = 0 <= row < grid.cells.shape[0] and 0 <= column < grid.cells.shape[1]
    return grid.cells[row, column] if inside else UNKNOWN


def off_wall_m(occupied):
    return abs(occupied[:, None] - ROOM[:, :2]).min(axis=(1, 2)).max()


def assert_same(grid, other):
    assert grid.origin == other.origin
    np.testing.assert_array_equal(grid.cells, other.cells)


@given(
    st.floats(-1, 2),
    st.floats(-1, 2),
    st.floats(-3, 3),
    st.sampled_from([0, 180]),
    st.floats(-180, 180),
)
def test_walls_land_on_walls_from_any_pose_and_mount(x, y, heading, roll, yaw):
    track = drive((x, y, heading), (x, y, heading))
    grid = mapper_of(track, [room_scan(track, 1, mount(0.25, -0.1, roll=roll, yaw=yaw))]).grid()
    assert off_wall_m(points(grid)) < 0.01
    assert len(points(grid)) > 300
    assert (grid.cells == FREE).mean() > 0.9


@pytest.mark.parametrize("pitch", [15, -50])
def test_floor_and_ceiling_are_not_walls(pitch):
    grid = mapper_of(drive(), [room_scan(drive(), 1, mount(pitch=pitch))]).grid()
    assert off_wall_m(points(grid)) < 0.01
    assert cell(grid, 0.6, 0) == FREE
    assert cell(grid, 2.2, 0) == UNKNOWN


def test_a_laser_mounted_at_zero_height_still_sees_walls():
    scan = replace(room_scan(drive(), 1), mount=mount(z=0, pitch=0.1))
    assert len(points(mapper_of(drive(), [scan]).grid())) > 300


def test_each_beam_is_drawn_from_its_own_pose():
    track = drive(end=(1, 0, 20))
    scan = room_scan(track, 1, time_increment=0.2 / len(ANGLES))
    assert off_wall_m(points(mapper_of(track, [scan]).grid())) < 0.01
    assert off_wall_m(points(mapper_of(track, [replace(scan, time_increment=0)]).grid())) > 0.3


@pytest.mark.parametrize("time_increment", [math.nan, 25.0])
def test_an_absurd_time_increment_is_ignored(time_increment):
    scan = room_scan(drive(), 1)
    odd = replace(scan, time_increment=time_increment)
    assert_same(mapper_of(drive(), [odd]).grid(), mapper_of(drive(), [scan]).grid())


@pytest.mark.parametrize("range_m", [-math.inf, math.nan, 0, -1, 0.05, 8.0, 9.0])
def test_invalid_ranges_say_nothing(range_m):
    mapper = mapper_of(drive(), [beam(range_m)])
    assert mapper.grid() is None
    assert mapper.counts == {"scans_unusable": 1}


@pytest.mark.parametrize(
    ("range_m", "settings", "reach_m"), [(math.inf, {}, 3.0), (7.0, {"max_range_m": 4.0}, 4.0)]
)
def test_long_beams_clear_a_limited_way_and_mark_nothing(range_m, settings, reach_m):
    grid = mapper_of(drive(), [beam(range_m)], **settings).grid()
    assert not len(points(grid))
    assert points(grid, FREE)[:, 0].max() == pytest.approx(reach_m, abs=0.05)


def test_beams_without_an_echo_can_be_ignored():
    assert mapper_of(drive(), [beam(math.inf)], no_echo_range_m=0.0).grid() is None


def test_a_scan_waits_until_the_track_covers_it():
    mapper = mapper_of(Track(), [beam(2, stamp=-1), beam(2, stamp=11)])
    mapper.follow(drive())
    assert mapper.grid() is None
    assert mapper.counts == {"scans_without_pose": 1}
    mapper.follow(Track([11.0], [(1, 0, 0)]))
    np.testing.assert_allclose(points(mapper.grid()), [(3.025, 0.025)])


def test_a_scan_from_the_future_does_not_hold_up_the_others():
    mapper = mapper_of(Track(), [beam(3, stamp=1e9), beam(2, stamp=1)])
    mapper.follow(drive())
    np.testing.assert_allclose(points(mapper.grid()), [(2.025, 0.025)])


def test_scans_do_not_pile_up_without_poses(monkeypatch):
    monkeypatch.setattr(grid_module, "MAX_WAITING_SCANS", 5)
    mapper = mapper_of(Track(), [beam(2, stamp) for stamp in range(8)])
    assert mapper.counts == {"scans_without_pose": 3}


def test_a_wall_seen_at_a_grazing_angle_is_not_worn_away():
    corridor = np.array([(-12, -0.31, 0), (12, 0.31, 2.5)])
    track = drive((-10, 0, 0), (10, 0, 0.2))
    scans = [room_scan(track, t, room=corridor) for t in np.linspace(0, 10, 150)]
    grid = mapper_of(track, scans).grid()
    for y in (-0.31, 0.31):
        assert all(cell(grid, x, y) == OCCUPIED for x in np.arange(-10, 10, 0.05))


def test_a_walker_leaves_no_trail():
    scans = [room_scan(drive(), t) for t in np.arange(0, 10, 0.1)]
    for step, scan in enumerate(scans[:70]):
        scan.ranges[5 * step : 5 * step + 20] = 1.0
    assert off_wall_m(points(mapper_of(drive(), scans).grid())) < 0.01


def test_a_standing_robot_keeps_few_scans_and_still_sees_change():
    track = drive(duration_s=400)
    mapper = mapper_of(track, [beam(1, t) for t in np.arange(0, 380, 0.1)])
    assert cell(mapper.grid(), 1.01, 0.02) == OCCUPIED
    for stamp in np.arange(380, 400, 0.1):
        mapper.add_scan(beam(2, stamp))
        grid = mapper.grid()
    np.testing.assert_allclose(points(grid), [(2.025, 0.025)])
    assert len(mapper._kept) <= SCANS_TO_FORGET
    assert not mapper.counts


def test_a_corrected_track_gives_one_wall_not_two():
    truth = drive((-1, 0, 0), (2, 1, 1))
    scans = [room_scan(truth, t) for t in np.arange(0, 10, 0.5)]
    mapper = mapper_of(drive((-1, 0, 0), (2.4, 1, 1.2)), scans)
    assert off_wall_m(points(mapper.grid())) > 0.2
    mapper.follow(truth)
    assert_same(mapper.grid(), mapper_of(truth, scans).grid())
    assert mapper.counts["grid_redraws"] == 1


def test_revising_the_end_of_the_track_redraws_nothing():
    truth = drive((-1, 0, 0), (2, 1, 1))
    scans = [room_scan(truth, t) for t in truth.stamps]
    mapper = GridMapper(GridSettings())
    for index, scan in enumerate(scans):
        tail = slice(max(index - 10, 0), index + 1)
        poses = truth.poses[tail].copy()
        poses[-1, 1] += 0.08
        mapper.add_scan(scan)
        mapper.follow(Track(truth.stamps[tail], poses))
        mapper.grid()
    mapper.follow(Track(truth.stamps, se2.compose(truth.poses, np.array([0.002, 0, 0]))))
    assert off_wall_m(points(mapper.grid())) < 0.01
    assert not mapper.counts["grid_redraws"]


def test_the_grid_grows_in_every_direction_and_keeps_what_it_held():
    places = [(0, 0, 0), (30, 0, 0), (0, 30, 0), (-30, 0, 0), (0, -30, 0)]
    mapper = mapper_of(Track(np.arange(5), places), [beam(1, t) for t in range(5)])
    assert len(points(mapper.grid())) == 5
    assert all(cell(mapper.grid(), x + 1.01, y + 0.02) == OCCUPIED for x, y, _ in places)


@pytest.mark.parametrize("index", [0, 50])
@pytest.mark.parametrize("wild", [1e7, math.nan])
def test_a_wild_pose_is_skipped_and_counted(index, wild):
    truth = drive((-1, 0, 0), (2, 1, 0), duration_s=100)
    track = Track(truth.stamps, truth.poses)
    track.poses[index, 0] = wild
    mapper = mapper_of(track, [])
    for stamp in truth.stamps[::10]:
        mapper.add_scan(room_scan(truth, stamp))
        grid = mapper.grid()
    assert max(grid.cells.shape) < 110
    assert off_wall_m(points(grid)) < 0.01
    assert mapper.counts["scans_beyond_extent"] == 1


def test_dropouts_do_not_clear_through_a_wall():
    scan = room_scan(drive(), 1)
    scan.ranges[np.arange(len(ANGLES)) % 20 == 7] = math.inf
    assert cell(mapper_of(drive(), [scan]).grid(), 0, 0) == FREE
    assert (points(mapper_of(drive(), [scan]).grid(), FREE) > ROOM[0, :2] - 0.05).all()


def test_a_dark_wall_that_seldom_echoes_stays_until_the_echoes_stop():
    scans = [beam(math.inf if step % 5 else 1, 0.6 * step) for step in range(15)]
    assert cell(mapper_of(drive(), scans).grid(), 1.01, 0.02) == OCCUPIED
    scans = [beam(math.inf if step else 1, 0.6 * step) for step in range(15)]
    assert cell(mapper_of(drive(), scans).grid(), 1.01, 0.02) == FREE


def test_a_saved_grid_is_the_same_grid_and_still_follows_the_track():
    track = drive(end=(1, 0.5, 1))
    mapper = mapper_of(track, [room_scan(track, stamp, mount(0.2, yaw=30)) for stamp in range(10)])
    loaded = GridMapper(GridSettings(), mapper.save())
    np.testing.assert_array_equal(loaded.grid().cells, mapper.grid().cells)
    loaded.follow(Track(track.stamps, track.poses + np.array([2, 0, 0])))
    assert loaded.grid().origin[0] == pytest.approx(mapper.grid().origin[0] + 2, abs=0.06)
    assert GridMapper(GridSettings(), GridMapper(GridSettings()).save()).grid() is None


@pytest.mark.parametrize(
    "name, cut", [("ranges", np.s_[1:]), ("track", np.s_[:0]), ("track", np.s_[::-1])]
)
def test_saved_arrays_that_disagree_are_refused(name, cut):
    saved = mapper_of(drive(), [beam(2.0)]).save()
    with pytest.raises(ValueError, match=name):
        GridMapper(GridSettings(), saved | {name: saved[name][cut]})


@pytest.mark.parametrize("known_late", [False, True])
def test_scans_from_while_the_robot_was_lost_are_not_drawn(known_late):
    truth = drive(end=(1, 0.5, 3))
    known = (truth.stamps <= 3) | (truth.stamps >= 7)
    with_gap = Track(truth.stamps[known], truth.poses[known])
    stamps = [1, 2, 3.3, 5, 6.7, 8]
    mapper = mapper_of(truth if known_late else with_gap, [room_scan(truth, s) for s in stamps])
    mapper.grid()
    mapper.follow(with_gap)
    assert mapper.counts["scans_without_pose"] == 3
    expected = mapper_of(truth, [room_scan(truth, stamp) for stamp in (1, 2, 8)])
    np.testing.assert_array_equal(mapper.grid().cells, expected.grid().cells)


def test_laps_replace_scans_and_the_map_stays_true():
    stamps = np.arange(0, 12 * 2 * np.pi, 0.1)
    track = Track(stamps, np.c_[np.sin(stamps) + 0.5, 0.5 - np.cos(stamps), se2.wrap(stamps)])
    mapper, sizes, walls = GridMapper(GridSettings()), [], []
    for lap in np.array_split(np.arange(len(stamps)), 12):
        for stamp in stamps[lap]:
            mapper.add_scan(room_scan(track, stamp))
        mapper.follow(Track(stamps[lap], track.poses[lap]))
        walls.append(points(mapper.grid()))
        sizes.append(sum(array.nbytes for array in mapper.save().values()))
    assert max(sizes[8:]) < 1.15 * max(sizes[:8]) < 8 * sizes[0]
    assert not mapper.counts["grid_redraws"]
    for grid in (mapper.grid(), GridMapper(GridSettings(), mapper.save()).grid()):
        np.testing.assert_allclose(points(grid), walls[0], atol=1e-9)


def test_two_lasers_that_fire_together_are_both_drawn():
    track, scans = drive(end=(1, 0, 0)), []
    for stamp in np.arange(0.1, 9, 0.1):
        for laser in (LEVEL, replace(mount(yaw=180), frame="rear")):
            whole = room_scan(track, stamp, laser)
            scans.append(replace(whole, ranges=np.where(abs(ANGLES) < 0.5, whole.ranges, np.nan)))
    ahead = points(mapper_of(track, scans).grid())[:, 0]
    assert ahead.min() < -1.9 and ahead.max() > 2.9


@pytest.mark.parametrize("off_m", [0.0, 0.6])
def test_a_stretch_that_was_mapped_in_the_wrong_place_is_doubted(off_m):
    stamps = np.arange(0, 60, 0.1)
    turns = stamps / 2
    track = Track(stamps, np.c_[np.cos(turns), np.sin(turns), se2.wrap(turns + math.pi / 2)])
    believed = Track(stamps, track.poses + np.outer(stamps > 45, (off_m, off_m, 0)))
    scans = [room_scan(track, stamp) for stamp in stamps[1:-1]]
    grid = mapper_of(track, scans).grid()
    assert (fit.worst_stretch(grid, scans, believed)[0] > MAX_SCAN_MISFIT) == bool(off_m)
