"""The `stereo_camera` node: two cameras, or one that gives both images side by side."""

from salient_slam.ros.components.camera_node import CameraNode, run_camera


class StereoCameraNode(CameraNode):
    def __init__(self) -> None:
        super().__init__("stereo_camera", ("stereo/left", "stereo/right"))


def main() -> int:
    return run_camera(StereoCameraNode)
