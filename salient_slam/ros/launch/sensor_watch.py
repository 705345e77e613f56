"""Finds the robot's sensors, and again whenever a driver starts. Each result is a JSON line."""

import json
import math
import time
from collections.abc import Iterator
from dataclasses import asdict

from rclpy.node import Node

from salient_slam.core.errors import SettingsError
from salient_slam.core.node_names import SLAM_NODES
from salient_slam.ros.launch.discovery import Findings, discover
from salient_slam.ros.runtime.process import run_tool
from salient_slam.ros.runtime.stage import SENSOR_TOPICS

PERIOD_S = 1.0
RETRIES_S = (2.0, 5.0, 15.0, 60.0)
"""A driver may advertise long before it sends. They are few, as each look reads every camera."""
_SENSOR_TYPES = {kind.__name__ for kind, _, _ in SENSOR_TOPICS.values()}
_SENSOR_TYPES |= {"CompressedImage", "PointCloud2", "TFMessage"}


def watch(node: Node) -> Iterator[Findings]:
    looked_at: set[str] = set()
    retries_s = iter(RETRIES_S)
    while True:
        looked_at |= _sensor_topics(node)
        try:
            findings = discover(node)
            is_complete = not findings.silent
        except SettingsError as error:  # Such as half a stereo pair, whose driver is starting.
            findings, is_complete = Findings(notes=[f"Cannot choose sensors: {error}."]), False
        yield findings
        retry_at = time.monotonic() + (math.inf if is_complete else next(retries_s, math.inf))
        while time.monotonic() < retry_at:
            if _sensor_topics(node) - looked_at:
                retries_s = iter(RETRIES_S)
                break
            time.sleep(PERIOD_S)


def _sensor_topics(node: Node) -> set[str]:
    return {
        topic
        for topic, kinds in node.get_topic_names_and_types()
        if any(kind.rpartition("/")[2] in _SENSOR_TYPES for kind in kinds)
        and any(one.node_name not in SLAM_NODES for one in node.get_publishers_info_by_topic(topic))
    }


def _report(node: Node) -> None:
    for findings in watch(node):
        print(json.dumps(asdict(findings)), flush=True)


def main() -> int:
    return run_tool("sensor_watch", _report)
