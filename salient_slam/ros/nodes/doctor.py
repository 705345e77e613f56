"""The live half of `salient-slam doctor`, which runs this module and prints what it finds."""

import json
import sys
import time
from collections.abc import Collection
from functools import partial
from itertools import pairwise
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from tf2_msgs.msg import TFMessage

from salient_slam.core.errors import SalientSlamError
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.node_names import SLAM_NODES
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.diagnostics.camera_checks import image_fault
from salient_slam.io.diagnostics.graph_checks import NO_ESTIMATOR, link_conflict, map_conflict
from salient_slam.io.diagnostics.stream_checks import NO_CLOCK, SILENCE_S, is_debug_image
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.roles import Role
from salient_slam.ros import names
from salient_slam.ros.components.range_camera import note_raw_topics, range_roles
from salient_slam.ros.components.system_monitor import other_publishers, own_statuses
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime.inputs import Input, latched, published_topics
from salient_slam.ros.runtime.moving_links import TF_DEPTH
from salient_slam.ros.runtime.stage import CONNECT_PERIOD_S, SENSOR_TOPICS
from salient_slam.ros.runtime.watchdog import Watchdog, qos_mismatches
from salient_slam.settings import Settings

SETTLED_S, MAX_DISCOVERY_S = 3.5, 20.0
"""Discovery is over when the graph stays the same for this long. DDS repeats what was lost every
3 s, and a busy computer loses much."""
LISTEN_S = SILENCE_S + 1.0

_ROLES: dict[str, tuple[Role, ...]] = {
    "laser": (Role.SCAN,),
    "stereo": range_roles({"stereo"}),
    "depth": range_roles({"depth"}),
    "ceiling": (Role.CEILING_IMAGE, Role.CEILING_INFO),
    "forward": (Role.FORWARD_IMAGE, Role.FORWARD_INFO),
}
_CAMERA_WORDS = {"stereo": ("left", "right"), "depth": ("depth",), "ceiling": ("ceiling",)}


class Doctor:
    """Asks the SLAM nodes if any run, since they know their remappings; else reads the sensors."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._settings = node, settings
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._assembler = SensorAssembler(settings.frames)
        self._statuses: dict[str, DiagnosticStatus] = {}
        self._image_faults: dict[str, str | None] = {}

    def examine(self, sensors: Collection[str]) -> tuple[list[str], dict[str, str]]:
        """Returns sentences on what works, and the faults keyed by where they are."""
        node = self._node
        node.create_subscription(DiagnosticArray, names.DIAGNOSTICS, self._on_report, 50)
        self._discover()
        if node.count_publishers(names.CLOCK):
            node.set_parameters([Parameter("use_sim_time", value=True)])

        faults = {}
        if running := self._slam_nodes():
            self._spin(LISTEN_S)
            found: list[str] = []
            for name in sorted(running - self._statuses.keys()):
                faults[name] = "it runs, but does not report on /diagnostics. See its log"
            if "ekf_slam" not in running:
                faults["ekf_slam"] = NO_ESTIMATOR
        else:
            found, sensor_faults = self._examine_sensors(sensors or self._published_sensors())
            faults |= sensor_faults | self._outputs_taken()
        for name, status in sorted(self._statuses.items()):
            if status.level == DiagnosticStatus.OK:
                found.append(f"The node {name} reports no fault.")
            else:
                faults[name] = status.message
        faults = self._clock_faults() | faults
        told = " ".join(faults.values())
        mismatches = qos_mismatches(node, published_topics(node))
        return found, faults | {topic: text for topic, text in mismatches if text not in told}

    def _discover(self) -> None:
        node, began = self._node, time.monotonic()
        graph, changed_at = None, began
        while time.monotonic() < min(changed_at + SETTLED_S, began + MAX_DISCOVERY_S):
            self._spin(CONNECT_PERIOD_S)
            if (now := (node.get_node_names(), node.get_topic_names_and_types())) != graph:
                graph, changed_at = now, time.monotonic()

    def _clock_faults(self) -> dict[str, str]:
        waiting = self._node.get_subscriptions_info_by_topic(names.CLOCK)
        if not waiting or self._node.count_publishers(names.CLOCK):
            return {}
        return {f"clock of {', '.join(sorted({one.node_name for one in waiting}))}": NO_CLOCK}

    def _outputs_taken(self) -> dict[str, str]:
        """What the SLAM nodes will publish, and another node does already."""
        node, faults = self._node, {}
        if others := other_publishers(node, names.MAP):
            faults[node.resolve_topic_name(names.MAP)] = map_conflict(others)
        if self._settings.tf.publish_map_to_odom and (link := self._link_from_map()):
            suspects = other_publishers(node, names.TF) | other_publishers(node, names.TF_STATIC)
            faults["TF"] = link_conflict(*link, suspects)
        return faults

    def _link_from_map(self) -> tuple[str, str] | None:
        """Parent and child of the link by which TF already hangs the robot from the map."""
        frames = self._settings.frames
        for frame in (frames.base, frames.odom):
            for child, parent in pairwise(self._assembler.tree.lineage(frame)):
                if parent == frame_name(frames.map):
                    return parent, child
        return None

    def _slam_nodes(self) -> set[str]:
        return {
            name
            for name, namespace in self._node.get_node_names_and_namespaces()
            if name in SLAM_NODES and namespace == self._node.get_namespace()
        }

    def _published_sensors(self) -> set[str]:
        """Guessed from the topics' types and names, so that a sensor on an unexpected topic is
        reported.
        """
        published = published_topics(self._node)
        images = " ".join(
            topic
            for topic, kind in published.items()
            if kind.endswith("Image") and not is_debug_image(topic)
        )
        sensors_found = {
            name for name, words in _CAMERA_WORDS.items() if any(w in images for w in words)
        }
        if "stereo" in sensors_found:
            sensors_found.discard("depth")
        if images and not sensors_found:
            sensors_found.add("forward")
        if any(kind.endswith("/LaserScan") for kind in published.values()):
            sensors_found.add("laser")
        return sensors_found

    def _examine_sensors(self, sensors_found: Collection[str]) -> tuple[list[str], dict[str, str]]:
        node, assembler = self._node, self._assembler
        roles = [
            Role.ODOMETRY,
            *(role for name in sorted(sensors_found) for role in _ROLES.get(name, ())),
        ]
        if any(kind.endswith("/Imu") for kind in published_topics(node).values()):
            roles.append(Role.IMU)
        sensors = {}
        for role in roles:
            message_type, topic, depth = SENSOR_TOPICS[role]
            continuous = not role.name.endswith("_INFO")
            receive = partial(self._assemble, role)
            sensors[role] = Input(node, message_type, topic, receive, depth, continuous)
        note_raw_topics(assembler, sensors)
        assembler.cameras.rectified_forward = not is_raw_topic(
            node.resolve_topic_name(names.FORWARD_IMAGE)
        )
        on_static, on_moving = (partial(self._assemble, one) for one in (Role.TF_STATIC, Role.TF))
        node.create_subscription(TFMessage, names.TF_STATIC, on_static, latched(TF_DEPTH))
        moving = Input(node, TFMessage, names.TF, on_moving, TF_DEPTH, continuous=False)

        watchdog = Watchdog(node)
        for _ in range(round(LISTEN_S / CONNECT_PERIOD_S)):
            for one in (moving, *sensors.values()):
                one.connect()
            watchdog.arrange_stand_ins(assembler, sensors)
            self._spin(CONNECT_PERIOD_S)
        faults = watchdog.problems(assembler, sensors, sensors.values())
        faults |= {topic: text for topic, text in self._image_faults.items() if text}
        found = [
            f"{one.topic}: {one.received} messages." for one in sensors.values() if one.received
        ]
        if assembler.tf_readings:
            found.append("Odometry comes from TF.")
        return ["No SLAM node runs, so the sensors were read directly.", *found], faults

    def _assemble(self, role: Role, message: Any) -> None:
        for record in self._assembler.add(role, message):
            if hasattr(record, "mount"):
                where = f"images of '{record.mount.frame}'"
                if where not in self._image_faults:
                    self._image_faults[where] = image_fault(record)

    def _on_report(self, report: DiagnosticArray) -> None:
        self._statuses.update(own_statuses(report, self._node.get_namespace()))

    def _spin(self, duration_s: float) -> None:
        deadline = time.monotonic() + duration_s
        while (left_s := deadline - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left_s)


def main(request: dict[str, Any]) -> None:
    """`request` holds the command's arguments by name."""
    sensors = processes.sensor_names(request["sensors"])
    settings = load_settings(request["params"], request["overrides"], request["robot"])
    given = {name: argument.default or "" for name, argument in processes.ARGUMENTS.items()}
    remaps = [word for rule in request["remap"] for word in ("--remap", rule)]
    common = processes.common_ros_arguments(given | {"namespace": request["namespace"]})
    rclpy.init(args=["--ros-args", *remaps, *common])
    node = rclpy.create_node("doctor", start_parameter_services=False)
    try:
        print(json.dumps(Doctor(node, settings).examine(sensors)))
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


if __name__ == "__main__":
    try:
        main(json.loads(sys.argv[1]))
    except SalientSlamError as error:
        sys.exit(str(error))
