"""Keeps a node in step with `ekf_slam` through a pause, a reset, a load and its own respawn."""

from functools import partial
from pathlib import Path
from typing import Any

from std_msgs.msg import String, UInt8MultiArray

from salient_slam.io.session.file_format import unpack
from salient_slam.io.session.store import Session
from salient_slam.ros import names
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.session.client import PartsMessage
from salient_slam.ros.session.state import Restart, SessionState


class SessionFollower:
    """Has the node rebuilt when its map is not that of `ekf_slam`.

    Stages have no reset of their own.
    """

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._awaited: SessionState | None = None
        self._snapshots: Any = None
        receive = partial(node.guard, names.STATE, self._on_state)
        node.create_subscription(String, names.STATE, receive, latched())

    def _on_state(self, message: String) -> None:
        node, state = self._node, SessionState.from_message(message)
        reads_map = node.map_origin is not None
        if node.session_state is None:
            in_step = not reads_map or (state.origin, state.revision) == (node.map_origin, 0)
            in_step &= not state.repairs
        else:
            in_step = state.run == node.session_state.run
        if in_step:
            node.session_state = state
        elif reads_map and (state.origin or state.revision):
            self._await_snapshot(state)
        else:
            node.next_start = Restart(state, None)

    def _await_snapshot(self, state: SessionState) -> None:
        """The map comes over the network, because the file may be on another computer."""
        self._awaited = state
        if self._snapshots is not None:
            self._node.destroy_subscription(self._snapshots)
        receive = partial(self._node.guard, names.MAP_SNAPSHOT, self._on_snapshot)
        self._snapshots = self._node.create_subscription(
            UInt8MultiArray, names.MAP_SNAPSHOT, receive, latched()
        )

    def _on_snapshot(self, message: UInt8MultiArray) -> None:
        snapshot, state = PartsMessage.from_message(message), self._awaited
        if state and snapshot.run == state.run and snapshot.number >= state.revision:
            session = Session(Path(names.MAP_SNAPSHOT), snapshot.packed, unpack(snapshot.packed))
            self._node.next_start = Restart(state, session)
