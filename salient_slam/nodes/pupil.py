"""A detector that learns whatever the `object_detector` node is taught. That node answers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from rclpy.parameter import Parameter
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import String

from salient_slam.core.arrays import Image
from salient_slam.core.errors import InputError
from salient_slam.core.objects import MODELS_PART
from salient_slam.core.parts import restore
from salient_slam.core.records import ForwardFrame
from salient_slam.io.object_folder import read_objects, read_view
from salient_slam.io.object_json import Lesson
from salient_slam.io.session import load_session
from salient_slam.nodes import graph
from salient_slam.nodes.object_detector import REQUEST_DEPTH, _decoded
from salient_slam.nodes.stage import StageNode
from salient_slam.perception.objects import ObjectDetector


class Pupil:
    """It has no part in the saved map. Only jobs of the node's worker may use `detector`."""

    def __init__(self, node: StageNode, live_frame: Callable[[], ForwardFrame | None]) -> None:
        self._worker, self._live_frame = node.worker, live_frame
        path = str(node.get_parameter_or("map", Parameter("map", value="")).value)
        parts = load_session(Path(path).expanduser()).parts if path else None
        self.detector = restore(parts, MODELS_PART, partial(ObjectDetector, node.settings.objects))
        folder = node.settings.object_map.pictures
        for name, views in read_objects(Path(folder).expanduser()).items() if folder else ():
            self.detector.teach(name, views)
        for message_type, topic, receive in (
            (String, graph.TEACH, self._on_lesson),
            (CompressedImage, graph.TEACH_IMAGE, self._on_image),
        ):
            guarded = partial(node.guard, topic, receive)
            node.create_subscription(message_type, topic, guarded, REQUEST_DEPTH)

    def _on_lesson(self, message: String) -> None:
        lesson = Lesson.from_json(message.data)
        if lesson.file is not None:
            self._learn(lesson.name, partial(read_view, lesson.file))
        elif frame := self._live_frame():
            self._learn(lesson.name, lambda: lesson.cut_from(frame.image.pixels))
        else:
            raise InputError("there is no live image to cut the box from. Start the camera")

    def _on_image(self, message: CompressedImage) -> None:
        self._learn(message.header.frame_id, partial(_decoded, bytes(message.data)))

    def _learn(self, name: str, view: Callable[[], Image]) -> None:
        self._worker.demand(lambda: self.detector.teach(name, [view()]))
