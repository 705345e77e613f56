"""The `ceiling_camera` node: the camera that looks up."""

from salient_slam.ros.components.camera_node import CameraNode, run_camera


class CeilingCameraNode(CameraNode):
    def __init__(self) -> None:
        super().__init__("ceiling_camera", ("ceiling",))


def main() -> int:
    return run_camera(CeilingCameraNode)
