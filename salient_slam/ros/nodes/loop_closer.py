"""The `loop_closer` node: images of a camera that looks ahead in; corners and known places out."""

from functools import partial
from typing import Any

from sensor_msgs.msg import CameraInfo, Image, PointCloud2

from salient_slam.core.arrays import Transform
from salient_slam.core.records import ForwardFrame, Odometry
from salient_slam.io.cameras.overlay import draw_regions
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.roles import Role
from salient_slam.perception.attention.front_end import ForwardFrontEnd
from salient_slam.perception.retrieval import PlaceRetrieval
from salient_slam.ros import names
from salient_slam.ros.components.range_camera import range_roles
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.runtime import compat
from salient_slam.ros.runtime.process import run
from salient_slam.ros.runtime.stage import SENSOR_TOPICS, PersistentNode

BACKLOG = 3


class LoopCloserNode(PersistentNode):
    def __init__(self) -> None:
        roles = (Role.ODOMETRY, Role.FORWARD_IMAGE, Role.FORWARD_INFO)
        super().__init__("loop_closer", ("attention", "retrieval"), roles, BACKLOG)
        retrieval = self.session_client.register(
            "retrieval",
            partial(
                PlaceRetrieval, self.settings.retrieval, remember=not self.session_client.localize
            ),
        )
        self._front_end = ForwardFrontEnd(self.settings.attention, retrieval)
        self._match_count = 0

        # The left camera is read as a single one, so the right or depth images need not come here.
        self._left = SensorAssembler(self.settings.frames, tree=self.assembler.tree)
        on_image = partial(self._on_left, Role.FORWARD_IMAGE)
        on_info = partial(self._on_left, Role.FORWARD_INFO)
        (_, images, depth), (_, infos, _), *_ = (
            SENSOR_TOPICS[role] for role in range_roles(self.robot_has)
        )
        self._left_images = self.listen(Image, images, on_image, depth, continuous=True)
        self.listen(CameraInfo, infos, on_info, depth, optional=True)
        self._left.cameras.rectified_forward = not is_raw_topic(self._left_images.topic)
        self.assembler.cameras.rectified_forward = not is_raw_topic(
            self.sensors[Role.FORWARD_IMAGE].topic
        )
        self.listen(PointCloud2, names.EXPECTED_CORNERS, self._on_expected, 1, optional=True)

        self._corners = self.create_publisher(
            PointCloud2, names.OBSERVATIONS.format(kind="corner"), wire.DEPTH
        )
        self._matches = self.create_publisher(PointCloud2, names.PLACE_MATCHES, wire.DEPTH)
        self._debug_image = self.create_publisher(Image, names.LOOP_CLOSER_IMAGE, 1)

    def on_record(self, record: Odometry | ForwardFrame) -> None:
        if isinstance(record, Odometry):
            self.worker.defer(partial(self._front_end.attention.add_odometry, record))
        else:
            self._submit(record, of_pair=False)

    def figures(self) -> dict[str, float]:
        return super().figures() | {"place matches": self._match_count}

    def problems(self) -> dict[str, str]:
        """One camera is enough, and only attention needs odometry."""
        problems = super().problems()
        unneeded = [] if self._front_end.attends else [self.sensors[Role.ODOMETRY]]
        if self.sensors[Role.FORWARD_IMAGE].received:
            unneeded.append(self._left_images)
        elif self._left_images.received:
            unneeded += [self.sensors[Role.FORWARD_IMAGE], self.sensors[Role.FORWARD_INFO]]
            if obstacle := self._left.waiting_for().get("forward"):
                problems["left camera"] = obstacle
        for one in unneeded:
            problems.pop(one.topic, None)
        return problems

    def _on_left(self, role: Role, message: Any) -> None:
        for frame in self.repaired(self._left.add(role, message)):
            if isinstance(frame, ForwardFrame):
                self._submit(frame, of_pair=True)

    def _on_expected(self, cloud: PointCloud2) -> None:
        expected = wire.expected_from_cloud(cloud)
        self.worker.defer(partial(self._front_end.attention.expect, expected))

    def _submit(self, frame: ForwardFrame, of_pair: bool) -> None:
        base_from_frame = self.base_from_frame(frame.mount.frame, frame.stamp)
        self.worker.submit(partial(self._process, frame, of_pair, base_from_frame))

    def _process(self, frame: ForwardFrame, of_pair: bool, base_from_frame: Transform) -> None:
        output = self._front_end.process(frame, of_pair)
        if output.match:
            self._match_count += 1
            self._matches.publish(wire.cloud_from_match(output.match, frame.mount.frame))
        if attended := output.attended:
            cloud = wire.cloud_from_observations(attended.observations, base_from_frame)
            self._corners.publish(cloud)
            if self._debug_image.get_subscription_count():
                picture = draw_regions(frame.image.pixels, attended.regions)
                header = outgoing.header(frame.stamp, frame.mount.frame)
                self._debug_image.publish(compat.image_message(header, picture))


def main() -> int:
    return run(LoopCloserNode, in_background=True)
