"""Under a real Fast DDS Discovery Server on loopback, as on a TurtleBot 4."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image, Imu, LaserScan, PointCloud2
from std_msgs.msg import String
from support.ros_peers import Bench, Peers

from salient_slam.ros import names
from salient_slam.ros.runtime import dds
from salient_slam.ros.runtime.inputs import latched, published_topics


@pytest.fixture
def server():
    program = shutil.which("fast-discovery-server")
    if not program or "fastrtps" not in rclpy.get_rmw_implementation_identifier():
        pytest.skip("no Fast DDS Discovery Server here")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with subprocess.Popen([program, "-i", "0", "-l", "127.0.0.1", "-p", str(port)]) as process:
        yield f"127.0.0.1:{port}"
        process.terminate()


def test_a_client_hears_every_kind_of_publisher_and_a_tool_sees_all_topics(server):
    """In a child, because a process that has been a client stays one."""
    environment = os.environ | {"ROS_DISCOVERY_SERVER": server, "ROS_SUPER_CLIENT": "False"}
    paths = [str(Path(__file__).parents[2]), *sys.path]
    environment["PYTHONPATH"] = os.pathsep.join(paths)
    subprocess.run([sys.executable, __file__], env=environment, check=True)


def be_a_client(peers):
    bench = Bench(peers)
    bench.advertise(String, "unused")
    bench.advertise(String, names.PLACES, latched()).publish(String(data="before anyone listened"))
    drivers = [
        bench.advertise(Imu, f"{names.IMU}/data", qos_profile_sensor_data),
        bench.advertise(PointCloud2, names.SCAN, qos_profile_sensor_data),
        bench.advertise(Image, names.FORWARD_IMAGE),
    ]
    heard = [
        bench.listen(String, names.PLACES, continuous=False),
        bench.listen(Imu, names.IMU),
        bench.listen(LaserScan, names.SCAN),
        bench.listen(Image, names.FORWARD_IMAGE),
    ]
    bench.send_until(lambda: all(heard), *drivers)
    assert "/unused" not in published_topics(bench.node)

    dds.see_whole_graph()
    tool = peers.node("tool")
    bench.send_until(lambda: "/unused" in published_topics(tool))


if __name__ == "__main__":
    with Peers(domain=1) as running:
        be_a_client(running)
