"""The one writer of the saved map. It gathers every node's parts, on a thread of its own."""

import itertools
import queue
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_msgs.msg import UInt8MultiArray, UInt32
from std_srvs.srv import Trigger

from salient_slam.core.errors import SalientSlamError
from salient_slam.core.parts import ESTIMATOR_PART
from salient_slam.io.session.file_format import FormatError, unpack
from salient_slam.io.session.store import SessionWriter
from salient_slam.ros.launch import graph
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.worker import Worker
from salient_slam.ros.session.client import DEPTH, Handover, Keeper

PATIENCE_S = 4.0
"""For the nodes' answers. Launch kills a node 10 s after Ctrl-C."""
QUIET_S = 0.2
"""The last word of a node that has just ended may still be on its way."""
CLOSED = "the map is being replaced just now. Try again in a moment"


class MapWriter:
    """Saves on slam/save_map, periodically and on shutdown."""

    def __init__(self, node: BaseNode, keeper: Keeper, obstacle: Callable[[], str | None]) -> None:
        """`obstacle` says why there is nothing to save, if so."""
        self._node, self.obstacle = node, obstacle
        settings = node.settings.session
        self._file = SessionWriter(Path(settings.save_to).expanduser(), keeper.session)
        self.parts = dict(keeper.session.parts) if keeper.session else {}
        """The latest of each. Only for jobs of the writer's thread."""
        self.revision = 0
        self._is_closed = False
        self._arrivals: queue.SimpleQueue[Handover] = queue.SimpleQueue()
        self._last_words_at: dict[str, float] = {}
        self._numbers = itertools.count(1)
        self._thread = Worker(1, partial(node.guard, "saving"))
        self._last_message = ""
        self.failure: str | None = None
        """Why the last save failed."""

        self._requests = node.create_publisher(UInt32, graph.MAP_PART_REQUESTS, DEPTH)
        receive = partial(node.guard, graph.MAP_PARTS, self._on_parts)
        node.create_subscription(UInt8MultiArray, graph.MAP_PARTS, receive, DEPTH)
        self.offer(graph.SAVE_MAP, self.save)
        if settings.save_period_s:
            node.every(settings.save_period_s, partial(self._thread.submit, self._save_unasked))

    def offer(self, service: str, work: Callable[[], str]) -> None:
        """A service that works on the writer's thread, and answers with the text or the error."""

        async def on_call(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            response.success, response.message = await self.demand(work)
            return response

        # In the default group, a call that waits would hold up every timer.
        group = ReentrantCallbackGroup()
        self._node.create_service(Trigger, service, on_call, callback_group=group)

    def demand(self, work: Callable[[], str | None]) -> Future:
        """Work on the writer's thread. The future holds success, and the text or the cause."""

        def job() -> None:
            outcome = False, "it failed with an internal error; see the log"
            try:
                outcome = (False, CLOSED) if self._is_closed else (True, work() or "")
            except SalientSlamError as error:
                outcome = False, str(error)
            finally:
                answer.set_result(outcome)

        answer = Future(executor=self._node.executor)
        self._thread.demand(job)
        return answer

    def save(self) -> str:
        """Returns the path, with any remarks. Only for jobs of the writer's thread."""
        if obstacle := self.obstacle():
            raise SalientSlamError(obstacle)
        try:
            remarks = self._gather()
            if ESTIMATOR_PART not in self.parts:
                raise SalientSlamError("the filter is too busy to hand over its map. Try again")
            message = "; ".join([str(self._file.save(self.parts)), *remarks])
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
        answer = self.demand(self.save)
        while not answer.done():
            spin()
        self._thread.stop()

    def _on_parts(self, message: UInt8MultiArray) -> None:
        self._arrivals.put(handover := Handover.from_message(message))
        if not handover.number:
            self._last_words_at = self._last_words_at | {handover.node: time.monotonic()}
            self._thread.demand(self._take_last_words)

    def _take_last_words(self) -> None:
        """At once, so that a node that is started again gets its own parts back."""
        while not self._arrivals.empty():
            self._take(self._arrivals.get())

    def _save_unasked(self) -> None:
        if not self._is_closed:
            with suppress(SalientSlamError):  # Diagnostics show `failure`.
                self.save()

    def _gather(self) -> list[str]:
        """Bring the parts up to date. Returns a remark for each node whose parts are not."""
        request, deadline = next(self._numbers), time.monotonic() + PATIENCE_S
        self._requests.publish(UInt32(data=request))
        answered: set[str] = set()
        refused: dict[str, str] = {}
        while True:
            with suppress(queue.Empty):
                handover = self._arrivals.get(timeout=QUIET_S)
                refused[handover.node] = self._take(handover)
                if handover.number == request:
                    answered.add(handover.node)
                continue
            # DDS goes on listing a node for a while, and a killed namesake of it for much longer.
            since = deadline - 2 * PATIENCE_S
            ended = {node for node, at in self._last_words_at.items() if at > since}
            silent = sorted(self._keepers() - answered - ended)
            if not silent or time.monotonic() > deadline:
                late = [f"{node} did not answer, so its latest work is missing" for node in silent]
                return [*filter(None, refused.values()), *late]

    def _take(self, handover: Handover) -> str:
        """Returns why not, if the parts cannot be taken."""
        if (state := self._node.graph_state) is None or handover.run != state.run:
            return f"{handover.node} is still starting, so its last known part is saved"
        try:
            self.parts |= unpack(handover.packed)
        except FormatError as error:
            return f"what {handover.node} sent {error}"
        self.revision += 1
        return ""

    def _keepers(self) -> set[str]:
        topic = self._node.resolve_topic_name(graph.MAP_PARTS)
        return {offer.node_name for offer in self._node.get_publishers_info_by_topic(topic)}
