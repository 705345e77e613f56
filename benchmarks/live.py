"""All nodes in real time on two cores: latency, gaps in TF, and each node's cost."""

import math
import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from benchmarks.findings import Bench, Findings
from benchmarks.runs import simulated
from salient_slam.core.geometry.track import Track
from salient_slam.core.node_names import SLAM_NODES
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names
from salient_slam.ros.conversions import wire
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime import dds
from salient_slam.ros.runtime.lean_node import LeanNode
from salient_slam.sim.simulation import Simulation, SimulatorSettings

DRIVE = SimulatorSettings(seed=7, rows=3, columns=3, camera_hz=15.0, wheel_slip_deg=15.0)
WAYS = {
    "JPEG images": ("compressed", {}),
    "Raw images": ("raw", {dds.PROFILE_VARIABLE: str(dds.PROFILE)}),
    "Raw images without the DDS profile": ("raw", {}),
}
"""What the player sends, and what is added to its environment."""
SAVE_PERIOD_S = 20.0
LIMIT_MS = 100
LATENCIES = {
    "stereo motion": "Stereo image to a pose with its motion",
    "region": "Stereo image to a pose with its landmarks",
    "ceiling": "Ceiling image to a pose with its landmarks",
}
DOMAIN = "87"
WATCHED = {names.MAP: OccupancyGrid, names.PATH: PathMessage, names.VOXEL_OBSTACLES: PointCloud2}
"""As Nav2 and RViz would subscribe, so that the nodes do the work."""


class Probe:
    """Listens as a user's node would, and asks for saves."""

    def __init__(self) -> None:
        self.node = LeanNode("probe")
        self.corrections_at: list[float] = []
        self.pose_latencies_s: list[float] = []
        self.poses = Track()
        self.figures: dict[str, dict[str, float]] = defaultdict(dict)
        self.saves = []
        self.node.create_subscription(TFMessage, names.TF, self._on_tf, 100)
        self.node.create_subscription(PoseWithCovarianceStamped, names.POSE, self._on_pose, 100)
        self.node.create_subscription(DiagnosticArray, names.DIAGNOSTICS, self._on_report, 100)
        for topic, message_type in WATCHED.items():
            self.node.create_subscription(message_type, topic, lambda _: None, 1, raw=True)
        client = self.node.create_client(Trigger, names.SAVE_MAP)
        self.node.create_timer(
            SAVE_PERIOD_S, lambda: self.saves.append(client.call_async(Trigger.Request()))
        )

    def _on_tf(self, message: TFMessage) -> None:
        if message.transforms[0].child_frame_id == "odom":
            self.corrections_at.append(time.time())

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        if not self.poses.covers(stamp_of(message)):
            self.pose_latencies_s.append(time.time() - stamp_of(message))
        self.poses.overwrite(Track([stamp_of(message)], wire.planar_pose(message.pose.pose)))

    def _on_report(self, report: DiagnosticArray) -> None:
        for status in report.status:
            self.figures[status.name] |= {one.key: float(one.value) for one in status.values}


@dataclass
class Usage:
    """Of a process and its children, from the first pose on."""

    process: psutil.Process
    first_cpu_s: float = np.nan
    cpu_s: float = 0.0
    peak_mb: float = 0.0

    @cached_property
    def family(self) -> list[psutil.Process]:
        return [self.process, *self.process.children()]

    def sample(self) -> None:
        family = self.family
        total_s = sum(sum(one.cpu_times()[:2]) for one in family)
        self.first_cpu_s = np.fmin(self.first_cpu_s, total_s)
        self.cpu_s = total_s - self.first_cpu_s
        self.peak_mb = max(self.peak_mb, sum(one.memory_info().rss for one in family) / 1e6)


def start(
    stack: ExitStack, folder: Path, name: str, words: list[object], **environment: str
) -> subprocess.Popen:
    """It gets Ctrl-C when the stack closes."""
    log = stack.enter_context((folder / f"{name}.log").open("w"))
    command = [sys.executable, *map(str, words)]
    process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | environment)
    stack.enter_context(process)
    stack.callback(process.send_signal, signal.SIGINT)
    return process


def drive(bench: Bench, way: str) -> tuple[Probe, dict[str, Usage], float]:
    """Also returns how long the processes were watched."""
    transport, environment = WAYS[way]
    bag, folder = simulated(bench, DRIVE) / "bag", bench.work / "runs" / f"live {way}"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "session.slam").unlink(missing_ok=True)
    given = {name: argument.default for name, argument in processes.ARGUMENTS.items()}
    given |= {"objects": str(bench.data / "building_easy" / "objects"), "search": "true"}
    saving = ["--param", f"session.save_to:={folder / 'session.slam'}"]
    with ExitStack() as stack:
        running = {}
        for node, words in processes.ros_arguments(SLAM_NODES, given).items():
            code = f"import sys; from salient_slam.ros.nodes.{node} import main; sys.exit(main())"
            running[node] = start(stack, folder, node, ["-c", code, "--ros-args", *words, *saving])
        playing = ["-m", "benchmarks.live_player", bag, transport]
        player = start(stack, folder, "player", playing, **environment)
        usages = {name: Usage(psutil.Process(one.pid)) for name, one in running.items()}
        probe, sampled_at = Probe(), []
        executor = rclpy.executors.SingleThreadedExecutor()
        executor.add_node(probe.node)
        while player.poll() is None:
            executor.spin_once(timeout_sec=0.1)
            if len(probe.poses) and time.time() > max(sampled_at, default=0) + 2:
                sampled_at.append(time.time())
                for usage in usages.values():
                    usage.sample()
                    executor.spin_once(timeout_sec=0)
        probe.node.destroy_node()
        if player.returncode or any(one.poll() is not None for one in running.values()):
            raise RuntimeError(f"a process failed: see the logs in {folder}")
    return probe, usages, sampled_at[-1] - sampled_at[0]


def timing(found: Findings, way: str, probe: Probe) -> dict[str, str]:
    ekf, name = probe.figures["ekf_slam"], f"{way}, live"
    gap_ms = 1000 * np.diff(probe.corrections_at).max()
    own_ms = 1000 * np.percentile(probe.pose_latencies_s, (50, 95))
    saves = sum(call.done() and call.result().success for call in probe.saves)
    # The map's frame is the world's, so nothing is aligned.
    end_m = math.dist(probe.poses.poses[-1, :2], Simulation(DRIVE).truth.poses[-1, :2])
    rows = {}
    for kind, what in LATENCIES.items():
        median, most = (ekf[f"{kind} delay ms, {share} %"] for share in (50, 95))
        most = found.aim(f"{name}: {what.lower()}, 95 %, ms", most, "<=", LIMIT_MS, ".0f")
        rows[f"{what}: median, 95 %, ms"] = f"{median:.0f}, {most}"
    return rows | {
        "Odometry to pose: median, 95 %, ms": f"{own_ms[0]:.0f}, {own_ms[1]:.0f}",
        "Longest gap in `map -> odom`, ms": found.aim(
            f"{name}: longest gap in `map -> odom`, ms", gap_ms, "<=", LIMIT_MS, ".0f"
        ),
        "Loop closures, saves": f"{ekf.get('loop_closures', 0):.0f}, {saves}",
        "Jobs dropped under load": format(
            sum(figures["dropped under load"] for figures in probe.figures.values()), ".0f"
        ),
        "Position error at the end, m": f"{end_m:.3f}",
    }


def measure(bench: Bench) -> Findings:
    os.environ |= processes.ENVIRONMENT | {"ROS_DOMAIN_ID": DOMAIN}
    os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOG_DIR": str(bench.work)}
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    found, timings, costs = Findings(), [], defaultdict(list)
    rclpy.init()
    for way in WAYS:
        simulated(bench, DRIVE)
        psutil.cpu_times_percent()  # The next call gives the shares since this one.
        probe, usages, watched_s = drive(bench, way)
        load = {
            "CPU of all nodes, % of a core": round(
                100 * sum(usage.cpu_s for usage in usages.values()) / watched_s
            ),
            "CPU time that the host withheld, %": psutil.cpu_times_percent().steal,
        }
        timings.append(timing(found, way, probe) | load)
        for name, usage in usages.items():
            costs[f"`{name}`"] += [100 * usage.cpu_s / watched_s, usage.peak_mb]
    rclpy.shutdown()
    costs["All"] = np.sum(list(costs.values()), axis=0)

    rows = [(what, *(one[what] for one in timings)) for what in timings[0]]
    found.table("live", ["", *WAYS], rows)
    header = ["Node", "JPEG: CPU, % of a core", "MB", "Raw: CPU, %", "MB"]
    rows = [(name, *(f"{number:.0f}" for number in row[:4])) for name, row in costs.items()]
    found.table("live_nodes", header, rows)
    return found
