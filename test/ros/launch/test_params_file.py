"""Parameter files as ROS itself reads them, in a namespace."""

import pytest
import rclpy
from rclpy.context import Context

from salient_slam.ros.launch.params_file import ParamsFile
from salient_slam.ros.runtime.parameters import unused_blocks

TEXT = """
/**:
  ros__parameters:
    frames: {map: '007', base: foot}
/r1/grid_mapper:
  ros__parameters:
    grid.max_range_m: 9.0
grid_mapper:
  ros__parameters:
    frames.base: sole
    grid:
      resolution_m: 0.1
      max_range_m: 5.0
    laser.rate_hz: 2.0
amcl: {ros__parameters: {alpha1: 0.2}}
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "robot.yaml").write_text(TEXT)
    return tmp_path / "robot.yaml"


def as_ros_reads(path, domain):
    context = Context()
    arguments = ["--ros-args", "--params-file", str(path), "--remap", "__ns:=/r1"]
    rclpy.init(args=arguments, context=context, domain_id=domain)
    node = rclpy.create_node(
        "grid_mapper", context=context, automatically_declare_parameters_from_overrides=True
    )
    values = {name: one.value for name, one in node.get_parameters_by_prefix("").items()}
    node.destroy_node()
    context.shutdown()
    return {name: value for name, value in values.items() if "." in name}


def test_a_block_under_a_nodes_name_follows_the_node_into_its_namespace(file, tmp_path, domain):
    assert "grid.resolution_m" not in as_ros_reads(file, domain)
    (tmp_path / "run").mkdir()
    assert as_ros_reads(ParamsFile(file, "/r1").for_nodes(tmp_path / "run"), domain) == {
        "frames.map": "007",
        "frames.base": "sole",
        "grid.resolution_m": 0.1,
        "grid.max_range_m": 9.0,
        "laser.rate_hz": 2.0,
    }


def test_a_node_warns_of_what_is_under_its_name_to_no_effect(file):
    argv, sections = ["--ros-args", "--params-file", str(file)], ("frames", "grid")
    (warning,) = unused_blocks("/grid_mapper", sections, argv)
    assert "grid_mapper does not use laser.rate_hz" in warning
    (warning,) = unused_blocks("/r2/grid_mapper", sections, argv)
    assert "Write '/**/grid_mapper'" in warning
