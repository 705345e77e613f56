"""The shipped changes, on defaults that have the shape of Nav2's."""

import json
from pathlib import Path

import pytest
import yaml

from salient_slam.core.errors import InputError, SettingsError
from salient_slam.ros import names
from salient_slam.ros.launch import nav2_parameters

CONFIG = Path(__file__).parents[3] / "config"
GLOBAL, LOCAL = nav2_parameters.COSTMAPS
DEFAULTS = """
bt_navigator: {ros__parameters: {global_frame: map, robot_base_frame: base_link, odom_topic: /odom}}
smoother_server: {ros__parameters: {use_sim_time: true}}
controller_server:
  ros__parameters:
    FollowPath: {vx_max: 0.5, wz_max: 1.9, CostCritic: {consider_footprint: false}}
global_costmap:
  global_costmap:
    ros__parameters: {obstacle_layer: {scan: {topic: /scan}}}
local_costmap:
  local_costmap:
    ros__parameters: {global_frame: odom, inflation_layer: {inflation_radius: 0.55}}
collision_monitor:
  ros__parameters:
    base_frame_id: base_footprint
    cmd_vel_out_topic: cmd_vel
    scan: {topic: scan, enabled: true}
    Approach: {footprint_topic: /local_costmap/published_footprint}
"""


@pytest.fixture
def assemble(tmp_path):
    def assemble(slam=None, user=None, **given):
        files = {"defaults": DEFAULTS, "slam_params_file": slam, "nav2_params_file": user}
        for name, text in files.items():
            if text is not None:
                (tmp_path / name).write_text(text)
                given[name] = str(tmp_path / name)
        defaults = {name: one.default for name, one in nav2_parameters.ARGUMENTS.items()}
        return nav2_parameters.assemble(tmp_path / "defaults", CONFIG, defaults | given)

    return assemble


def test_each_costmap_has_one_static_layer_and_it_reads_the_merged_grid(assemble):
    parameters, warnings = assemble()
    assert not warnings
    for costmap in (parameters[GLOBAL], parameters[LOCAL]):
        layers = [costmap.get(f"{layer}.plugin") for layer in costmap["plugins"]]
        assert layers.count("nav2_costmap_2d::StaticLayer") == 1
        assert costmap["static_layer.map_topic"] == f"/{names.MERGED_MAP}"
        assert "footprint" not in costmap
    assert parameters["collision_monitor"]["base_frame_id"] == "base_link"


def test_frames_and_topics_are_the_robots(assemble):
    slam = "frames: {base: r1/base, odom: r1/odom, map: plan}"
    parameters, _ = assemble(slam, namespace="r1", odom_topic="pose", scan_topic="/lidar")
    assert parameters["bt_navigator"] == {
        "global_frame": "plan",
        "robot_base_frame": "r1/base",
        "odom_topic": "/r1/pose",
    }
    assert parameters["controller_server"]["odom_topic"] == "/r1/pose"
    assert parameters["smoother_server"]["robot_base_frame"] == "r1/base"
    assert parameters[LOCAL]["global_frame"] == "r1/odom"
    assert parameters[LOCAL]["static_layer.map_topic"] == "/r1/map/merged"
    monitor = parameters["collision_monitor"]
    assert parameters[GLOBAL]["obstacle_layer.scan.topic"] == monitor["scan.topic"] == "/lidar"
    assert monitor["Approach.footprint_topic"] == "/r1/local_costmap/published_footprint"
    assert monitor["cmd_vel_out_topic"] == "cmd_vel"


def test_a_profile_gives_the_footprint_and_inflation_covers_it(assemble):
    parameters, _ = assemble(robot="powerbot")
    corners = json.loads(parameters[LOCAL]["footprint"])
    assert corners == [[0.369, 0.34], [0.369, -0.34], [-0.542, -0.34], [-0.542, 0.34]]
    assert parameters[LOCAL]["inflation_layer.inflation_radius"] == 0.74
    assert parameters["controller_server"]["FollowPath.CostCritic.consider_footprint"]


def test_without_a_laser_nothing_waits_for_scans(assemble):
    parameters, _ = assemble(laser="false")
    assert parameters[GLOBAL]["plugins"] == ["static_layer", "inflation_layer"]
    assert parameters["collision_monitor"]["scan.enabled"] is False


def test_the_users_file_wins_however_it_names_the_nodes(assemble):
    user = """
    /r1/controller_server: {ros__parameters: {FollowPath.vx_max: 1, FollowPath: }}
    /**: {ros__parameters: {shared: [1.5]}}
    local_costmap: {local_costmap: {ros__parameters: {global_frame: map}}}
    controler_server: {ros__parameters: {controller_frequency: 5.0}}
    """
    parameters, (warning,) = assemble(user=user, namespace="r1")
    assert "'controler_server' is ignored" in warning
    text = nav2_parameters.to_yaml(parameters)
    assert "&" not in text
    written = yaml.safe_load(text)
    controller = written["controller_server"]["ros__parameters"]
    assert (controller["FollowPath.vx_max"], controller["FollowPath.wz_max"]) == (1, 1.9)
    assert "FollowPath.vx_max: 1.0" in text
    assert "FollowPath" not in controller
    local = written["local_costmap"]["local_costmap"]["ros__parameters"]
    assert (local["global_frame"], local["shared"]) == ("map", [1.5])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"user": "ekf_slam: {ros__parameters: {a: 1}}"}, "only for ekf_slam"),
        ({"user": "bt_navigator: {global_frame: map}"}, "ros__parameters"),
        ({"user": "/**: {ros__parameters: {FollowPath.vx_max: fast}}"}, "must be a number"),
        ({"user": "a: [1"}, "not valid YAML"),
        ({"user": "/**: {ros__parameters: {<<: {a: 1}}}"}, "merge keys"),
        ({"nav2_params_file": "/nowhere.yaml"}, "does not exist"),
        ({"slam": "frames: {footprint: {width_m: 0.4}}"}, "no length"),
        ({"scan_topic": "my scan"}, "no ROS name"),
    ],
)
def test_bad_input_is_refused(assemble, given, words):
    with pytest.raises((InputError, SettingsError), match=words):
        assemble(**given)
