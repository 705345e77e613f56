"""The base of the two camera nodes: publishes a driver's frames as Image and CameraInfo."""

import os
import threading
from collections.abc import Callable, Sequence
from functools import cache

from sensor_msgs import msg as sensor
from std_msgs.msg import Header

from salient_slam.core.arrays import Image
from salient_slam.core.geometry.frames import frame_name
from salient_slam.io.cameras.driver import CameraDriver, CameraImage
from salient_slam.io.sensors.message_builder import MessageBuilder
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing
from salient_slam.ros.runtime import compat, dds
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.process import run

DEPTH = 2
"""A slow subscriber gets the newest images rather than a backlog."""
WAIT_S = 0.1


class CameraNode(BaseNode):
    """Publishes one camera under each of `prefixes`. Its settings section has the node's name."""

    def __init__(self, name: str, prefixes: Sequence[str]) -> None:
        super().__init__(name, (name,), own=(names.IMAGE_TRANSPORT,))
        settings = getattr(self.settings, name)
        self._frame = frame_name(settings.frame)
        self._outputs = [_Output(self, prefix) for prefix in prefixes]
        self._driver = CameraDriver(name, settings)
        self._stopped = threading.Event()
        # Not on the executor, which other nodes may share.
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def problems(self) -> dict[str, str]:
        return super().problems() | self._driver.problems()

    def figures(self) -> dict[str, float]:
        return {**self._driver.capture.counts, **super().figures()}

    def destroy_node(self) -> None:
        self._stopped.set()
        self._thread.join()
        self._driver.capture.close()
        super().destroy_node()

    def _serve(self) -> None:
        while not self._stopped.is_set():
            self.guard("publishing", self._publish_next)

    def _publish_next(self) -> None:
        if shot := self._driver.capture.take(WAIT_S):
            # Both images of a pair carry the left frame, as sensor_msgs/CameraInfo asks.
            header = outgoing.header(self.now() - shot.age_s(), self._frame)
            for output, view in zip(self._outputs, self._driver.views(shot), strict=True):
                output.publish(header, view)


def run_camera(make_node: Callable[[], CameraNode]) -> int:
    os.environ |= dds.image_environment()
    return run(make_node)


class _Output:
    """One camera's topics. An image is rectified or compressed only while subscribed."""

    def __init__(self, node: BaseNode, prefix: str) -> None:
        self._builder = MessageBuilder(outgoing.make_message, node.settings.frames)
        self._info = node.create_publisher(sensor.CameraInfo, f"{prefix}/camera_info", DEPTH)
        self._images = {
            name: (
                node.create_publisher(sensor.Image, f"{prefix}/{name}", DEPTH),
                node.create_publisher(sensor.CompressedImage, f"{prefix}/{name}/compressed", DEPTH),
            )
            for name in ("image_raw", "image_rect_color")
        }

    def publish(self, header: Header, view: CameraImage) -> None:
        self._info.publish(self._builder.camera_info(header, view.camera))
        self._send("image_raw", header, lambda: view.raw)
        if rectify := view.rectify:
            self._send("image_rect_color", header, cache(lambda: rectify(view.raw)))

    def _send(self, name: str, header: Header, pixels: Callable[[], Image]) -> None:
        plain, compressed = self._images[name]
        if plain.get_subscription_count():
            plain.publish(compat.image_message(header, pixels()))
        if compressed.get_subscription_count():
            compressed.publish(self._builder.jpeg(header, pixels()))
