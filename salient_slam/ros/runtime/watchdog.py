"""Watches a node's sensors: reports their faults, and picks fallbacks for what is missing."""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from salient_slam.core.timing.rate import RateLimit
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.diagnostics.stream_checks import NO_CLOCK, SILENCE_S, clock_fault, qos_fault
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.roles import Role
from salient_slam.ros.runtime.inputs import Input

STAND_IN_AFTER_S = 2.0
"""Time for the real thing to be discovered, and less than the assembler holds messages for."""


class Watchdog:
    """Its findings appear on /diagnostics and in `salient-slam doctor`."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._started_at = time.monotonic()
        self._tf_readings, self._tf_heard_at = 0, -SILENCE_S
        self._qos_checks = RateLimit(1 / SILENCE_S)  # A check queries every endpoint of /tf.
        self._mismatches: dict[str, str] = {}

    def arrange_stand_ins(self, assembler: SensorAssembler, sensors: Mapping[Role, Input]) -> None:
        """Fall back on TF if there is no odometry topic, and on base_footprint if there is no
        base_link. Take a ceiling camera's images as rectified if their topic says so.

        Call it periodically.
        """
        if ceiling := sensors.get(Role.CEILING_IMAGE):
            assembler.cameras.rectified_ceiling = not is_raw_topic(ceiling.topic)
        now = time.monotonic()
        if now - self._started_at < STAND_IN_AFTER_S:
            return
        assembler.stand_in_for_base()
        if wheels := sensors.get(Role.ODOMETRY):
            assembler.odometry_from_tf = not (wheels.received or wheels.is_published)
        if assembler.tf_readings != self._tf_readings:
            self._tf_readings, self._tf_heard_at = assembler.tf_readings, now

    def problems(
        self, assembler: SensorAssembler, sensors: Mapping[Role, Input], watched: Collection[Input]
    ) -> dict[str, str]:
        """The cause and the fix of each fault, by where it is.

        Empty until DDS discovery has had time.
        """
        node, now = self._node, time.monotonic()
        if now - self._started_at <= SILENCE_S:
            return {}
        has_time = bool(node.get_clock().now().nanoseconds)
        infos = {one: sensors.get(role.info) for role, one in sensors.items() if role.info}
        problems = {}
        for one in watched:
            info = infos.get(one)
            text = one.silence() or one.stream.fault(info.stream if info else None)
            if not text and has_time and one.continuous and one.stream.age_s is not None:
                text = clock_fault(one.stream.age_s, "this node's clock")
            if text:
                problems[one.topic] = text
        if assembler.odometry_from_tf and now - self._tf_heard_at < SILENCE_S:
            problems.pop(sensors[Role.ODOMETRY].topic, None)
        if not has_time:
            problems["clock"] = NO_CLOCK
        if self._qos_checks.is_due(now):
            self._qos_checks.take(now)
            own = {one.topic_name for one in node.subscriptions}
            own |= {one.topic_name for one in node.publishers}
            self._mismatches = dict(qos_mismatches(node, sorted(own), node.get_name()))
        return problems | assembler.warnings() | assembler.waiting_for() | self._mismatches


def qos_mismatches(node: Node, topics: Iterable[str], party: str = "") -> Iterator[tuple[str, str]]:
    """Each topic on which a subscriber cannot hear a publisher; with `party`, only that node's."""
    for topic in topics:
        subscribers = node.get_subscriptions_info_by_topic(topic)
        for publisher in node.get_publishers_info_by_topic(topic) if subscribers else ():
            for subscriber in subscribers:
                names = publisher.node_name, subscriber.node_name
                offered, asked = publisher.qos_profile, subscriber.qos_profile
                if party and party not in names:
                    continue
                if (offered.reliability, asked.reliability) == _UNRELIABLE:
                    yield topic, qos_fault("reliability", *names)
                elif (offered.durability, asked.durability) == _UNLATCHED:
                    yield topic, qos_fault("durability", *names)


_UNRELIABLE = ReliabilityPolicy.BEST_EFFORT, ReliabilityPolicy.RELIABLE
_UNLATCHED = DurabilityPolicy.VOLATILE, DurabilityPolicy.TRANSIENT_LOCAL
