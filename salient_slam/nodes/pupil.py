"""A detector that learns whatever the `object_detector` node is taught. That node answers."""

from collections.abc import Callable
from functools import partial

from salient_slam.core.objects import MODELS_PART
from salient_slam.core.parts import restore
from salient_slam.core.records import ForwardFrame
from salient_slam.io.object_json import Lesson
from salient_slam.nodes import graph, lessons
from salient_slam.nodes.keeper import starting_map
from salient_slam.nodes.stage import StageNode
from salient_slam.perception.objects import ObjectDetector


class Pupil:
    """It has no part in the saved map. Only jobs of the node's worker may use `detector`."""

    def __init__(self, node: StageNode, live_frame: Callable[[], ForwardFrame | None]) -> None:
        self._worker, self._live_frame = node.worker, live_frame
        parts = session.parts if (session := starting_map(node)) else None
        self.detector = restore(parts, MODELS_PART, partial(ObjectDetector, node.settings.objects))
        lessons.teach_folder(self.detector, node.settings.object_map.pictures)
        lessons.listen_for_lessons(node, self._learn, self._on_box, on_unreadable=lambda _: None)

    def _on_box(self, lesson: Lesson) -> None:
        self._learn(graph.TEACH, lesson.name, partial(lessons.cut, lesson, self._live_frame()))

    def _learn(self, _topic: str, name: str, view: lessons.View) -> None:
        self._worker.demand(lambda: self.detector.teach(name, [view()]))
