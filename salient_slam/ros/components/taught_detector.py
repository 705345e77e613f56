"""A second detector that learns what `object_detector` is taught. Only that node answers."""

from collections.abc import Callable
from functools import partial

from sensor_msgs.msg import CompressedImage

from salient_slam.core.maps.objects import MODELS_PART
from salient_slam.core.parts import restore
from salient_slam.core.records import ForwardFrame
from salient_slam.io.objects.object_json import TeachRequest
from salient_slam.perception.objects import ObjectDetector
from salient_slam.ros import names
from salient_slam.ros.components import object_teaching
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.stage import StageNode
from salient_slam.ros.session.client import starting_map


class TaughtDetector:
    """It adds nothing to the saved map. Only jobs of the node's worker may use `detector`."""

    def __init__(self, node: StageNode, live_frame: Callable[[], ForwardFrame | None]) -> None:
        self._worker, self._live_frame = node.worker, live_frame
        parts = session.parts if (session := starting_map(node)) else None
        self.detector = restore(parts, MODELS_PART, partial(ObjectDetector, node.settings.objects))
        object_teaching.teach_folder(self.detector, node.settings.object_map.pictures)
        object_teaching.subscribe_to_teaching(
            node, self._learn, self._on_box, on_unreadable=lambda _: None
        )
        on_view = partial(node.guard, names.TAUGHT_VIEWS, self._on_taught_view)
        kept = latched(object_teaching.VIEWS_KEPT)
        node.create_subscription(CompressedImage, names.TAUGHT_VIEWS, on_view, kept)

    def _on_taught_view(self, message: CompressedImage) -> None:
        view = partial(object_teaching.decode, bytes(message.data))
        self._learn(names.TAUGHT_VIEWS, message.header.frame_id, view)

    def _on_box(self, request: TeachRequest) -> None:
        self._learn(
            names.TEACH, request.name, partial(object_teaching.cut, request, self._live_frame())
        )

    def _learn(self, _topic: str, name: str, view: object_teaching.View) -> None:
        self._worker.submit_urgent(lambda: self.detector.teach(name, [view()]))
