"""Plays a simulated bag as a robot's drivers would send it: each message stamped as it leaves.

python -m benchmarks.live_player BAG raw|compressed

For BLIND_S around the middle of the drive, where the simulator lets the wheels slip, only they
report. The pose is then too far off for the filter, and the graph must close the loop.
"""

import sys
import time
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import cv2
import rclpy
from rclpy.serialization import deserialize_message
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import Image

from salient_slam.io.cameras import images
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime import compat
from salient_slam.ros.runtime.inputs import latched
from salient_slam.sim.sensors import LASER_SWEEP_S

BLIND_S = 10.0
DISCOVERY_S = 8.0


def stamped(message):
    return getattr(message, "transforms", [message])


def read(bag: Path) -> list[tuple[float, str, object]]:
    """When each message leaves, its topic and itself."""
    found = []
    with AnyReader([bag]) as reader:
        for link, _, raw in reader.messages():
            message = deserialize_message(bytes(raw), type(outgoing.make_message(link.msgtype)))
            sweep_s = LASER_SWEEP_S * (link.topic == f"/{names.SCAN}")
            found.append((stamp_of(stamped(message)[0]) + sweep_s, link.topic, message))
    return sorted(found, key=itemgetter(0))


def play(bag: Path, is_raw: bool) -> None:
    node, schedule, publishers = rclpy.create_node("player"), read(bag), {}
    for _, topic, message in schedule:
        if topic not in publishers:
            if is_raw and topic.endswith("/compressed"):
                publishers[topic] = node.create_publisher(Image, topic.rpartition("/")[0], 5)
            else:
                qos = latched() if topic == names.TF_STATIC else 5
                publishers[topic] = node.create_publisher(type(message), topic, qos)
        if topic == names.TF_STATIC:
            publishers[topic].publish(message)

    first, last = schedule[0][0], schedule[-1][0]
    offset = time.time() + DISCOVERY_S - first
    for leaves, together in groupby(schedule, key=itemgetter(0)):
        is_blind, ready = abs(leaves - (first + last) / 2) < BLIND_S / 2, []
        for _, topic, message in together:
            if topic in (f"/{names.ODOM}", names.TF) or not (is_blind or topic == names.TF_STATIC):
                for part in stamped(message):
                    part.header.stamp = outgoing.time(stamp_of(part) + offset)
                if is_raw and topic.endswith("/compressed"):
                    message = compat.image_message(message.header, images.decode(message))
                ready.append((publishers[topic], message))
        time.sleep(max(leaves + offset - time.time(), 0))
        for publisher, message in ready:
            publisher.publish(message)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    rclpy.init()
    play(Path(sys.argv[1]), sys.argv[2] == "raw")
    rclpy.shutdown()
