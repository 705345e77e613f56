"""Answers to requests that come on a topic or through the service of the same name."""

import json
from collections.abc import Callable
from typing import Any, TypeAlias

from std_msgs.msg import String

from salient_slam.core.errors import InputError
from salient_slam.ros.markers.place_markers import sendable
from salient_slam.ros.requests.server import INTERNAL_ERROR, Reply
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.inputs import latched

Answer: TypeAlias = dict[str, Any]
"""A `message`, and any data."""


def no_reply(_success: bool, _message: str) -> None:
    """The `Reply` for a request that came on a topic."""


class AnswerTopic:
    """Answers each request in the log, on a latched topic as JSON, and to whoever waits."""

    def __init__(self, node: BaseNode, topic: str, subject: str) -> None:
        """`subject` is the JSON key for the label or name that a request is about."""
        self._logger, self._subject = node.get_logger(), subject
        self._publisher = node.create_publisher(String, topic, latched())

    def serve(self, request: str, about: str, reply: Reply, work: Callable[[], Answer]) -> None:
        try:
            self.send(request, about, reply, True, work())
        except InputError as error:
            self.send(request, about, reply, False, {"message": str(error)})
        except Exception:
            self.send(request, about, reply, False, {"message": INTERNAL_ERROR})
            raise

    def send(
        self, request: str, about: str | None, reply: Reply, success: bool, answer: Answer
    ) -> None:
        """The reply is the message alone, unless there is data: then it is the JSON."""
        if success:
            self._logger.info(sendable(answer["message"]))
        else:
            self._logger.warning(sendable(answer["message"]))
        text = json.dumps({"request": request, self._subject: about, "success": success, **answer})
        self._publisher.publish(String(data=text))
        reply(success, text if len(answer) > 1 else answer["message"])
