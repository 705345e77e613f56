"""The `ceiling_features` node: images of the upward camera in; fixtures and lines out."""

from functools import partial

from sensor_msgs.msg import Image, PointCloud2

from salient_slam.core.records import CeilingFrame
from salient_slam.io.cameras.overlay import draw_ceiling
from salient_slam.io.sensors.roles import Role
from salient_slam.perception.ceiling import CeilingFeatures
from salient_slam.ros import names
from salient_slam.ros.conversions import outgoing, wire
from salient_slam.ros.runtime import compat
from salient_slam.ros.runtime.process import run
from salient_slam.ros.runtime.stage import StageNode

BACKLOG = 3
BLANK_AFTER_S = 2.0
"""A doorway hides the ceiling for less."""


class CeilingFeaturesNode(StageNode):
    def __init__(self) -> None:
        roles = (Role.CEILING_IMAGE, Role.CEILING_INFO)
        super().__init__("ceiling_features", ("ceiling",), roles, BACKLOG)
        self._stage = CeilingFeatures(self.settings.ceiling)
        self._observations = self.create_publisher(
            PointCloud2, names.OBSERVATIONS.format(kind="ceiling"), wire.DEPTH
        )
        self._debug_image = self.create_publisher(Image, names.CEILING_DEBUG_IMAGE, 1)
        self._features, self._blank_s = 0, 0.0
        self._last_feature_at: float | None = None

    def on_record(self, frame: CeilingFrame) -> None:
        self.worker.submit(partial(self._process, frame))

    def figures(self) -> dict[str, float]:
        return super().figures() | {"features": self._features}

    def problems(self) -> dict[str, str]:
        problems = super().problems()
        if self._blank_s > BLANK_AFTER_S:
            problems["ceiling"] = (
                "nothing stands out: the ceiling is blank, the lens is covered or the room is dark"
            )
        return problems

    def _process(self, frame: CeilingFrame) -> None:
        if (output := self._stage.process(frame)) is None:
            return
        self._features = len(output.observations.rows)
        if self._features or self._last_feature_at is None:
            self._last_feature_at = frame.stamp
        self._blank_s = frame.stamp - self._last_feature_at
        self._observations.publish(wire.cloud_from_observations(output.observations))
        if self._debug_image.get_subscription_count():
            picture = draw_ceiling(frame.image.pixels, output.regions, output.lines)
            header = outgoing.header(frame.stamp, frame.mount.frame)
            self._debug_image.publish(compat.image_message(header, picture))


def main() -> int:
    return run(CeilingFeaturesNode)
