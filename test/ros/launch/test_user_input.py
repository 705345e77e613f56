"""What launch makes of its arguments, alone and beside Nav2. This needs no ROS."""

import pytest

from salient_slam.core.errors import SalientSlamError
from salient_slam.ros.launch import user_input
from salient_slam.ros.launch.arguments import (
    ARGUMENTS,
    COMMON_ARGUMENTS,
    DEMO_ARGUMENTS,
    REPLAY_ARGUMENTS,
    SLAM_ARGUMENTS,
)

OURS = "grid_mapper: {ros__parameters: {grid.resolution_m: 0.1}}\n"
NAV2 = """
/**: {ros__parameters: {use_sim_time: true}}
amcl: {ros__parameters: {alpha1: 0.2, alpha1: 0.3}}
lifecycle_manager: {ros__parameters: {autostart: true}}
local_costmap: {local_costmap: {ros__parameters: {plugins: [voxel_layer]}}}
"""


@pytest.fixture
def check(tmp_path):
    """Arguments that end in `_file` are given as the file's text."""

    def checked(arguments=SLAM_ARGUMENTS, **given):
        for name in [name for name in given if name.endswith("_file")]:
            (tmp_path / name).write_text(given[name])
            given[name] = str(tmp_path / name)
        (folder := tmp_path / "run").mkdir(exist_ok=True)
        offered = (*arguments, *COMMON_ARGUMENTS)
        defaults = {name: ARGUMENTS[name].default for name in offered}
        return user_input.checked(defaults | given, folder)

    return checked


def test_the_files_of_nav2_are_left_to_it(check):
    given, warnings = check(params_file=NAV2, map="/maps/depot.yaml")
    assert (given["params_file"], given["map"]) == ("", "")
    assert "slam_params_file:=" in warnings[0] and "slam_map:=" in warnings[1]

    given, warnings = check(params_file=NAV2, slam_params_file=OURS)
    assert given["params_file"] == given["slam_params_file"] and not warnings


@pytest.mark.parametrize(
    "text",
    [OURS, OURS + NAV2, "# nothing yet\n", "/**: {ros__parameters: {localize: false}}"],
)
def test_a_file_of_ours_is_passed_on_as_it_is(check, tmp_path, text):
    given, warnings = check(params_file=text)
    assert (given["params_file"], warnings) == (str(tmp_path / "params_file"), [])


@pytest.mark.parametrize(
    "text, cause",
    [
        (OURS.replace("grid_mapper", "/r2/grid_mapper"), "the node is /r1/grid_mapper"),
        (
            OURS + OURS.replace("grid_mapper", "gridmapper"),
            "'gridmapper' is ignored, as it names no",
        ),
    ],
)
def test_a_block_that_reaches_no_node_is_named(check, text, cause):
    (warning,) = check(params_file=text, namespace="r1")[1]
    assert cause in warning


def test_one_file_may_serve_several_robots(check):
    text = "".join(OURS.replace("grid_mapper", f"/{robot}/grid_mapper") for robot in ("r1", "r2"))
    assert not check(params_file=text, namespace="r1")[1]


@pytest.mark.parametrize(
    "given, cause",
    [
        (
            {"params_file": OURS.replace("grid_mapper", "salient_slam")},
            "only for salient_slam. Put",
        ),
        ({"slam_params_file": NAV2}, "only for .*amcl"),
        ({"params_file": "a: [b"}, "not valid YAML"),
        ({"slam_map": "depot.yaml"}, "slam_map:=depot.yaml does not exist"),
        ({"namespace": "robot-1"}, "robot-1 is no ROS name"),
        ({"left_image_topic": "3d/left"}, "left_image_topic:=3d/left is no ROS name"),
        ({"arguments": REPLAY_ARGUMENTS, "bag": ".", "speed": "0"}, "above 0"),
        ({"arguments": REPLAY_ARGUMENTS, "bag": ""}, "bag:= is empty"),
        ({"arguments": DEMO_ARGUMENTS, "speed": "fast"}, "not 'fast'"),
        ({"arguments": DEMO_ARGUMENTS, "sensors": "auto"}, "for slam.launch.py"),
    ],
)
def test_bad_input_is_refused_before_any_node_starts(check, given, cause):
    with pytest.raises(SalientSlamError, match=cause):
        check(**given)
