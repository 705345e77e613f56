"""What is stated in two places agrees, and what is generated is current."""

import ast
import subprocess
import sys
from importlib.metadata import PathDistribution
from pathlib import Path
from xml.etree import ElementTree

import pytest

import salient_slam
from salient_slam.core.node_names import NODE_NAMES
from salient_slam.io.config.settings_file import load_settings
from salient_slam.ros.launch import processes, reference
from salient_slam.settings import Settings

ROOT = Path(__file__).parents[1]
MANIFEST = ElementTree.parse(ROOT / "package.xml")


def metadata(folder, environment):
    command = [sys.executable, "setup.py", "egg_info", "--egg-base", folder]
    subprocess.run(command, cwd=ROOT, env=environment, check=True, capture_output=True)
    return PathDistribution(folder / "salient_slam.egg-info")


def requirements(distribution):
    return [line for line in distribution.requires if "extra ==" not in line]


def test_pip_gets_the_command_and_its_requirements(tmp_path):
    distribution = metadata(tmp_path, {})
    assert distribution.version == salient_slam.__version__
    (command,) = distribution.entry_points
    assert command.name == "salient-slam"
    assert callable(command.load())
    assert any(line.startswith("opencv-python-headless") for line in requirements(distribution))


def test_colcon_gets_the_nodes_and_no_pip_names(tmp_path):
    distribution = metadata(tmp_path, {"COLCON": "1"})
    names = {entry.name for entry in distribution.entry_points}
    assert names >= {"salient-slam", "install_extras", processes.ONE_PROCESS, *NODE_NAMES}
    assert not requirements(distribution)


def test_the_manifest_names_everything_that_nodes_import():
    declared = {element.text for element in MANIFEST.iter("exec_depend")}
    rosdep_keys = {name: f"python3-{name}" for name in ("numpy", "scipy", "yaml")}
    rosdep_keys["cv2"] = "python3-opencv"
    imported = set()
    for path in (ROOT / "salient_slam" / "ros").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported.add((getattr(node, "module", None) or node.names[0].name).split(".")[0])
    assert "rclpy" in imported
    imported -= {"salient_slam", *sys.stdlib_module_names}
    assert {rosdep_keys.get(name, name) for name in imported} <= declared
    assert "rosbag2_storage_mcap" in declared, "Humble's ros2bag comes without it"
    assert not {"rviz2", "nav2_bringup"} & declared, "a headless robot need not install these"


@pytest.mark.parametrize("name", list(reference.generated_files()))
def test_generated_files_are_current(name):
    current = (ROOT / name).read_text(encoding="utf-8") == reference.generated_files()[name]
    assert current, "run: python3 -m salient_slam.ros.launch.reference"


def test_the_shipped_parameters_are_the_defaults():
    assert load_settings(ROOT / "config" / "params.yaml") == Settings()
