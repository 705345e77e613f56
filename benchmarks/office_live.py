"""Plays a recorded drive through the nodes over DDS, and writes what `salient-slam run` would.

python -m benchmarks.office_live RECORDING -o DIR [--rate 0.5] [--duration 20]

RECORDING holds bag/, with the nodes' default topic names, and may hold objects/. Score DIR with the
data set's score.py. All traffic stays in a network namespace that has only a loopback interface.
"""

import argparse
import json
import math
import os
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from benchmarks.live import DOMAIN, start
from salient_slam import load_settings, open_bag
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.objects import OBJECTS_PART
from salient_slam.core.maps.voxels import VOXELS_PART
from salient_slam.core.node_names import SLAM_NODES
from salient_slam.core.parts import ESTIMATOR_PART
from salient_slam.core.records import LANDMARK_ROW
from salient_slam.core.result import Result
from salient_slam.io.results.run_files import write_results
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.io.session.file_format import unpack
from salient_slam.io.session.store import SESSION
from salient_slam.mapping.grid.stage import GridMapper
from salient_slam.mapping.objects import ObjectMap
from salient_slam.mapping.places import Places
from salient_slam.mapping.voxels import VoxelMapper
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.lean_node import LeanNode
from salient_slam.settings import Settings

CLOCK_PERIOD_S = 0.025  # as `ros2 bag play --clock`
PATIENCE_S = 120.0
SETTLING_S = 3.0
"""For subscriptions to be matched before the drive, and for queues to drain after it."""


class Player:
    """Sends the bag's messages as they were recorded, with /clock, and listens as a user would."""

    def __init__(self) -> None:
        self.node = node = LeanNode("player")
        self.live = Track()
        """The first pose that was published for each stamp."""
        self.sensors = []
        self.figures: dict[str, dict[str, float]] = defaultdict(dict)
        self.problems: dict[str, str] = {}
        self._is_driving = False
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        node.create_subscription(PoseWithCovarianceStamped, names.POSE, self._on_pose, 1000)
        node.create_subscription(PointCloud2, names.CALIBRATION, self._on_calibration, latched())
        node.create_subscription(DiagnosticArray, names.DIAGNOSTICS, self._on_report, 100)

    def play(self, bag: Path, nodes: set[str], rate: float, duration_s: float) -> None:
        with AnyReader([bag]) as reader:
            publishers = {
                link.topic: self.node.create_publisher(
                    type(outgoing.make_message(link.msgtype)),
                    link.topic,
                    latched() if link.topic == names.TF_STATIC else 100,
                )
                for link in reader.connections
            }
            clock = self.node.create_publisher(Clock, names.CLOCK, 10)
            self._spin(PATIENCE_S, until=lambda: nodes <= self.figures.keys())
            if silent := nodes - self.figures.keys():
                raise RuntimeError(f"{', '.join(sorted(silent))} did not start: see the logs")
            self._spin(SETTLING_S)
            first_s, began, ticked_s = reader.start_time / 1e9, time.monotonic(), -math.inf
            for link, time_ns, raw in reader.messages():
                if (elapsed_s := time_ns / 1e9 - first_s) > duration_s:
                    break
                self._is_driving = elapsed_s > SETTLING_S
                self._spin(began + elapsed_s / rate - time.monotonic())
                if elapsed_s >= ticked_s + CLOCK_PERIOD_S:
                    clock.publish(Clock(clock=outgoing.time(first_s + elapsed_s)))
                    ticked_s = elapsed_s
                publishers[link.topic].publish(bytes(raw))
        self._is_driving = False
        self._spin(SETTLING_S)

    def _spin(self, duration_s: float, until: Callable[[], bool] = lambda: False) -> None:
        deadline = time.monotonic() + duration_s
        while (left_s := deadline - time.monotonic()) > 0 and not until():
            self._executor.spin_once(timeout_sec=min(left_s, 0.1))

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        if not len(self.live) or stamp_of(message) > self.live.stamps[-1]:
            self.live.append(stamp_of(message), wire.planar_pose(message.pose.pose))

    def _on_calibration(self, cloud: PointCloud2) -> None:
        self.sensors = wire.calibration_from_cloud(cloud)

    def _on_report(self, report: DiagnosticArray) -> None:
        for status in report.status:
            self.figures[status.name] |= {one.key: float(one.value) for one in status.values}
            if self._is_driving and status.message != "OK":
                self.problems[status.name] = status.message


def drive(arguments: argparse.Namespace, settings: Settings) -> tuple[Player, dict[str, float]]:
    """Also returns each node's CPU time. The nodes have saved the map by then."""
    bag, objects, folder = (
        arguments.recording / "bag",
        arguments.recording / "objects",
        arguments.output,
    )
    with open_bag(bag, settings.frames) as source:
        sensors = arguments.sensors or ",".join(source.sources.keys() & processes.SENSOR_NODES)
    given = {name: argument.default for name, argument in processes.ARGUMENTS.items()}
    given |= {"sensors": sensors, "use_sim_time": "true", "params_file": arguments.params}
    given |= {"objects": str(objects) if objects.is_dir() else "", "without": arguments.without}
    saving = ["--param", f"session.save_to:={folder / SESSION}"]
    with ExitStack() as stack:
        running = {}
        for node, words in processes.ros_arguments(SLAM_NODES, given).items():
            code = f"import sys; from salient_slam.ros.nodes.{node} import main; sys.exit(main())"
            running[node] = start(stack, folder, node, ["-c", code, "--ros-args", *words, *saving])
        player = Player()
        player.play(bag, set(running), arguments.rate, arguments.duration)
        if ended := [node for node, one in running.items() if one.poll() is not None]:
            raise RuntimeError(f"{', '.join(ended)} ended: see the logs in {folder}")
        cpu_s = {
            node: sum(psutil.Process(one.pid).cpu_times()[:2]) for node, one in running.items()
        }
        for one in running.values():  # All at once, as launch does.
            one.send_signal(signal.SIGINT)
    return player, cpu_s


def result_of(player: Player, cpu_s: dict[str, float], settings: Settings, saved: Path) -> Result:
    """The final path and the maps are those that the nodes saved."""
    parts, live = unpack(saved.read_bytes()), player.live
    final = Track(live.stamps, Track.from_rows(parts[ESTIMATOR_PART]["path"]).at(live.stamps))
    places = Places(settings.places, parts.get("places")).view()
    voxels = VoxelMapper(settings.voxels, parts.get(VOXELS_PART))
    return Result(
        trajectory=final,
        online=live,
        odometry=Track(),
        landmarks=np.empty(0, LANDMARK_ROW),
        grid=GridMapper(settings.grid, parts.get("grid")).grid() or voxels.grid(),
        samples=[],
        counts={
            f"{node} dropped under load": int(figures["dropped under load"])
            for node, figures in player.figures.items()
        },
        calibration={},
        cpu_seconds=cpu_s,
        notes=[f"{node} reported: {text}" for node, text in player.problems.items()],
        places=places,
        objects=ObjectMap(settings.object_map, parts.get(OBJECTS_PART)).objects(places),
        voxels=voxels.voxels() if VOXELS_PART in parts else None,
        sensors=player.sensors,
    )


def isolate() -> None:
    """Start again in a network namespace of its own, unless only loopback is here already."""
    if any(name != "lo" and one.isup for name, one in psutil.net_if_stats().items()):
        command = [sys.executable, "-m", __spec__.name, *sys.argv[1:]]
        script = 'ip link set lo up && exec "$@"'
        as_root = ["--map-root-user"] * bool(os.geteuid())
        os.execvp("unshare", ["unshare", *as_root, "--net", "sh", "-c", script, "sh", *command])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("recording", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--rate", type=float, default=1.0, help="seconds of the bag per second")
    parser.add_argument("--duration", type=float, default=math.inf, help="play only this much")
    parser.add_argument("--sensors", default="", help="as at launch; by default all in the bag")
    parser.add_argument("--without", default="", help="nodes not to start, as at launch")
    parser.add_argument("--params", default="", metavar="YAML")
    arguments = parser.parse_args()
    if not arguments.rate > 0:
        parser.error("--rate must be more than 0")
    isolate()
    folder = arguments.output = arguments.output.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / SESSION).unlink(missing_ok=True)
    os.environ |= processes.ENVIRONMENT | {"ROS_DOMAIN_ID": DOMAIN}
    os.environ |= {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_LOG_DIR": str(folder / "logs"),
    }
    settings = load_settings(arguments.params or None)
    rclpy.init()
    player, cpu_s = drive(arguments, settings)
    rclpy.shutdown()
    result = result_of(player, cpu_s, settings, folder / SESSION)
    write_results(result, settings, str(arguments.recording), folder)
    (folder / "diagnostics.json").write_text(json.dumps(player.figures, indent=2))
    print(*result.notes, json.dumps(result.counts), json.dumps(cpu_s), sep="\n")


if __name__ == "__main__":
    main()
