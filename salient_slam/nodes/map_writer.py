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
from salient_slam.io.session import SessionWriter
from salient_slam.io.session_format import FormatError, unpack
from salient_slam.nodes import graph
from salient_slam.nodes.base import BaseNode
from salient_slam.nodes.keeper import DEPTH, Handover, Keeper
from salient_slam.nodes.worker import Worker

PATIENCE_S = 4.0
"""For the nodes' answers. Launch kills a node 10 s after Ctrl-C."""
QUIET_S = 0.2
"""The last word of a node that has just ended may still be on its way."""


class MapWriter:
    """Saves on slam/save_map, periodically and on shutdown."""

    def __init__(self, node: BaseNode, keeper: Keeper, obstacle: Callable[[], str | None]) -> None:
        """`obstacle` says why there is nothing to save, if so."""
        self._node, self._origin, self._obstacle = node, keeper.origin, obstacle
        settings = node.settings.session
        self._file = SessionWriter(Path(settings.save_to).expanduser(), keeper.session)
        self._parts = dict(keeper.session.parts) if keeper.session else {}
        self._arrivals: queue.SimpleQueue[Handover] = queue.SimpleQueue()
        self._numbers = itertools.count(1)
        self._thread = Worker(1, partial(node.guard, "saving"))
        self._last_message = ""
        self.failure: str | None = None
        """Why the last save failed."""

        self._requests = node.create_publisher(UInt32, graph.MAP_PART_REQUESTS, DEPTH)
        receive = partial(node.guard, graph.MAP_PARTS, self._on_parts)
        node.create_subscription(UInt8MultiArray, graph.MAP_PARTS, receive, DEPTH)
        # In the default group, a call that waits would hold up every timer.
        group = ReentrantCallbackGroup()
        node.create_service(Trigger, graph.SAVE_MAP, self._on_call, callback_group=group)
        if settings.save_period_s:
            node.every(settings.save_period_s, partial(self._thread.submit, self._save_unasked))

    def save_last(self, spin: Callable[[], None]) -> None:
        """Save and stop. `spin` keeps the node receiving meanwhile."""
        answer = self._start_saving()
        while not answer.done():
            spin()
        self._thread.stop()

    def _on_parts(self, message: UInt8MultiArray) -> None:
        self._arrivals.put(Handover.from_message(message))

    async def _on_call(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = await self._start_saving()
        return response

    def _start_saving(self) -> Future:
        def job() -> None:
            outcome = False, "the save failed with an internal error; see the log"
            try:
                outcome = self._save()
            finally:
                answer.set_result(outcome)

        answer = Future(executor=self._node.executor)
        self._thread.demand(job)
        return answer

    def _save_unasked(self) -> None:
        self._save()

    def _save(self) -> tuple[bool, str]:
        """Whether it worked, and the path or the cause."""
        if obstacle := self._obstacle():
            return False, obstacle
        try:
            remarks = self._gather()
            if ESTIMATOR_PART not in self._parts:
                raise SalientSlamError("the filter is too busy to hand over its map. Try again")
            message = "; ".join([str(self._file.save(self._parts)), *remarks])
        except SalientSlamError as error:
            self.failure = str(error)
            self._node.get_logger().error(self.failure)
            return False, self.failure
        if message != self._last_message:
            self._node.get_logger().info(f"Saved the map to {message}")
        self.failure, self._last_message = None, message
        return True, message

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
                if handover.request == request:
                    answered.add(handover.node)
                continue
            silent = sorted(self._keepers() - answered)
            if not silent or time.monotonic() > deadline:
                late = [f"{node} did not answer, so its latest work is missing" for node in silent]
                return [*filter(None, refused.values()), *late]

    def _take(self, handover: Handover) -> str:
        """Returns why not, if the parts cannot be taken."""
        if handover.origin != self._origin:
            return f"{handover.node} is left out: start it with the same map as this node"
        try:
            self._parts |= unpack(handover.packed)
        except FormatError as error:
            return f"what {handover.node} sent {error}"
        return ""

    def _keepers(self) -> set[str]:
        topic = self._node.resolve_topic_name(graph.MAP_PARTS)
        return {offer.node_name for offer in self._node.get_publishers_info_by_topic(topic)}
