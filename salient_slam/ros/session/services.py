"""The services that act on the whole graph. `ekf_slam` offers them, and the others follow."""

import uuid
from dataclasses import replace
from functools import partial
from pathlib import Path

from std_msgs.msg import String, UInt8MultiArray
from std_srvs.srv import Trigger

from salient_slam.core.arrays import Pose
from salient_slam.core.errors import InputError
from salient_slam.io.session.file_format import pack, unpack
from salient_slam.io.session.store import Session, load_session, move_into_the_past
from salient_slam.ros.launch import graph
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.session.client import Handover, Keeper
from salient_slam.ros.session.map_writer import MapWriter
from salient_slam.ros.session.state import GraphState, Restart, origin_of

PERIOD_S = 0.25
"""Also the time that a service's answer has to leave before its node is built anew."""


class Conductor:
    """Whatever reads or ends the map runs on the writer's thread, one thing after another."""

    def __init__(self, node: BaseNode, keeper: Keeper, writer: MapWriter) -> None:
        self._node, self._keeper, self._writer = node, keeper, writer
        self._state = node.graph_state = node.graph_state or _new_state(keeper.session)
        self._decided: Restart | None = None
        self._due: Restart | None = None
        self._snapshot_revision = -1

        self._states = node.create_publisher(String, graph.STATE, latched())
        self._states.publish(self._state.to_message())
        self._snapshots = node.create_publisher(UInt8MultiArray, graph.MAP_SNAPSHOT, latched())
        node.create_service(Trigger, graph.PAUSE, partial(self._on_pause, True))
        node.create_service(Trigger, graph.RESUME, partial(self._on_pause, False))
        writer.offer(graph.RESET, self._reset)
        writer.offer(graph.LOAD_MAP, self._load)
        node.every(PERIOD_S, self._keep_up)

    @property
    def is_paused(self) -> bool:
        return self._state.paused

    def start_on_new_clock(self, map_from_odom: Pose | None) -> None:
        """Go on in the map as it is now, as if it had been saved and loaded."""
        self._writer.demand(partial(self._reload, map_from_odom))

    def _on_pause(
        self, paused: bool, _: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        self._announce(replace(self._state, paused=paused))
        response.success = True
        response.message = "Cameras and laser are " + ("ignored" if paused else "in use")
        return response

    def _reset(self) -> str:
        if self._keeper.localize:
            raise InputError("localize:=true never changes the map. Omit it to begin a new one")
        return f"A new map begins. {self._replace_map(None)}"

    def _load(self) -> str:
        if not (path := self._node.get_parameter("session.load_from").value):
            raise InputError(
                f"name the file first: ros2 param set {self._node.get_fully_qualified_name()} "
                "session.load_from FILE"
            )
        session = load_session(Path(path).expanduser())
        self._keeper.check(session)
        return f"Loaded {path}. {self._replace_map(session)}"

    def _replace_map(self, session: Session | None) -> str:
        """Raises, and changes nothing, if the present map cannot be saved."""
        outcome = "There was nothing to save"
        if not self._writer.obstacle():
            outcome = f"The previous map is saved to {self._writer.save()}"
        self._decide(Restart(_new_state(session), session))
        return outcome

    def _reload(self, map_from_odom: Pose | None) -> None:
        if not self._writer.obstacle():
            # If the disk is full, the parts have still been gathered, and go on in memory.
            self._node.guard("saving", self._writer.save)
        session = None
        if self._writer.parts:
            packed = pack(self._writer.parts)
            session = Session(Path("the kept map"), packed, unpack(packed))
            move_into_the_past(session.parts)
        notice = "odometry jumped back in time, to other data than before. The map is kept"
        self._decide(Restart(_new_state(session), session, map_from_odom, notice))

    def _decide(self, restart: Restart) -> None:
        self._writer.close()
        self._decided = restart

    def _keep_up(self) -> None:
        if due := self._due:
            self._node.next_start = replace(due, state=replace(due.state, paused=self.is_paused))
        self._due = self._decided
        revision = self._writer.revision
        self._announce(replace(self._state, revision=revision))
        if self._snapshots.get_subscription_count() and self._snapshot_revision != revision:
            self._snapshot_revision = revision
            self._writer.demand(self._send_snapshot)

    def _announce(self, state: GraphState) -> None:
        if state != self._state:
            self._state = self._node.graph_state = state
            self._states.publish(state.to_message())

    def _send_snapshot(self) -> None:
        writer, name = self._writer, self._node.get_name()
        snapshot = Handover(name, writer.revision, self._state.run, pack(writer.parts))
        self._snapshots.publish(snapshot.to_message())


def _new_state(session: Session | None) -> GraphState:
    return GraphState(uuid.uuid4().hex, origin_of(session))
