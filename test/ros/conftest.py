"""ROS tests run on real rclpy. Without it they are skipped, except under scripts/test."""

import importlib.util
import itertools
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[2]
HAS_ROS = all(importlib.util.find_spec(name) for name in ("rclpy", "tf2_msgs", "colcon_core"))
NEED_NO_ROS = {
    "components/test_latency.py",
    "components/test_solver_process.py",
    "launch/test_install_extras.py",
    "launch/test_nav2_parameters.py",
    "launch/test_processes.py",
    "launch/test_supervisor.py",
    "launch/test_user_input.py",
    "runtime/test_dds.py",
    "runtime/test_worker.py",
}

# Jazzy skips the type checks that would end a node on Humble. Messages read this on import.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") in ("humble", "iron"):
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
for variable in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(variable, None)

# Domains up to 101 keep clear of ephemeral ports, and 0 is where a robot would be.
# Each of the two test processes has its own half.
_half = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 2
_domains = (1 + 50 * _half + number % 50 for number in itertools.count(os.getpid()))


class SkippedModule(pytest.Module):
    def collect(self):
        pytest.skip("no ROS 2 here: scripts/test sets one up")


def pytest_pycollect_makemodule(module_path, parent):
    needs_ros = module_path.relative_to(Path(__file__).parent).as_posix() not in NEED_NO_ROS
    if HAS_ROS or not needs_ros or os.environ.get("SALIENT_SLAM_REQUIRE_ROS"):
        return None
    return SkippedModule.from_parent(parent, path=module_path)


@pytest.fixture(scope="session")
def install(tmp_path_factory):
    """This checkout built by colcon, and the environment of a shell that has sourced it."""
    workspace = tmp_path_factory.mktemp("workspace")
    os.environ["ROS_LOG_DIR"] = str(workspace / "ros_log")
    colcon = [sys.executable, "-m", "colcon", "build", "--paths", ROOT]
    built = subprocess.run(colcon, cwd=workspace, capture_output=True, text=True)
    assert built.returncode == 0, built.stdout + built.stderr
    shell = ["bash", "-c", "source install/local_setup.bash && env -0"]
    variables = subprocess.check_output(shell, cwd=workspace, text=True).split("\0")
    return SimpleNamespace(
        prefix=workspace / "install" / "salient_slam",
        environment=dict(variable.split("=", 1) for variable in variables if variable),
    )


@pytest.fixture
def domain():
    return next(_domains)


@pytest.fixture
def ros(install, tmp_path, domain):
    """A ROS domain of its own, with none of our nodes started yet."""
    from support.ros_system import RosSystem

    running = RosSystem(install, tmp_path, domain)
    yield running
    running.close()
