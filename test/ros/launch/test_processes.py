"""What launch starts, and with which arguments. This needs no ROS."""

from itertools import pairwise

import pytest

from salient_slam.core.errors import SettingsError
from salient_slam.core.node_names import CAMERA_NODES, SLAM_NODES
from salient_slam.ros.launch import processes
from salient_slam.ros.launch.arguments import ARGUMENTS

DEFAULTS = {name: argument.default for name, argument in ARGUMENTS.items()}
EVERY_SENSOR = "stereo,ceiling,laser,ptz"


def started(nodes=processes.ROBOT_NODES, **given):
    return processes.ros_arguments(nodes, DEFAULTS | given)


@pytest.mark.parametrize("node", SLAM_NODES)
def test_every_stage_can_be_left_out_or_run_alone(node):
    assert set(started(sensors=EVERY_SENSOR, without=node)) == set(SLAM_NODES) - {node}
    assert set(started(sensors=EVERY_SENSOR, only=node)) == {node}


@pytest.mark.parametrize(
    "given, cause",
    [
        ({"without": "places, voxels"}, "without:= takes .*voxel_mapper.* not 'voxels'"),
        ({"only": "grid_mapper", "sensors": "stereo"}, "grid_mapper, which would not start"),
        ({"only": "stereo_camera"}, "A camera needs its source"),
        ({"robot": "roomba"}, "only for pioneer3dx and powerbot"),
        ({"nodes": processes.DEMO_NODES, "faults": "rust"}, "takes mounts.* not 'rust'"),
    ],
)
def test_a_wrong_argument_is_refused(given, cause):
    with pytest.raises(SettingsError, match=cause):
        started(**given)


def test_the_demo_robot_is_imperfect_unless_that_is_left_to_the_settings():
    assert "simulator.faults:='ordinary'" in started(processes.DEMO_NODES)["simulator"]
    assert "faults" not in " ".join(started(processes.DEMO_NODES, faults="")["simulator"])


def test_a_camera_starts_when_its_source_is_set_but_never_beside_a_bag(tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text(
        "/**: {ros__parameters: {localize: false, stereo_camera: {source: ''}}}\n"
        "ceiling_camera: {ros__parameters: {ceiling_camera.source: /dev/video2}}\n"
    )
    assert started(params_file=str(file)).keys() & CAMERA_NODES == {"ceiling_camera"}
    assert not started().keys() & CAMERA_NODES
    assert not started(SLAM_NODES, params_file=str(file)).keys() & CAMERA_NODES


def test_a_source_outside_its_section_is_not_overlooked(tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text("stereo_camera: {ros__parameters: {source: /dev/video0}}")
    with pytest.raises(SettingsError, match=r"nearest is 'stereo_camera\.source'"):
        started(params_file=str(file))


def rules(words):
    return [value for flag, value in pairwise(words) if flag == "--remap"]


def test_a_named_image_brings_its_camera_info_and_reaches_only_its_readers():
    nodes = started(
        sensors="depth,laser",
        depth_image_topic="/zed/depth/depth_registered/compressedDepth",
        colour_image_topic="image",
        colour_info_topic="/zed/info",
        odom_topic="odom",
        image_transport="raw",
    )
    assert set(rules(nodes["saliency"])[2:]) == {
        "depth/image_rect:=/zed/depth/depth_registered/compressedDepth",
        "depth/camera_info:=/zed/depth/camera_info",
        "rgb/image_rect_color:=image",
        "rgb/camera_info:=/zed/info",
    }
    assert rules(nodes["ekf_slam"]) == ["/tf:=tf", "/tf_static:=tf_static"]
    assert all("image_transport:=raw" in words for words in nodes.values())


def test_a_bag_is_played_paused_and_into_the_namespace():
    given = DEFAULTS | {"bag": "monday", "scan_topic": "front/scan", "odom_topic": "/wheels"}
    assert "--remap" not in processes.player_command(given)
    command = processes.player_command(given | {"namespace": "r1"})
    assert "--start-paused" in command and "--delay" not in command
    moved = command[command.index("--remap") + 1 :]
    assert moved[0] == "__ns:=/r1"
    for topic in ("tf", "tf_static", "front/scan", "imu/data", "depth/image_rect/compressedDepth"):
        assert f"/{topic}:=/r1/{topic}" in moved
    assert not [rule for rule in moved if "wheels" in rule or "clock" in rule]
