"""Teaching a node's detector new objects: from a folder, a file, an image or a box in the live
image.
"""

import array
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

from sensor_msgs.msg import CompressedImage
from std_msgs.msg import String

from salient_slam.core.arrays import Image
from salient_slam.core.errors import InputError
from salient_slam.io.objects.object_folder import read_objects, read_view, view_as_png
from salient_slam.io.objects.object_json import TeachRequest
from salient_slam.perception.objects import ObjectDetector
from salient_slam.perception.objects.front_end import Frame, single_view
from salient_slam.ros import names
from salient_slam.ros.runtime.base import BaseNode

REQUEST_DEPTH = 10
VIEWS_KEPT = 100
"""On the latched topic of taught views, for a node that starts late."""
View: TypeAlias = Callable[[], Image]
"""Reads or crops the picture when called. That is slow, so call it on the worker."""


def teach_folder(detector: ObjectDetector, folder: str) -> None:
    """Teach every object in `folder`. An empty string teaches nothing."""
    for name, views in read_objects(Path(folder).expanduser()).items() if folder else ():
        detector.teach(name, views)


def subscribe_to_teaching(
    node: BaseNode,
    on_view: Callable[[str, str, View], None],
    on_box: Callable[[TeachRequest], None],
    on_unreadable: Callable[[InputError], None],
) -> None:
    """Subscribe to the teaching topics.

    `on_view` gets the topic, the object's name and its picture. `on_box` gets requests that give a
    box in the live image instead of a picture.
    """

    def on_text(message: String) -> None:
        try:
            request = TeachRequest.from_json(message.data)
        except InputError as error:
            on_unreadable(error)
            return
        if request.file is None:
            on_box(request)
        else:
            on_view(names.TEACH, request.name, partial(read_view, request.file))

    def on_image(message: CompressedImage) -> None:
        on_view(names.TEACH_IMAGE, message.header.frame_id, partial(decode, bytes(message.data)))

    # Subscribed from the start: their publishers may live for one message only.
    for message_type, topic, receive in (
        (String, names.TEACH, on_text),
        (CompressedImage, names.TEACH_IMAGE, on_image),
    ):
        guarded = partial(node.guard, topic, receive)
        node.create_subscription(message_type, topic, guarded, REQUEST_DEPTH)


def cut(request: TeachRequest, frame: Frame | None) -> Image:
    if frame is None:
        raise InputError("no camera image has come to cut the box from. Start the camera")
    return request.cut_from(single_view(frame).image.pixels)


def view_message(name: str, view: Image) -> CompressedImage:
    message = CompressedImage(format="png", data=array.array("B", view_as_png(view)))
    message.header.frame_id = name
    return message


def decode(data: bytes) -> Image:
    """Decode through a temporary file, so that EXIF rotation and a mask apply as for files."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        try:
            return read_view(Path(file.name))
        except InputError as error:
            raise InputError(str(error).replace(file.name, "the picture")) from None
