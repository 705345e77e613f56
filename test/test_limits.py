"""What is too large is refused at once, and one wild pose allocates nothing vast."""

import struct
import tracemalloc
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from salient_slam.core.errors import InputError, SettingsError
from salient_slam.core.geometry.scan_matching import Surfaces
from salient_slam.core.geometry.surfels import transformed
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import CeilingFrame, Odometry, Scan, StereoFrame
from salient_slam.io.cameras.depth_images import decode_depth
from salient_slam.io.cameras.image_file import read_image
from salient_slam.io.cameras.image_size import declared_size
from salient_slam.io.cameras.images import decode
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.results.run_files import write_results
from salient_slam.mapping.grid.stage import GridMapper
from salient_slam.mapping.places import Places
from salient_slam.mapping.voxels import VoxelMapper
from salient_slam.perception.laser import normals, sweep
from salient_slam.perception.motion_saliency.front_end import VoxelFrontEnd
from salient_slam.pipeline import Pipeline
from salient_slam.settings import Settings
from salient_slam.sim.simulation import START_STAMP, Simulation, SimulatorSettings

PICTURE = np.zeros((30, 50, 3), np.uint8)
WILD = [3e3, 1e12]
"""In metres: one that memory might just be found for, and one beyond 32-bit cells."""


@contextmanager
def little_memory(limit_mb=150):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit_mb << 20
    finally:
        tracemalloc.stop()


def encoded(codec, *options):
    return cv2.imencode(codec, PICTURE, options)[1].tobytes()


@pytest.mark.parametrize(
    "data",
    [
        *map(encoded, (".jpg", ".png", ".tiff", ".webp", ".bmp")),
        encoded(".jpg", cv2.IMWRITE_JPEG_PROGRESSIVE, 1),
        encoded(".webp", cv2.IMWRITE_WEBP_QUALITY, 50),
    ],
    ids=range(7),
)
def test_the_size_is_read_from_the_header_and_a_cut_one_raises_nothing(data):
    assert declared_size(data) == (50, 30)
    assert all(min(declared_size(data[:length])) >= 0 for length in range(200))


@pytest.mark.parametrize(
    "data",
    [
        encoded(".png").replace(struct.pack(">II", 50, 30), struct.pack(">II", 30000, 30000)),
        encoded(".jpg").replace(struct.pack(">HH", 30, 50), struct.pack(">HH", 30000, 30000)),
    ],
    ids=["png", "jpeg"],
)
def test_a_small_file_that_declares_a_vast_image(tmp_path, data):
    (tmp_path / "vast").write_bytes(data)
    message = SimpleNamespace(format="", data=data)
    for read, source in (
        (read_image, tmp_path / "vast"),
        (decode, message),
        (decode_depth, message),
    ):
        with little_memory(1), pytest.raises(InputError, match="30000x30000, over the limit"):
            read(source)


@pytest.mark.parametrize("read, error", [(read_image, InputError), (load_settings, SettingsError)])
def test_a_vast_file_is_refused_unread(tmp_path, read, error):
    with (tmp_path / "vast").open("wb") as file:
        file.truncate(1 << 30)
    with little_memory(1), pytest.raises(error, match=r"over .*MiB"):
        read(tmp_path / "vast")


@pytest.fixture(scope="module")
def drive():
    simulation = Simulation(SimulatorSettings(rows=1, columns=1, image_width=96, depth_camera=True))
    records = takewhile(lambda record: record.stamp < START_STAMP + 3, simulation.records())
    return simulation.truth, [one for one in records if not isinstance(one, CeilingFrame)]


def with_wild_pose(track, near_stamp, wild_m):
    poses = track.poses.copy()
    poses[abs(track.stamps - near_stamp) < 0.1, :2] = wild_m
    return Track(track.stamps, poses)


@pytest.mark.parametrize("wild_m", WILD)
def test_a_wild_pose_in_the_track(drive, wild_m):
    (truth, records), settings = drive, Settings()
    grid, places = GridMapper(settings.grid), Places(settings.places)
    voxels, views = VoxelMapper(settings.voxels), VoxelFrontEnd(settings.voxels)
    for record in records:
        if isinstance(record, Scan):
            grid.add_scan(record)
            places.add_scan(record)
        elif isinstance(record, StereoFrame) and (view := views.process(record)):
            voxels.add(view)
    track = with_wild_pose(
        Track(truth.stamps[:400], truth.poses[:400]), view_stamp(records), wild_m
    )
    with little_memory():
        for stage in (grid, places, voxels):
            stage.follow(track)
        places.view()
        assert max(*grid.grid().cells.shape, *voxels.grid().cells.shape) < 1000


def view_stamp(records):
    return next(record.stamp for record in records if isinstance(record, StereoFrame))


@pytest.mark.parametrize("wild_m", WILD)
def test_a_wild_pose_among_the_scans_that_are_searched(drive, wild_m):
    scan = next(record for record in drive[1] if isinstance(record, Scan))
    echoes = sweep.deskewed(scan, np.zeros(3), np.zeros(3))
    rows = normals.surfels_of(echoes, np.full(len(echoes.points), 0.01))
    with little_memory():
        surfaces = Surfaces(np.concatenate([transformed(rows, (wild_m, wild_m, 0)), rows, rows]))
        [found] = surfaces.search_around(rows, np.array([0.4, 0, 0]), 1.0, 0.1)
        assert surfaces.search_around(rows, np.array([wild_m, 0, 0]), 1.0, 0.1) == []
    np.testing.assert_allclose(found, 0, atol=0.15)


@pytest.mark.parametrize("wild_m", WILD)
def test_a_wild_pose_from_the_wheels_and_in_the_report(drive, tmp_path, wild_m):
    records = list(drive[1])
    index = [i for i, record in enumerate(records) if isinstance(record, Odometry)][30]
    records[index] = Odometry(records[index].stamp, np.array([wild_m, wild_m, 0]))
    pipeline = Pipeline(Settings(), ["laser"])
    for record in records:
        pipeline.process(record)
    with little_memory():
        result = pipeline.finish()
        assert abs(result.trajectory.poses).max() < 5
        wild = with_wild_pose(result.trajectory, START_STAMP + 1, wild_m)
        write_results(replace(result, trajectory=wild), Settings(), "wild", tmp_path)
    assert max(file.stat().st_size for file in tmp_path.iterdir()) < 2 << 20
