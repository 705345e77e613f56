"""Listens to every topic of a live robot that may be a sensor's, until no new one appears."""

import re
import time
from collections import deque
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu, LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from salient_slam.io.bag.recording import TF_TYPE, Message, Sample
from salient_slam.io.bag.survey.choices import CLOUD_TYPE, IMAGE_TYPES
from salient_slam.io.bag.survey.image_topics import may_be_camera, without_transport
from salient_slam.io.bag.survey.lasers import may_be_lidar
from salient_slam.io.bag.survey.surveyor import last_word
from salient_slam.io.sensors.assembler import PAIR_CAPACITY
from salient_slam.ros import names
from salient_slam.ros.runtime.inputs import Input, published_topics
from salient_slam.ros.runtime.moving_links import TF_DEPTH

LOOK_PERIOD_S = 0.2
KEPT = PAIR_CAPACITY - 1
"""Messages of a topic. With more, frames that the sample lost would look like a camera's fault."""

_TF_TOPICS = (names.TF, names.TF_STATIC)
_TYPES = {
    f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}": kind
    for kind in (Odometry, Imu, LaserScan, PointCloud2, Image, CompressedImage, CameraInfo)
} | {TF_TYPE: TFMessage}


class GraphSampler:
    """`node` must have no remapping rules. An image's transports count as one topic."""

    def __init__(self, node: Node, tf: Mapping[str, str], named: Collection[str]) -> None:
        """`tf` says where our two TF topics are; `named` topics are read wherever they are."""
        self.tf = dict(tf)
        """Where TF was found."""
        self.other_robots: list[str] = []
        """The namespaces below ours that have a TF tree of their own."""
        self._node, self._given_tf = node, tf
        self._own = f"{node.get_namespace().rstrip('/')}/"
        self._named = {without_transport(topic) for topic in named}
        self._inputs: dict[str, Input] = {}
        self._types: dict[str, str] = {}
        self._heard: dict[str, deque[Message]] = {}
        self._started_at = time.monotonic()

    def sample(self, settle_s: float, timeout_s: float) -> Sample:
        """It ends once a sensor is heard and nothing is new for `settle_s`; a silent topic gets
        twice that.
        """
        executor = SingleThreadedExecutor(context=self._node.context)
        executor.add_node(self._node)
        state: object = None
        settled_at = give_up_at = time.monotonic() + timeout_s
        while (now := time.monotonic()) < min(settled_at, give_up_at):
            self._subscribe()
            while (left_s := now + LOOK_PERIOD_S - time.monotonic()) > 0:
                executor.spin_once(timeout_sec=left_s)
            heard = {topic for topic, messages in self._heard.items() if messages}
            if heard - {*self.tf.values()} and (heard, len(self._inputs)) != state:
                state = heard, len(self._inputs)
                settled_at = time.monotonic() + settle_s * (2 if self.silent else 1)
        executor.shutdown()
        return Sample(self._types, [one for heard in self._heard.values() for one in heard])

    @property
    def silent(self) -> list[str]:
        """The sensor topics that have a publisher, but sent nothing."""
        quiet = [topic for topic, heard in self._heard.items() if not heard]
        return sorted(topic for topic in quiet if self._types[topic] != TF_TYPE)

    def _subscribe(self) -> None:
        published = published_topics(self._node)
        self._find_trees(published)
        wanted = self._wanted(published)
        for topic in self._inputs.keys() - wanted.keys():
            self._inputs.pop(topic).close()
            del self._heard[topic]
        for topic, kind in wanted.items():
            if topic not in self._inputs:
                depth = TF_DEPTH if kind == TF_TYPE else KEPT
                self._types[topic], self._heard[topic] = kind, deque(maxlen=depth)
                suffixes = _image_suffixes(topic, published) if kind == IMAGE_TYPES[0] else ("",)
                hear = partial(self._hear, topic)
                self._inputs[topic] = Input(
                    self._node, _TYPES[kind], topic, hear, depth, False, suffixes=suffixes
                )
            self._inputs[topic].connect()

    def _find_trees(self, published: Collection[str]) -> None:
        """Some robots keep TF global although their other topics are in a namespace.

        The static links tell best, since our own nodes may be publishing the moving ones.
        """
        usual = {topic: topic for topic in _TF_TOPICS}
        found = (
            tf
            for name in (names.TF_STATIC, names.TF)
            for tf in (self._given_tf, usual)
            if tf[name] in published
        )
        self.tf = dict(next(found, self._given_tf))
        trees = {t.removesuffix(last_word(t)) for t in published if t.endswith(_TF_TOPICS)}
        self.other_robots = sorted(one for one in trees - {self._own} if self._is_visible(one))

    def _is_visible(self, name: str) -> bool:
        """By ROS's convention, a name with a part that starts with an underscore is hidden."""
        return name.startswith(self._own) and "/_" not in name

    def _wanted(self, published: Mapping[str, str]) -> dict[str, str]:
        """The type of each topic to read."""
        wanted = {topic: TF_TYPE for topic in self.tf.values() if topic in published}
        for topic, kind in published.items():
            name = without_transport(topic) if kind in IMAGE_TYPES else topic
            is_ours = self._is_visible(name) and not name.startswith(tuple(self.other_robots))
            if kind in _TYPES and (name in self._named or (is_ours and _is_sensor(topic, kind))):
                wanted[name] = IMAGE_TYPES[0] if kind in IMAGE_TYPES else kind
        return wanted

    def _hear(self, topic: str, content: Any) -> None:
        self._heard[topic].append(Message(topic, time.monotonic() - self._started_at, content))


def _is_sensor(topic: str, kind: str) -> bool:
    """As far as its name tells."""
    if kind == CLOUD_TYPE:
        return may_be_lidar(topic)
    if topic.endswith("/compressedDepth"):  # usb_cam's launch file has one below no image topic.
        return may_be_camera(topic) and bool(re.search("image|depth", without_transport(topic)))
    return may_be_camera(topic) if kind in IMAGE_TYPES else kind != TF_TYPE


def _image_suffixes(topic: str, published: Collection[str]) -> tuple[str, str]:
    """Raw first: only an image tells whether it is depth, and a driver logs an error for each one
    that it cannot compress as asked.
    """
    is_png = "depth" in topic or f"{topic}/compressed" not in published
    is_png &= f"{topic}/compressedDepth" in published
    return "", "compressedDepth" if is_png else "compressed"
