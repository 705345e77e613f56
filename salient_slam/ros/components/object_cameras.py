"""The cameras that a node can look for objects through."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from sensor_msgs.msg import CameraInfo, Image

from salient_slam.core.records import ForwardFrame, StereoFrame
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.io.sensors.roles import Role
from salient_slam.perception.objects.front_end import Frame
from salient_slam.ros import names
from salient_slam.ros.components.range_camera import note_raw_topics, range_roles
from salient_slam.ros.runtime import compat
from salient_slam.ros.runtime.lean_node import Gate
from salient_slam.ros.runtime.stage import SENSOR_TOPICS, StageNode

SETTLE_S = 0.1
"""A steered camera's image waits this long for the zoom and the TF of its own moment."""
INFOS_KEPT = 30


class ObjectCameras:
    """Subscribes to the range, the forward and the pan-tilt-zoom camera. Any one will do."""

    def __init__(self, node: StageNode, on_frame: Callable[[str, Frame], None]) -> None:
        """`on_frame` takes "fixed" or "ptz", and the frame."""
        self._on_frame, self._repaired = on_frame, node.repaired
        self._assemblers = {
            camera: SensorAssembler(
                node.settings.frames, make_pairer=compat.pairer, tree=node.assembler.tree
            )
            for camera in ("fixed", "ptz")
        }
        fixed, ranging = {}, range_roles(node.robot_has)
        for role in (*ranging, Role.FORWARD_IMAGE, Role.FORWARD_INFO):
            message_type, topic, depth = SENSOR_TOPICS[role]
            receive = partial(self._assemble, "fixed", role)
            fixed[role] = node.listen(message_type, topic, receive, depth, optional=True)
        note_raw_topics(self._assemblers["fixed"], fixed)

        self._infos: deque[CameraInfo] = deque(maxlen=INFOS_KEPT)
        self._newest: deque[Any] = deque(maxlen=1)
        self._settling: Any = None
        steered = node.listen(Image, names.PTZ_IMAGE, self._newest.append, 1, optional=True)
        node.listen(CameraInfo, names.PTZ_INFO, self._infos.append, INFOS_KEPT, optional=True)
        node.every(SETTLE_S, self._release_settled, Gate(lambda: steered.received > 0))

        for camera, images in (("fixed", fixed[Role.FORWARD_IMAGE]), ("ptz", steered)):
            self._assemblers[camera].cameras.rectified_forward = not is_raw_topic(images.topic)
        self._images = [fixed[ranging[0]], fixed[Role.FORWARD_IMAGE], steered]

    def problems(self) -> dict[str, str]:
        problems = {
            f"{camera} camera": obstacle
            for camera, assembler in self._assemblers.items()
            for obstacle in assembler.waiting_for().values()
        }
        if all(one.silence() for one in self._images):
            topics = ", ".join(one.topic for one in self._images)
            problems["camera"] = f"no images come on any of {topics}. Start a camera, or remap one"
        return problems

    def _release_settled(self) -> None:
        image, self._settling = self._settling, self._newest.pop() if self._newest else None
        if image is not None:
            if self._infos:
                info = min(self._infos, key=lambda one: abs(stamp_of(one) - stamp_of(image)))
                self._assemble("ptz", Role.FORWARD_INFO, info)
            self._assemble("ptz", Role.FORWARD_IMAGE, image)

    def _assemble(self, camera: str, role: Role, message: Any) -> None:
        for frame in self._repaired(self._assemblers[camera].add(role, message)):
            if isinstance(frame, StereoFrame | ForwardFrame):
                self._on_frame(camera, frame)
