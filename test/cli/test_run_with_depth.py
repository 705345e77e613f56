from itertools import takewhile

import numpy as np
import pytest
from support import bags
from support.bags import ROS2, stream

from salient_slam import load_settings, open_bag
from salient_slam.cli.main import main
from salient_slam.core.records import StereoFrame
from salient_slam.io.bag.writer import write_bag
from salient_slam.settings import FrameSettings
from salient_slam.sim.simulation import START_STAMP, Simulation, arrival

WALL_MM = np.full((bags.HEIGHT, bags.WIDTH), 2000, "<u2")


def depth_image(time, frame="camera"):
    layout = (bags.HEIGHT, bags.WIDTH, "16UC1", 0, 2 * bags.WIDTH)
    data = WALL_MM.view(np.uint8).ravel()
    return ROS2.make("sensor_msgs/Image", ROS2.header(time, frame), *layout, data)


COLOUR = {"/cam/color/image_raw": stream(ROS2.image), "/cam/color/camera_info": stream(ROS2.info)}
BEHIND = ROS2.tf(0.0, *bags.MOUNTS, ("camera", "ir", (0.0, 0.0, -0.05), bags.LEVEL))
LAYOUTS = {
    "registered": (COLOUR | {"/cam/aligned_depth_to_color/image_raw": stream(depth_image)}, 2.0),
    "one camera_info": (COLOUR | {"/cam/color/depth_image": stream(depth_image)}, 2.0),
    "no colour": (
        {"/depth/image_raw": stream(depth_image), "/depth/camera_info": stream(ROS2.info)},
        2.0,
    ),
    "unregistered": (
        COLOUR
        | {
            "/tf_static": [(0.0, BEHIND)],
            "/cam/depth/image_rect_raw": stream(lambda time: depth_image(time + 0.015, "ir")),
            "/cam/depth/camera_info": stream(lambda time: ROS2.info(time, "ir", focal=40.0)),
        },
        1.95,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_depth_camera_is_found_with_no_flags(tmp_path, layout):
    topics, wall_m = LAYOUTS[layout]
    with open_bag(bags.write(tmp_path / "bag", bags.rover() | topics), FrameSettings()) as bag:
        frames = [record for record in bag.records() if isinstance(record, StereoFrame)]
        assert set(bag.sources) == {"odometry", "laser", "depth"}
    assert len(frames) == len(bags.TIMES)
    assert frames[0].depth.pixels[24, 32] == pytest.approx(wall_m)
    assert frames[0].left.pixels.any() == (layout != "no colour")


def test_beside_a_pair_it_is_read_only_when_asked_for(tmp_path):
    topics = bags.rover() | bags.stereo() | LAYOUTS["registered"][0]
    with open_bag(bags.write(tmp_path / "bag", topics), FrameSettings()) as bag:
        for asked, kind in ((tuple(bag.sources), "stereo"), (("depth", "forward"), "depth")):
            assert {r.sensor for r in bag.records(asked) if isinstance(r, StereoFrame)} == {kind}


def test_depth_in_8_bits_is_refused(tmp_path, capsys):
    topics = bags.rover() | COLOUR | {"/cam/depth/image_raw": stream(ROS2.image)}
    assert main(["run", str(bags.write(tmp_path / "bag", topics)), "-o", str(tmp_path / "o")]) == 2
    assert "8 bits cannot hold a range. Use the driver's 16UC1" in capsys.readouterr().err


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """A robot with a depth camera and nothing else, not even wheel odometry."""
    settings = load_settings(None, ["simulator.depth_camera=true", "simulator.image_width=320"])
    simulation, folder = Simulation(settings.simulator), tmp_path_factory.mktemp("depth")
    records = takewhile(lambda record: record.stamp < START_STAMP + 10, simulation.records())
    frames = (record for record in records if isinstance(record, StereoFrame))
    write_bag(folder / "bag", frames, settings.frames, arrival)
    assert (
        main(["run", str(folder / "bag"), "-o", str(folder / "out"), "--pose-from", "stereo"]) == 0
    )
    return simulation, folder


def test_a_depth_camera_alone_gives_the_path(drive):
    simulation, folder = drive
    path = np.loadtxt(folder / "out" / "trajectory.tum")
    truth = simulation.truth.at(path[:, 0])[:, :2]
    assert np.linalg.norm(truth[-1]) > 1
    assert np.linalg.norm(path[:, 1:3] - truth, axis=1).max() < 0.05


def test_without_a_laser_the_voxels_draw_the_map(drive):
    simulation, folder = drive
    ply = (folder / "out" / "voxels.ply").read_bytes()
    points = np.frombuffer(ply.partition(b"end_header\n")[2], "<f4").reshape(-1, 3)
    points = points[(points[:, 2] > 0.15) & (points[:, 2] < 2)]
    solids = simulation.world.solids
    gaps = [np.maximum(box.low - points, points - box.high).max(axis=1) for box in solids]
    assert len(points) > 500
    assert np.mean(np.abs(gaps).min(axis=0) < 0.1) > 0.95
    assert {"voxels.bt", "map.yaml", "map.pgm"} <= {one.name for one in (folder / "out").iterdir()}
    assert "3D map" in (folder / "out" / "report.html").read_text(encoding="utf-8")


def test_voxels_are_mapped_whatever_corrects_the_pose_kept_in_the_map_and_can_be_off(tmp_path):
    bag = bags.write(tmp_path / "bag", bags.rover() | LAYOUTS["registered"][0])

    def run(name, *options):
        output = ["-o", str(tmp_path / name), "--pose-from", "odometry"]
        assert main(["run", str(bag), *output, *options]) == 0
        return tmp_path / name

    mapped = run("mapped")
    served = run("served", "--map", str(mapped / "session.slam"), "--localize")
    assert (served / "voxels.ply").read_bytes() == (mapped / "voxels.ply").read_bytes()
    off = run("off", "--set", "voxels.enabled=false")
    assert not (off / "voxels.ply").exists()
    assert "does not use the depth camera" in (off / "summary.json").read_text()
    assert (off / "map.pgm").read_bytes() == (mapped / "map.pgm").read_bytes()
