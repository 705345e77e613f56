"""A detector that learns whatever the `object_detector` node is taught. That node answers."""

from collections.abc import Callable
from functools import partial

from salient_slam.core.maps.objects import MODELS_PART
from salient_slam.core.parts import restore
from salient_slam.core.records import ForwardFrame
from salient_slam.io.objects.object_json import Lesson
from salient_slam.perception.objects import ObjectDetector
from salient_slam.ros.components import object_teaching
from salient_slam.ros.launch import graph
from salient_slam.ros.runtime.stage import StageNode
from salient_slam.ros.session.client import starting_map


class Pupil:
    """It has no part in the saved map. Only jobs of the node's worker may use `detector`."""

    def __init__(self, node: StageNode, live_frame: Callable[[], ForwardFrame | None]) -> None:
        self._worker, self._live_frame = node.worker, live_frame
        parts = session.parts if (session := starting_map(node)) else None
        self.detector = restore(parts, MODELS_PART, partial(ObjectDetector, node.settings.objects))
        object_teaching.teach_folder(self.detector, node.settings.object_map.pictures)
        object_teaching.listen_for_lessons(
            node, self._learn, self._on_box, on_unreadable=lambda _: None
        )

    def _on_box(self, lesson: Lesson) -> None:
        self._learn(
            graph.TEACH, lesson.name, partial(object_teaching.cut, lesson, self._live_frame())
        )

    def _learn(self, _topic: str, name: str, view: object_teaching.View) -> None:
        self._worker.demand(lambda: self.detector.teach(name, [view()]))
