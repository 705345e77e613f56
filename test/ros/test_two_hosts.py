"""The nodes on two hosts: network namespaces that are joined to each other and to nothing else."""

import subprocess
from pathlib import Path

import pytest
from support.saved_map import DRIVE

from salient_slam.core.geometry.track import Track
from salient_slam.io.session.store import load_session

# Shared memory would bypass the cable. The subnet holds these two hosts only.
NETWORK = (
    "FASTDDS_BUILTIN_TRANSPORTS=UDPv4",
    "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET",
    "ROS_LOCALHOST_ONLY=0",
)


class Host:
    def __init__(self):
        """A namespace lasts while a process is in it: this one, until its input closes."""
        command = ["unshare", "--net", "sh", "-c", "echo ready; exec cat"]
        self.holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        if not self.holder.stdout.readline():
            self.holder.communicate()
            raise PermissionError("unshare --net failed")
        self.enter = ["nsenter", f"--net=/proc/{self.holder.pid}/ns/net", "env", *NETWORK]
        assert not Path(f"/proc/{self.holder.pid}/ns/net").samefile("/proc/self/ns/net")

    def ip(self, command):
        subprocess.run([*self.enter, "ip", *command.split()], check=True)

    def received_bytes(self):
        table = Path(f"/proc/{self.holder.pid}/net/dev").read_text()
        return int(table.partition("cable:")[2].split()[0])


@pytest.fixture
def hosts():
    made = []
    try:
        try:
            made.extend(Host() for _ in range(2))
            made[0].ip(f"link add name cable type veth peer name cable netns {made[1].holder.pid}")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces with a veth pair cannot be made here: {error}")
        for number, host in enumerate(made, 1):
            host.ip(f"address add 192.0.2.{number}/24 dev cable")
            host.ip("link set dev lo up")
            host.ip("link set dev cable up")
            host.ip("route add 224.0.0.0/4 dev cable")
        yield made
    finally:
        for host in made:
            host.holder.communicate()


def test_perception_on_one_host_and_the_map_on_another(hosts, ros, tmp_path):
    robot, desk = hosts
    given = {"sensors": "stereo,laser", "use_sim_time": "true"}
    saving = ["--param", "session.save_period_s:=1.0"]
    ros.start(
        ["ekf_slam", "grid_mapper", "places"], saving, desk.enter, one_process="true", **given
    )
    drive = [
        word
        for name in ("seed", "rows", "columns", "image_width")
        for word in ("--param", f"simulator.{name}:={getattr(DRIVE, name)}")
    ]
    ros.start(["saliency", "loop_closer", "simulator"], drive, robot.enter, **given)
    saved, parts = tmp_path / "session.slam", {}

    def read():
        parts.update(load_session(saved).parts if saved.exists() else {})

    def has_mapped():
        return (
            {"grid", "retrieval"} <= parts.keys()
            and Track.from_rows(parts["estimator"]["path"]).length_m() > 1
            and parts["estimator"][
                "next_id"
            ].item()  # Only saliency's keypoints make landmarks here.
            and len(parts["grid"]["scans"])
            and any(map(len, parts["retrieval"].values()))
        )

    ros.wait(has_mapped, "a map with the work of both hosts", read)
    assert desk.received_bytes() > 100_000
    assert not ros.statuses, "the hosts must not be heard from outside"
    ros.interrupt()
