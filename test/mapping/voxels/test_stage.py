from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.voxel_scene import (
    CRATE,
    HOME,
    MOUNT,
    TABLE,
    WALL,
    cell,
    depth_frame,
    inside,
    mapped,
    scan,
    stereo_frame,
    track_of,
    view_of,
)

from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.voxels import VoxelSettings
from salient_slam.core.parts import PartError, restore
from salient_slam.core.records import Mount
from salient_slam.io.session.store import move_into_the_past
from salient_slam.mapping.grid.stage import GridMapper, GridSettings
from salient_slam.mapping.voxels import VoxelMapper, stage
from salient_slam.mapping.voxels.evidence import evidence_of

SETTINGS = VoxelSettings()


@pytest.fixture(scope="module")
def crate():
    return view_of(depth_frame([WALL, CRATE]))


@pytest.fixture(scope="module")
def empty():
    return view_of(depth_frame([WALL]))


def on_crate(mapper):
    return inside(mapper.obstacles(), CRATE, 0.05).sum()


def as_set(indices):
    return set(map(tuple, indices.tolist()))


def free_centres(mapper):
    return (mapper.voxels().free + 0.5) * SETTINGS.resolution_m


@pytest.mark.parametrize("sensor", ["depth", "stereo"])
def test_a_table_top_blocks_the_grid_where_the_laser_finds_it_free(sensor):
    room = [WALL, *TABLE]
    frame = depth_frame(room) if sensor == "depth" else stereo_frame(room, plain=room)
    grid = mapped([view_of(frame)] * 3).grid()
    laser = GridMapper(GridSettings())
    for stamp in range(3):
        laser.add_scan(scan(room, stamp))
    laser.follow(track_of([HOME] * 4))

    depths = np.arange(1.775, 1.95, 0.05)
    for y in np.arange(-0.375, 0.4, 0.05):
        assert {cell(laser.grid(), x, y) for x in depths} == {0}
        assert 100 in {cell(grid, x, y) for x in depths}
    assert cell(grid, 1.0, 0.0) == 0


def test_a_table_higher_than_the_robot_is_no_obstacle():
    mapper = VoxelMapper(VoxelSettings(robot_height_m=0.5))
    mapper.add(view_of(depth_frame([WALL, *TABLE])))
    mapper.follow(track_of([HOME]))
    assert cell(mapper.grid(), 1.83, 0.0) == 0
    assert mapper.obstacles()[:, 2].max() < 0.5
    assert inside(mapper.voxels().centres, TABLE[0], 0.03).any()


def test_hidden_space_is_neither_free_nor_occupied(crate):
    mapper = mapped([crate] * 3)
    behind_crate, behind_wall = ((1.85, -0.25, 0), (2.3, 0.25, 0.3)), ((2.9, -9, -9), (9, 9, 9))
    for points in (free_centres(mapper), mapper.voxels().centres):
        assert not inside(points, behind_crate).any()
        assert not inside(points, behind_wall).any()
    assert inside(free_centres(mapper), ((1.85, -0.25, 0.5), (2.3, 0.25, 1))).any()
    assert cell(mapper.grid(), 2.1, 0.0) == -1
    assert cell(mapper.grid(), 2.1, 0.8) == 0


def test_a_plain_wall_frees_nothing_in_it_or_behind_it():
    wall = ((2.0, -4, 0), (2.1, 4, 2.5))
    free = free_centres(mapped([view_of(stereo_frame([wall], plain=[wall]))] * 3))
    assert len(free) > 500
    assert free[:, 0].max() < 2.0
    assert free[:, 2].max() < 0.7


@pytest.mark.parametrize("mode", ["salient", "dense"])
def test_beyond_the_range_rays_only_clear(mode):
    mapper = mapped([view_of(depth_frame([((5.6, -7, 0), (5.7, 7, 6))]), mode=mode)] * 3)
    assert not len(mapper.obstacles())
    assert 4.9 < free_centres(mapper)[:, 0].max() < 5.05


@pytest.mark.parametrize("live", [False, True])
def test_what_moved_away_is_cleared_by_a_robot_that_stands_elsewhere(crate, live):
    later = (-0.7, 0, 0)
    views = [crate] * 3 + [view_of(depth_frame([WALL], pose=later))] * 9
    poses = [HOME] * 3 + [later] * 9
    mapper = VoxelMapper(SETTINGS)
    for stamp, (view, pose) in enumerate(zip(views, poses, strict=True)):
        mapper.add(replace(view, stamp=stamp))
        mapper.follow(track_of([pose], stamp))
        if live and stamp < 3:
            assert on_crate(mapper) > 80
        elif live:
            mapper.grid()
    assert on_crate(mapper) == 0
    assert cell(mapper.grid(), 1.53, 0.0) == 0


def test_a_passer_by_is_an_obstacle_at_once_and_leaves_no_trail(crate, empty):
    assert on_crate(mapped([empty, empty, crate])) > 80
    turned_away = [HOME, (0, 0, np.pi)]
    assert on_crate(mapped([crate, empty], turned_away)) == 0
    assert on_crate(mapped([crate, crate, empty], [HOME, *turned_away])) > 80


def test_no_voxel_is_both_free_and_occupied(crate, empty):
    voxels = mapped([empty, empty, crate]).voxels()
    assert len(as_set(voxels.occupied)) == len(voxels.occupied)
    assert not as_set(voxels.occupied) & as_set(voxels.free)


def test_a_loop_closure_moves_the_voxels(crate):
    true = [(0, 0.01 * i, 0) for i in range(3)] + [(0, -5, 0)] * 5
    drifted = se2.compose(np.array([0.5, 0.4, 0.3]), np.array(true))
    mapper = mapped([crate] * 8, drifted)
    assert on_crate(mapper) == 0
    mapper.follow(track_of(true))
    assert on_crate(mapper) > 80
    assert as_set(mapper.voxels().free) == as_set(mapped([crate] * 8, true).voxels().free)
    assert mapper.counts["voxel_redraws"] == 1


def test_a_slight_correction_costs_no_redraw(crate):
    mapper = mapped([crate] * 8, [(i, 0, 0) for i in range(8)])
    mapper.grid()
    mapper.follow(track_of([(i, 0.01, 0) for i in range(8)]))
    assert mapper.grid() is not None
    assert not mapper.counts


def test_drawing_after_every_view_gives_the_same_map_and_draws_a_view_twice(
    crate, empty, monkeypatch
):
    views, poses = [crate, empty, crate] * 4, [(0, 0.5 * i, 0) for i in range(12)]
    at_once, live, drawn = mapped(views, poses).voxels(), VoxelMapper(SETTINGS), []
    monkeypatch.setattr(stage, "evidence_of", lambda *one: drawn.append(1) or evidence_of(*one))
    for stamp, (view, pose) in enumerate(zip(views, poses, strict=True)):
        live.add(replace(view, stamp=stamp))
        live.follow(track_of([pose], stamp))
        live.obstacles()
    assert np.array_equal(live.voxels().occupied, at_once.occupied)
    assert np.array_equal(live.voxels().free, at_once.free)
    assert len(drawn) <= 2 * len(views)


def test_the_latest_views_follow_a_small_correction_without_a_redraw(crate):
    mapper, corrected = mapped([crate] * 3), [(0.04, 0, 0)] * 3
    before = mapper.voxels().occupied
    mapper.follow(track_of(corrected))
    after = mapper.voxels().occupied
    assert (
        as_set(before) != as_set(after) == as_set(mapped([crate] * 3, corrected).voxels().occupied)
    )
    assert not mapper.counts


def test_the_camera_may_have_any_pose():
    base_from_camera = MOUNT.base_from_sensor.copy()
    turn = Rotation.from_euler("xyz", [0.7, 0.5, -0.3]).as_matrix()
    base_from_camera[:3] = np.c_[turn @ base_from_camera[:3, :3], [0.1, 0.2, 1.4]]
    pose = (0.2, -0.1, 0.2)
    view = view_of(depth_frame([WALL, CRATE], pose=pose, mount=Mount("hand", base_from_camera)))
    centres = mapped([view], [pose]).voxels().centres
    assert inside(centres, CRATE, 0.04).sum() > 100
    assert (inside(centres, CRATE, 0.04) | inside(centres, WALL, 0.04)).all()


def test_later_views_from_one_place_do_not_erase_what_lay_outside_them(crate):
    elsewhere = replace(crate, points=crate.points + np.array([3, 0, 0]))
    assert on_crate(mapped([crate] * 2 + [elsewhere] * 8, [HOME] * 10)) > 80


def test_the_saved_part_levels_off_over_laps(crate):
    angles = np.arange(0, 2 * np.pi, 0.1)
    lap = np.c_[3 * np.cos(angles), 3 * np.sin(angles), se2.wrap(angles + np.pi / 2)]
    few = replace(crate, points=crate.points[:50], priors=crate.priors[:50])
    wander = np.random.default_rng(0).normal(0, (0.03, 0.03, 0.02), (40, *lap.shape))
    sizes = [
        len(mapped([few] * laps * len(lap), np.concatenate(lap + wander[:laps])).save()["points"])
        for laps in (1, 20, 40)
    ]
    assert sizes[2] < 1.15 * sizes[1]
    assert sizes[2] < 4 * sizes[0]


@pytest.mark.parametrize("wild", [1e4, -1e6, 1e30, np.nan])
@pytest.mark.parametrize("place", [0, 4])
def test_one_wild_pose_makes_no_vast_map(crate, wild, place):
    poses = [HOME] * 5
    poses[place] = (wild, wild, 0)
    mapper = mapped([crate] * 5, poses)
    assert mapper.grid().cells.size < 100 * 100
    assert on_crate(mapper) > 80
    assert sum(mapper.counts.values()) >= 1


@pytest.mark.parametrize(("end", "kept"), [((5, 0, 0), 0), (HOME, 1)])
def test_a_view_in_a_gap_of_the_track_counts_only_if_the_robot_stood(crate, end, kept):
    mapper = VoxelMapper(SETTINGS)
    mapper.add(replace(crate, stamp=0.4))
    mapper.follow(Track(np.array([0, 3]), np.array([HOME, end])))
    assert len(mapper.save()["views"]) == kept
    assert mapper.counts["voxel_views_without_pose"] == 1 - kept


def test_views_wait_for_poses_but_not_without_bound(crate, monkeypatch):
    monkeypatch.setattr(stage, "MAX_WAITING_VIEWS", 2)
    mapper = VoxelMapper(SETTINGS)
    for stamp in range(5):
        mapper.add(replace(crate, stamp=stamp))
    assert mapper.grid() is None
    assert mapper.obstacles().shape == mapper.voxels().free.shape == (0, 3)
    mapper.follow(track_of([HOME] * 5))
    assert mapper.save()["views"]["stamp"].tolist() == [3, 4]


def test_unsound_rays_and_mounts_are_left_out(crate):
    points = np.array([[np.nan, 0, 1], [0, 0, -1], [1e9, 0, 1], [0, 0, np.inf], [0, 0, 0]])
    unsound = replace(crate, points=points, priors=np.full(5, 0.6))
    stretched = replace(crate, mount=Mount("", 1e3 * MOUNT.base_from_sensor))
    mapper = mapped([unsound, stretched])
    assert mapper.grid() is None
    assert mapper.counts == {"voxel_views_empty": 2}


def load(part):
    return restore({"voxels": part}, "voxels", lambda saved: VoxelMapper(SETTINGS, saved))


def test_a_saved_map_gives_the_same_voxels_and_still_follows(crate, empty):
    mapper = mapped([crate, crate, empty], [HOME, HOME, (0, 0, 2)])
    loaded = load(mapper.save())
    assert np.array_equal(loaded.voxels().occupied, mapper.voxels().occupied)
    assert np.array_equal(loaded.voxels().free, mapper.voxels().free)
    loaded.follow(track_of([(0, 3, 0)] * 3))
    assert on_crate(loaded) == 0


@pytest.mark.parametrize("array", ["points", "priors", "track"])
def test_a_damaged_part_is_refused(crate, array):
    part = mapped([crate]).save()
    with pytest.raises(PartError, match="voxels"):
        load({**part, array: part[array][:-1]})


def test_a_loaded_view_goes_when_it_is_taken_again(crate, empty):
    part = mapped([crate] * 3).save()
    move_into_the_past({"voxels": part})
    mapper = load(part)
    mapper.add(replace(empty, stamp=0.0, points=empty.points[:20], priors=empty.priors[:20]))
    mapper.follow(track_of([HOME]))
    assert on_crate(load(part)) > 80 and on_crate(load(mapper.save())) == 0
