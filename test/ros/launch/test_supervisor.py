"""Which processes start and stop, as sensors appear and nodes die. This needs no ROS."""

import pytest

from salient_slam.core.errors import SettingsError
from salient_slam.ros.launch import processes
from salient_slam.ros.launch.arguments import ARGUMENTS
from salient_slam.ros.launch.supervisor import EARLY_S, Supervisor

DEFAULTS = {name: argument.default for name, argument in ARGUMENTS.items()}
LASER = {"odom": "/odom", "scan": "/lidar/scan"}
DEPTH = {"depth/image_rect": "/camera/depth/image_rect_raw", "rgb/camera_info": "/camera/info"}
CAMERA_STAGES = {"saliency", "loop_closer", "voxel_mapper", "object_detector"}


def supervisor(**given):
    return Supervisor(processes.ROBOT_NODES, DEFAULTS | {"sensors": "auto"} | given)


def hear(nodes, now_s, sensors, remaps, parameters=None):
    findings = {"sensors": sensors, "remaps": remaps, "parameters": parameters or {}}
    return nodes.hear(findings | {"notes": [f"Found {name}." for name in sensors]}, now_s)


def restart(nodes):
    """The names of those that were stopped, and the commands of those that then start."""
    stopped = nodes.to_stop()
    assert all(map(nodes.ended, stopped))
    return set(stopped), nodes.to_start()


def test_named_sensors_start_at_once_and_the_map_nodes_are_respawned():
    nodes = supervisor(sensors="stereo,laser")
    first = nodes.to_start()
    assert not nodes.to_start() and not nodes.to_stop()
    assert not any(map(nodes.ended, first))
    again = nodes.to_start()
    assert first.keys() - again.keys() == {"ekf_slam", "setup_check"}
    assert again.keys() >= {"grid_mapper", "voxel_mapper", "places"}
    assert all(first[name] == command for name, command in again.items())


def test_each_driver_that_starts_late_gets_its_nodes_and_the_filter_runs_on():
    nodes = supervisor()
    assert not nodes.to_start()
    assert "Heard no sensor yet" in hear(nodes, 0, [], {})[0]
    assert set(nodes.to_start()) == {"ekf_slam", "places"}

    assert hear(nodes, 500, ["laser"], LASER) == ["Found laser."]
    stopped, started = restart(nodes)
    assert stopped == {"places"}
    assert set(started) == {"places", "setup_check", "laser_features", "grid_mapper"}
    assert all("scan:=/lidar/scan" in one.ros_arguments for one in started.values())

    assert hear(nodes, 900, ["laser", "depth"], LASER | DEPTH | {"imu": "/imu/data"}) == [
        "Found depth."
    ]
    stopped, started = restart(nodes)
    assert (stopped, set(started)) == ({"setup_check"}, {"setup_check", *CAMERA_STAGES})
    assert "rgb/camera_info:=/camera/info" in started["saliency"].ros_arguments

    hear(nodes, 1000, ["stereo"], {})
    assert restart(nodes) == (set(), {}), "a driver that is away, or a second range camera"


@pytest.mark.parametrize("holder", ["ekf_slam", "one_process"])
def test_the_filter_is_restarted_for_a_late_topic_only_while_its_map_is_young(holder):
    nodes = supervisor(one_process=str(holder == "one_process"))
    hear(nodes, 0, ["laser"], {"scan": "/scan"})
    nodes.to_start()
    hear(nodes, EARLY_S, ["laser"], {"odom": "/pose"}, {"frames.base": "base"})
    stopped, started = restart(nodes)
    assert holder in stopped
    assert {"odom:=/pose", "frames.base:='base'"} <= set(started[holder].ros_arguments)

    notes = hear(nodes, EARLY_S + 1, ["depth"], DEPTH | {"imu": "/camera/imu"})
    assert f"{holder} keeps its topics and its map" in notes[-1]
    stopped, started = restart(nodes)
    assert holder not in stopped and holder not in started
    assert started.keys() >= CAMERA_STAGES
    assert ("grid_mapper" in started) == (holder == "ekf_slam")


def test_arguments_win_over_what_is_found_and_wait_for_their_sensor(tmp_path):
    nodes = supervisor(scan_topic="scan", namespace="r1", search="true", without="saliency")
    hear(nodes, 0, ["laser"], {"scan": "/r1/rear", "odom": "/r1/odom", "/tf": "/tf"})
    words = nodes.to_start()["grid_mapper"].ros_arguments
    assert words[1:6:2] == ["/tf:=/tf", "/tf_static:=tf_static", "__ns:=/r1"]
    hear(nodes, 1, ["depth"], DEPTH)
    started = nodes.to_start()
    assert "object_search" in started and "saliency" not in started

    file = tmp_path / "robot.yaml"
    file.write_text("/**: {ros__parameters: {stereo_camera.source: /dev/video0}}")
    assert set(supervisor(params_file=str(file)).to_start()) == {"stereo_camera"}
    nodes = supervisor(sensors="auto,ptz", only="object_search,grid_mapper")
    hear(nodes, 0, [], {})
    assert set(nodes.to_start()) == {"object_search"}
    with pytest.raises(SettingsError, match="not 'lidar'"):
        supervisor(sensors="auto,lidar")
