"""The ways in which a node's detector is taught objects."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

from sensor_msgs.msg import CompressedImage
from std_msgs.msg import String

from salient_slam.core.arrays import Image
from salient_slam.core.errors import InputError
from salient_slam.io.objects.object_folder import read_objects, read_view
from salient_slam.io.objects.object_json import Lesson
from salient_slam.perception.objects import ObjectDetector
from salient_slam.perception.objects.front_end import Frame, single_view
from salient_slam.ros.launch import graph
from salient_slam.ros.runtime.base import BaseNode

REQUEST_DEPTH = 10
View: TypeAlias = Callable[[], Image]
"""Reads or cuts the picture when called, which is work for the worker."""


def teach_folder(detector: ObjectDetector, folder: str) -> None:
    """An empty name is no folder."""
    for name, views in read_objects(Path(folder).expanduser()).items() if folder else ():
        detector.teach(name, views)


def listen_for_lessons(
    node: BaseNode,
    on_view: Callable[[str, str, View], None],
    on_box: Callable[[Lesson], None],
    on_unreadable: Callable[[InputError], None],
) -> None:
    """`on_view` takes the topic, the name and the view; `on_box` what is in the live image."""

    def on_text(message: String) -> None:
        try:
            lesson = Lesson.from_json(message.data)
        except InputError as error:
            on_unreadable(error)
            return
        if lesson.file is None:
            on_box(lesson)
        else:
            on_view(graph.TEACH, lesson.name, partial(read_view, lesson.file))

    def on_image(message: CompressedImage) -> None:
        on_view(graph.TEACH_IMAGE, message.header.frame_id, partial(_decoded, bytes(message.data)))

    # Subscribed from the start: their publishers may live for one message only.
    for message_type, topic, receive in (
        (String, graph.TEACH, on_text),
        (CompressedImage, graph.TEACH_IMAGE, on_image),
    ):
        guarded = partial(node.guard, topic, receive)
        node.create_subscription(message_type, topic, guarded, REQUEST_DEPTH)


def cut(lesson: Lesson, frame: Frame | None) -> Image:
    if frame is None:
        raise InputError("no camera image has come to cut the box from. Start the camera")
    return lesson.cut_from(single_view(frame).image.pixels)


def _decoded(data: bytes) -> Image:
    """Read as a file is, so that a phone's rotation and a mask count."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        try:
            return read_view(Path(file.name))
        except InputError as error:
            raise InputError(str(error).replace(file.name, "the picture")) from None
