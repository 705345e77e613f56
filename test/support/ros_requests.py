"""Ask the running nodes: from the test's own node, or by the command as a user would."""

from support.ros_system import PATIENCE_S

from salient_slam.cli.main import main
from salient_slam.ros.requests.client import RequestClient


def client_of(ros):
    return RequestClient(ros.node, ros.executor, PATIENCE_S)


def run_command(ros, monkeypatch, command, *words):
    """Returns the exit status. The test's own node is not spun meanwhile."""
    monkeypatch.setenv("ROS_DOMAIN_ID", str(ros.domain))
    return main([command, "--timeout", str(PATIENCE_S), *words])
