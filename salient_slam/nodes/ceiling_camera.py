"""The `ceiling_camera` node: the camera that looks up."""

from salient_slam.nodes.base import run
from salient_slam.nodes.camera import CameraNode


class CeilingCameraNode(CameraNode):
    def __init__(self) -> None:
        super().__init__("ceiling_camera", ("ceiling",))


def main() -> int:
    return run(CeilingCameraNode)
