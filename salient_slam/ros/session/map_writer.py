"""The one writer of the saved map. It gathers every node's parts, on a thread of its own."""

import itertools
import os
import queue
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_msgs.msg import UInt8MultiArray, UInt32
from std_srvs.srv import Trigger

from salient_slam.core.errors import InputError, SalientSlamError
from salient_slam.core.parts import ESTIMATOR_PART
from salient_slam.io.session.file_format import FormatError, unpack
from salient_slam.io.session.store import SessionWriter, load_session
from salient_slam.ros import names
from salient_slam.ros.requests.server import Reply, RequestServer, refuse_on_error
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.worker import Worker
from salient_slam.ros.session.client import DEPTH, PartsMessage, SessionClient

PATIENCE_S = 4.0
"""How long to wait for the nodes' parts. Launch kills a node 10 s after Ctrl-C."""
QUIET_S = 0.2
"""The final parts of a node that has just ended may take this long to arrive."""
REPEAT_S = 1.2
"""A request or its answer is lost while DDS is still matching a node that has just started."""
CLOSED = "the map is being replaced just now. Try again in a moment"


class MapWriter:
    """Saves on request, periodically and on shutdown."""

    def __init__(
        self,
        node: BaseNode,
        session_client: SessionClient,
        why_cannot_save: Callable[[], str | None],
    ) -> None:
        """`why_cannot_save` returns the reason if there is nothing to save, and otherwise None."""
        self._node, self.why_cannot_save = node, why_cannot_save
        settings = node.settings.session
        self._path = _real_path(settings.save_to)
        self._file = SessionWriter(self._path, session_client.session)
        self.parts = dict(session_client.session.parts) if session_client.session else {}
        """The latest version of each part. Only for jobs of the writer's thread."""
        self.revision = 0
        self._is_closed = False
        self._arrivals: queue.SimpleQueue[PartsMessage] = queue.SimpleQueue()
        self._final_parts_at: dict[str, float] = {}
        self._numbers = itertools.count(1)
        self._thread = Worker(1, partial(node.guard, "saving"))
        self._last_message = ""
        self.failure: str | None = None
        """Why the last save failed."""

        self._requests = node.create_publisher(UInt32, names.MAP_PART_REQUESTS, DEPTH)
        receive = partial(node.guard, names.MAP_PARTS, self._on_parts)
        node.create_subscription(UInt8MultiArray, names.MAP_PARTS, receive, DEPTH)
        self._server = RequestServer(node)
        self.offer(names.SAVE_MAP, self.save)
        self.offer_request(names.SAVE_MAP_AS, self._save_as, file=str, replace=bool)
        if settings.save_period_s:
            node.every(settings.save_period_s, partial(self._thread.submit, self._autosave))

    def offer(self, service: str, work: Callable[[], str]) -> None:
        """Offer a Trigger service that runs `work` on the writer's thread, and returns its text or
        error.
        """

        async def on_call(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            response.success, response.message = await self.submit_urgent(work)
            return response

        # In the default group, a call that waits would hold up every timer.
        group = ReentrantCallbackGroup()
        self._node.create_service(Trigger, service, on_call, callback_group=group)

    def offer_request(self, service: str, work: Callable[..., str], /, **types: type) -> None:
        """The same for a service with arguments, which are passed to `work`."""

        def on_request(reply: Reply, **arguments: Any) -> None:
            self._thread.submit_urgent(partial(self._run, partial(work, **arguments), reply))

        self._server.offer(service, on_request, **types)

    def submit_urgent(self, work: Callable[[], str | None]) -> Future:
        """Run `work` on the writer's thread. The future holds success and the text or error."""
        answer = Future(executor=self._node.executor)
        self._thread.submit_urgent(
            partial(self._run, work, lambda *outcome: answer.set_result(outcome))
        )
        return answer

    def save(self) -> str:
        """Returns the path, with any remarks. Only for jobs of the writer's thread."""
        if reason := self.why_cannot_save():
            raise SalientSlamError(reason)
        try:
            message = self._write(self._file)
        except SalientSlamError as error:
            self.failure = str(error)
            self._node.get_logger().error(self.failure)
            raise
        if message != self._last_message:
            self._node.get_logger().info(f"Saved the map to {message}")
        self.failure, self._last_message = None, message
        return message

    def close(self) -> None:
        """Refuse all further work: the map is about to be replaced."""
        self._is_closed = True

    def save_last(self, spin: Callable[[], None]) -> None:
        """Save, unless closed, and stop. `spin` keeps the node receiving meanwhile."""
        answer = self.submit_urgent(self.save)
        while not answer.done():
            spin()
        self._thread.stop()
        self._server.close(spin)

    def _run(self, work: Callable[[], str | None], reply: Reply) -> None:
        if self._is_closed:
            reply(False, CLOSED)
        else:
            refuse_on_error(reply, lambda: reply(True, work() or ""))

    def _save_as(self, file: str, replace: bool) -> str:
        """A copy under another name. Later saves still go where they went before."""
        if not file:
            return self.save()
        if reason := self.why_cannot_save():
            raise SalientSlamError(reason)
        path, replaced = _real_path(file), None
        if os.path.lexists(path):
            try:
                replaced = load_session(path)
            except InputError:
                raise InputError(f"{path} exists and is no map. Choose another name") from None
            if not replace:
                raise InputError(f"{path} exists. Choose another name, or give --force")
        writer = SessionWriter(path, replaced)
        message = self._write(writer)
        if path == self._path:  # The usual writer would take the new content for someone else's.
            self._file = writer
        self._node.get_logger().info(f"Saved the map to {message}")
        return message

    def _write(self, writer: SessionWriter) -> str:
        remarks = self._gather()
        if ESTIMATOR_PART not in self.parts:
            raise SalientSlamError("the filter is too busy to hand over its map. Try again")
        path = writer.save(self.parts)
        if writer is self._file:
            self._path = path
        return "; ".join([str(path), *remarks])

    def _on_parts(self, message: UInt8MultiArray) -> None:
        self._arrivals.put(sent := PartsMessage.from_message(message))
        if not sent.number:
            self._final_parts_at = self._final_parts_at | {sent.node: time.monotonic()}
            self._thread.submit_urgent(self._take_final_parts)

    def _take_final_parts(self) -> None:
        """Store an ending node's parts at once, so that it gets them back if it is respawned."""
        while not self._arrivals.empty():
            self._take(self._arrivals.get())

    def _autosave(self) -> None:
        if not self._is_closed:
            with suppress(SalientSlamError):  # Diagnostics show `failure`.
                self.save()

    def _gather(self) -> list[str]:
        """Bring the parts up to date. Returns a remark for each node whose parts are not."""
        request, deadline = next(self._numbers), time.monotonic() + PATIENCE_S
        self._requests.publish(UInt32(data=request))
        repeat_at = time.monotonic() + REPEAT_S
        answered: set[str] = set()
        refused: dict[str, str] = {}
        while True:
            with suppress(queue.Empty):
                sent = self._arrivals.get(timeout=QUIET_S)
                refused[sent.node] = self._take(sent)
                if sent.number == request:
                    answered.add(sent.node)
                continue
            # DDS still lists an ended node for a while, and a killed one of that name for longer.
            since = deadline - 2 * PATIENCE_S
            ended = {node for node, at in self._final_parts_at.items() if at > since}
            silent = sorted(self._client_nodes() - answered - ended)
            if not silent or time.monotonic() > deadline:
                late = [f"{node} did not answer, so its latest work is missing" for node in silent]
                return [*filter(None, refused.values()), *late]
            if time.monotonic() > repeat_at:
                self._requests.publish(UInt32(data=request))
                repeat_at = time.monotonic() + REPEAT_S

    def _take(self, sent: PartsMessage) -> str:
        """Store a node's parts.

        Returns the reason if they are refused, and otherwise an empty string.
        """
        if (state := self._node.session_state) is None or sent.run != state.run:
            return f"{sent.node} is still starting, so its last known part is saved"
        try:
            self.parts |= unpack(sent.packed)
        except FormatError as error:
            return f"what {sent.node} sent {error}"
        self.revision += 1
        return ""

    def _client_nodes(self) -> set[str]:
        topic = self._node.resolve_topic_name(names.MAP_PARTS)
        return {offer.node_name for offer in self._node.get_publishers_info_by_topic(topic)}


def expanded(file: str) -> Path:
    try:
        return Path(file).expanduser()
    except RuntimeError:
        raise InputError(f"{file} names a home folder that does not exist") from None


def _real_path(file: str) -> Path:
    return Path(os.path.realpath(expanded(file)))
