"""Reset, load, pause and resume. `ekf_slam` offers these services, and the other nodes follow."""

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
from salient_slam.ros import names
from salient_slam.ros.lifecycle.interface import Lifecycle
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.session.client import PartsMessage, SessionClient
from salient_slam.ros.session.map_writer import MapWriter, expanded
from salient_slam.ros.session.state import Restart, SessionState, origin_of

PERIOD_S = 0.25
"""Also the time that a service's response gets to leave before the node is rebuilt."""


class SessionServices:
    """Whatever reads or replaces the map runs on the writer's thread, so no two overlap."""

    def __init__(
        self, node: BaseNode, session_client: SessionClient, writer: MapWriter, lifecycle: Lifecycle
    ) -> None:
        self._node, self._session_client, self._writer = node, session_client, writer
        self._lifecycle = lifecycle
        state = node.session_state or _new_state(session_client.session)
        self._state = node.session_state = replace(state, paused=self._ignores_sensors())
        self._repairs = self._state.repairs
        self._decided: Restart | None = None
        self._due: Restart | None = None
        self._snapshot_revision = -1

        self._states = node.create_publisher(String, names.STATE, latched())
        self._states.publish(self._state.to_message())
        self._snapshots = node.create_publisher(UInt8MultiArray, names.MAP_SNAPSHOT, latched())
        node.create_service(Trigger, names.PAUSE, partial(self._on_pause, True))
        node.create_service(Trigger, names.RESUME, partial(self._on_pause, False))
        writer.offer(names.RESET, self._reset)
        writer.offer(names.LOAD_MAP, self._load_from_setting)
        writer.offer_request(names.LOAD_MAP_FROM, self._load, file=str)
        node.every(PERIOD_S, self._tick)

    @property
    def is_paused(self) -> bool:
        """By the service, whatever the lifecycle's state."""
        return bool(self._node.kept.get("paused"))

    def start_on_new_clock(self, map_from_odom: Pose | None) -> None:
        """After a jump in time, restart in the current map as if it had been saved and loaded."""
        notice = "odometry jumped back in time, to other data than before. The map is kept"
        self._writer.submit_urgent(partial(self._reload, map_from_odom, notice))

    def start_with_repairs(self, repairs: str, keeps_map: bool) -> None:
        """Restart unless they are in force. Without `keeps_map`, this run's work is dropped."""
        if repairs == self._repairs:
            return
        self._repairs, session = repairs, self._session_client.session
        notice = "setup_check has changed its repairs, so the run started again"
        if keeps_map:
            self._writer.submit_urgent(partial(self._reload, None, f"{notice}. The map is kept"))
        else:
            restart = Restart(_new_state(session), session, notice=notice)
            self._writer.submit_urgent(partial(self._decide, restart))

    def _ignores_sensors(self) -> bool:
        return self.is_paused or not self._lifecycle.is_active

    def _on_pause(
        self, paused: bool, _: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        self._node.kept["paused"] = paused
        self._announce(replace(self._state, paused=self._ignores_sensors()))
        response.success = True
        response.message = "Cameras and laser are " + (
            "ignored" if self._state.paused else "in use"
        )
        return response

    def _reset(self) -> str:
        if self._session_client.localize:
            raise InputError("localize:=true never changes the map. Omit it to begin a new one")
        return f"A new map begins. {self._replace_map(None)}"

    def _load_from_setting(self) -> str:
        if not (path := self._node.get_parameter("session.load_from").value):
            raise InputError(
                f"name the file first: ros2 param set {self._node.get_fully_qualified_name()} "
                "session.load_from FILE"
            )
        return self._load(path)

    def _load(self, file: str) -> str:
        session = load_session(expanded(file))
        self._session_client.check(session)
        return f"Loaded {file}. {self._replace_map(session)}"

    def _replace_map(self, session: Session | None) -> str:
        """Raises, and changes nothing, if the present map cannot be saved."""
        outcome = "There was nothing to save"
        if not self._writer.why_cannot_save():
            outcome = f"The previous map is saved to {self._writer.save()}"
        self._decide(Restart(_new_state(session), session))
        return outcome

    def _reload(self, map_from_odom: Pose | None, notice: str) -> None:
        if not self._writer.why_cannot_save():
            # If the disk is full, the parts have still been gathered, and go on in memory.
            self._node.guard("saving", self._writer.save)
        session = None
        if self._writer.parts:
            packed = pack(self._writer.parts)
            session = Session(Path("the kept map"), packed, unpack(packed))
            move_into_the_past(session.parts)
        self._decide(Restart(_new_state(session), session, map_from_odom, notice))

    def _decide(self, restart: Restart) -> None:
        self._writer.close()
        self._decided = restart

    def _tick(self) -> None:
        if due := self._due:
            state = replace(due.state, paused=self._ignores_sensors(), repairs=self._repairs)
            self._node.next_start = replace(due, state=state)
        self._due = self._decided
        revision = self._writer.revision
        self._announce(replace(self._state, revision=revision, paused=self._ignores_sensors()))
        if self._snapshots.get_subscription_count() and self._snapshot_revision != revision:
            self._snapshot_revision = revision
            self._writer.submit_urgent(self._send_snapshot)

    def _announce(self, state: SessionState) -> None:
        if state != self._state:
            self._state = self._node.session_state = state
            self._states.publish(state.to_message())

    def _send_snapshot(self) -> None:
        writer, name = self._writer, self._node.get_name()
        snapshot = PartsMessage(name, writer.revision, self._state.run, pack(writer.parts))
        self._snapshots.publish(snapshot.to_message())


def _new_state(session: Session | None) -> SessionState:
    return SessionState(uuid.uuid4().hex, origin_of(session))
