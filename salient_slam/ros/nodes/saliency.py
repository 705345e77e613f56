"""The `saliency` node: stereo or depth images in; salient landmarks and visual motion out."""

from functools import partial

from sensor_msgs.msg import Image, PointCloud2

from salient_slam.core.arrays import Transform
from salient_slam.core.records import Motion, Odometry, StereoFrame
from salient_slam.io.cameras.overlay import draw_regions
from salient_slam.io.sensors.roles import Role
from salient_slam.perception.stereo.front_end import StereoFrontEnd
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.runtime import compat
from salient_slam.ros.runtime.process import run
from salient_slam.ros.runtime.stage import StageNode

BACKLOG = 3
"""Enough to ride out one keyframe; any more would only make the pose late."""


class SaliencyNode(StageNode):
    optional_sensors = (Role.ODOMETRY,)

    def __init__(self) -> None:
        super().__init__("saliency", ("stereo", "saliency"), (Role.ODOMETRY,), BACKLOG)
        self.listen_to_range_camera()
        self._front_end = StereoFrontEnd(self.settings.stereo, self.settings.saliency)
        self.listen(PointCloud2, names.EXPECTED_REGIONS, self._on_expected, 1, optional=True)
        self._observations = self.create_publisher(
            PointCloud2, names.OBSERVATIONS.format(kind="region"), wire.DEPTH
        )
        self._motion = self.create_publisher(PointCloud2, names.MOTION, wire.DEPTH)
        self._debug_image = self.create_publisher(Image, names.SALIENCY_IMAGE, 1)

    def on_record(self, record: Odometry | StereoFrame) -> None:
        if isinstance(record, Odometry):
            self.worker.defer(partial(self._front_end.add_odometry, record))
            return
        base_from_frame = self.base_from_frame(record.mount.frame, record.stamp)
        self.worker.submit(partial(self._process, record, base_from_frame))

    def problems(self) -> dict[str, str]:
        problems = super().problems()
        if warnings := self._front_end.warnings:
            problems["projector"] = " ".join(warnings)
        return problems

    def _on_expected(self, cloud: PointCloud2) -> None:
        expected = wire.expected_regions_from_cloud(cloud)
        self.worker.defer(partial(self._front_end.expect, *expected))

    def _process(self, frame: StereoFrame, base_from_frame: Transform) -> None:
        output = self._front_end.process(frame, self._publish_motion)
        if output.observations is not None:
            cloud = wire.cloud_from_observations(output.observations, base_from_frame)
            self._observations.publish(cloud)
        self._front_end.prepare()
        if output.regions and self._debug_image.get_subscription_count():
            picture = draw_regions(frame.left.pixels, output.regions)
            header = outgoing.header(frame.stamp, frame.mount.frame)
            self._debug_image.publish(compat.image_message(header, picture))

    def _publish_motion(self, motion: Motion) -> None:
        self._motion.publish(wire.cloud_from_motion(motion, self.base_frame))


def main() -> int:
    return run(SaliencyNode)
