"""What colcon installs."""

import subprocess
import sys
from pathlib import Path

import pytest

import salient_slam
from salient_slam.core.node_names import NODE_NAMES

ROOT = Path(__file__).parents[2]


def files_in(folder):
    return {
        path.relative_to(folder)
        for path in folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def test_everything_is_installed(install):
    (package,) = install.prefix.glob("**/*-packages/salient_slam")
    assert files_in(package) == files_in(ROOT / "salient_slam")
    for folder in ("launch", "config", "rviz", "foxglove"):
        assert files_in(install.prefix / "share/salient_slam" / folder) == files_in(ROOT / folder)
    assert (install.prefix / "share/salient_slam/fastdds.xml").is_file()


def test_the_command_is_on_the_path_and_where_ros2_run_looks(install, tmp_path):
    assert str(install.prefix / "bin") in install.environment["PATH"].split(":")
    for folder in ("bin", "lib/salient_slam"):
        command = [install.prefix / folder / "salient-slam", "--version"]
        said = subprocess.check_output(command, env=install.environment, cwd=tmp_path, text=True)
        assert salient_slam.__version__ in said


def test_nodes_come_from_the_install_and_need_no_offline_library(install, tmp_path):
    imports = "; ".join(f"import salient_slam.ros.nodes.{node} as node" for node in NODE_NAMES)
    code = f"import sys; {imports}; print(node.__file__, *sys.modules)"
    where, *loaded = subprocess.check_output(
        [sys.executable, "-c", code], env=install.environment, cwd=tmp_path, text=True
    ).split()
    assert Path(where).is_relative_to(install.prefix)
    assert not {"rosbags", "matplotlib", "tqdm"} & set(loaded)


@pytest.mark.parametrize("module", ["sitecustomize", "numpy"])
def test_ctrl_c_during_the_imports_ends_a_node_quietly(install, tmp_path, module):
    """Launch blocks the signal while Python itself starts."""
    (tmp_path / f"{module}.py").write_text("import os; os.kill(os.getpid(), 2)")
    path = f"{tmp_path}:{install.environment['PYTHONPATH']}"
    command = ["env", "--block-signal=INT", install.prefix / "lib/salient_slam/ekf_slam"]
    environment = install.environment | {"PYTHONPATH": path}
    done = subprocess.run(
        command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (0, "")
