"""A node around one stage: sensor records in on the executor, the stage's work on a thread."""

import time
from collections.abc import Callable, Collection, Iterable
from functools import cached_property, partial
from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, Imu, LaserScan
from tf2_msgs.msg import TFMessage

from salient_slam.core.arrays import Transform
from salient_slam.core.errors import SettingsError
from salient_slam.core.geometry.frames import frame_name
from salient_slam.core.records import Mount, SensorRecord
from salient_slam.core.repairs import Repairer, repairs_from_json
from salient_slam.core.timing.stamps import StampGate, Verdict
from salient_slam.io.sensors.assembler import SensorAssembler
from salient_slam.io.sensors.messages import stamp_of
from salient_slam.io.sensors.roles import Role
from salient_slam.ros import names
from salient_slam.ros.components.range_camera import note_raw_topics, range_roles
from salient_slam.ros.launch import processes
from salient_slam.ros.runtime import compat
from salient_slam.ros.runtime.base import FAULT_SHOWN_S, BaseNode
from salient_slam.ros.runtime.inputs import Input, latched
from salient_slam.ros.runtime.lean_node import Gate
from salient_slam.ros.runtime.moving_links import TF_DEPTH, MovingLinks
from salient_slam.ros.runtime.polled_node import PolledNode
from salient_slam.ros.runtime.watchdog import STAND_IN_AFTER_S, Watchdog
from salient_slam.ros.runtime.worker import Worker
from salient_slam.ros.session import client
from salient_slam.ros.session.follower import SessionFollower

CONNECT_PERIOD_S = 0.2

SENSOR_TOPICS = {
    Role.ODOMETRY: (Odometry, names.ODOM, 100),
    Role.IMU: (Imu, names.IMU, 400),
    Role.SCAN: (LaserScan, names.SCAN, 50),
    Role.LEFT_IMAGE: (Image, names.LEFT_IMAGE, 5),
    Role.LEFT_INFO: (CameraInfo, names.LEFT_INFO, 5),
    Role.RIGHT_IMAGE: (Image, names.RIGHT_IMAGE, 5),
    Role.RIGHT_INFO: (CameraInfo, names.RIGHT_INFO, 5),
    Role.DEPTH_IMAGE: (Image, names.DEPTH_IMAGE, 5),
    Role.DEPTH_INFO: (CameraInfo, names.DEPTH_INFO, 5),
    Role.COLOUR_IMAGE: (Image, names.COLOUR_IMAGE, 5),
    Role.COLOUR_INFO: (CameraInfo, names.COLOUR_INFO, 5),
    Role.CEILING_IMAGE: (Image, names.CEILING_IMAGE, 5),
    Role.CEILING_INFO: (CameraInfo, names.CEILING_INFO, 5),
    Role.FORWARD_IMAGE: (Image, names.FORWARD_IMAGE, 5),
    Role.FORWARD_INFO: (CameraInfo, names.FORWARD_INFO, 5),
}
"""Message type, topic and queue depth."""


class StageNode(BaseNode):
    """Subscribes to TF and to `roles`, and hands each record that they make to `on_record`.

    Only jobs of `worker` may call the stage. At most `backlog` of them wait.
    """

    follows_session = True
    """Otherwise `ekf_slam` does not have it rebuilt, and it handles jumps in time itself."""
    pauses = True
    optional_sensors: tuple[Role, ...] = ()
    """Those of `roles` that the node does without, so it reports no problem on their topics."""

    def __init__(
        self, name: str, sections: Collection[str], roles: Collection[Role], backlog: int
    ) -> None:
        super().__init__(name, sections, own=(*client.PARAMETERS, names.IMAGE_TRANSPORT))
        self._image_transport = self._declare_image_transport()
        self.base_frame = frame_name(self.settings.frames.base)
        self.assembler = SensorAssembler(self.settings.frames, make_pairer=compat.pairer)
        self.repairer = Repairer(repairs_from_json(self.start.state.repairs if self.start else ""))
        self.worker = Worker(backlog, partial(self.guard, "processing"))
        self._watchdog = Watchdog(self)
        self._overloaded_until, self._dropped = 0.0, 0
        self._gates: list[StampGate] = []
        self._inputs: list[Input] = []
        self._watched: list[Input] = []
        self._imu_reader: PolledNode | None = None
        self.sensors = {role: self._listen_to_sensor(role) for role in roles}

        static = partial(self.guard, names.TF_STATIC, partial(self._assemble, Role.TF_STATIC))
        self.create_subscription(TFMessage, names.TF_STATIC, static, latched(TF_DEPTH))
        moving = partial(self.guard, names.TF, partial(self._assemble, Role.TF))
        self._tf = MovingLinks(self, self.assembler, moving).input
        self.every(CONNECT_PERIOD_S, self._connect)
        if self.follows_session:
            SessionFollower(self)

    def on_record(self, record: Any) -> None:
        """Called on the executor; it should do no more than submit a job."""
        raise NotImplementedError

    def listen(
        self,
        message_type: Any,
        topic: str,
        callback: Callable[[Any], None],
        depth: int,
        continuous: bool = False,
        optional: bool = False,
        gate: Gate | None = None,
    ) -> Input:
        """Subscribe. Unless the topic is optional, the watchdog reports when it is silent."""
        if message_type in (Image, LaserScan, Odometry) and self.follows_session:
            self._gates.append(StampGate())
            callback = partial(self._admit, self._gates[-1], callback)
        guarded = partial(self.guard, self.resolve_topic_name(topic), callback)
        is_image = message_type is Image
        suffixes = names.image_suffixes(topic, self._image_transport) if is_image else None
        self._inputs.append(
            Input(self, message_type, topic, guarded, depth, continuous, gate, suffixes=suffixes)
        )
        if not optional:
            self._watched.append(self._inputs[-1])
        return self._inputs[-1]

    @cached_property
    def robot_has(self) -> set[str]:
        """The `sensors` parameter, which only the nodes that ask for it declare."""
        return processes.sensor_names(client.launch_parameter(self, "sensors"))

    def listen_to_range_camera(self) -> None:
        """Its frames go to `on_record`."""
        self.sensors |= {role: self._listen_to_sensor(role) for role in range_roles(self.robot_has)}
        note_raw_topics(self.assembler, self.sensors)

    def listen_to_imu(self) -> None:
        """Its faults are reported only once it has been heard."""
        self.assembler.imu.tf_patience_s = STAND_IN_AFTER_S + 1.0
        self._imu_reader = PolledNode(self, "imu")
        message_type, topic, depth = SENSOR_TOPICS[Role.IMU]
        receive = partial(self.guard, topic, partial(self._assemble, Role.IMU))
        imu = Input(self, message_type, topic, receive, depth, True, reader=self._imu_reader)
        self.sensors[Role.IMU] = imu
        self._inputs.append(imu)
        self._watched.append(imu)

    def poll_imu(self) -> None:
        """Hand the readings that have come to `on_record`. Call it on the executor."""
        if self._imu_reader and (imu := self.sensors[Role.IMU]).is_published:
            self._imu_reader.poll(lambda: imu.received, limit=SENSOR_TOPICS[Role.IMU][2])

    def repaired(self, records: Iterable[SensorRecord]) -> Iterable[SensorRecord]:
        """Records that have just arrived, with the repairs of this run."""
        if not self.repairer.repairs:
            return records
        return filter(None, (self.repairer.apply(one, self.now()) for one in records))

    def base_from_frame(self, frame: str, stamp: float) -> Transform:
        """From TF, with the repairs of this run."""
        tree = self.assembler.tree
        described = Mount(
            frame, tree.lookup(self.base_frame, frame, stamp), None, tree.is_assumed(frame)
        )
        return self.repairer.mount(described).base_from_sensor

    def stop_listening(self, unneeded: Input) -> None:
        """Call it on the executor."""
        self._inputs.remove(unneeded)
        self._watched.remove(unneeded)
        unneeded.close()
        if unneeded is self.sensors.get(Role.IMU) and self._imu_reader:
            self._imu_reader.destroy_node()
            self._imu_reader = None

    def problems(self) -> dict[str, str]:
        problems = super().problems()
        now = time.monotonic()
        imu = self.sensors.get(Role.IMU)
        watched = [one for one in self._watched if one is not imu or one.received]
        problems |= self._watchdog.problems(self.assembler, self.sensors, watched)
        for role in self.optional_sensors:
            problems.pop(self.sensors[role].topic, None)
        if self.worker.dropped > self._dropped:
            self._overloaded_until, self._dropped = now + FAULT_SHOWN_S, self.worker.dropped
        if now < self._overloaded_until:
            problems["load"] = (
                "data comes faster than it can be processed, so the oldest is dropped. "
                "Lower the sensor's rate or size, or the replay speed"
            )
        return problems

    def figures(self) -> dict[str, float]:
        return {
            **{f"received {one.topic}": one.received for one in self._inputs},
            **{f"dropped {sensor}": count for sensor, count in self.assembler.dropped.items()},
            "dropped under load": self.worker.dropped,
            "stamp_leaps": sum(gate.leaps for gate in self._gates),
            **super().figures(),
        }

    def between_jobs(self, action: Callable[[], None]) -> None:
        self.worker.submit_urgent(action)

    def destroy_node(self) -> None:
        self.worker.stop()
        if self._imu_reader:
            self._imu_reader.destroy_node()
        super().destroy_node()

    def _declare_image_transport(self) -> str:
        name, choices = names.IMAGE_TRANSPORT, names.IMAGE_TRANSPORTS
        value = self.get_parameter(name).value if self.has_parameter(name) else choices[0]
        if value not in choices:
            raise SettingsError(f"{name} takes {', '.join(choices)}, not {value!r}")
        self.declare_fixed(name, value, processes.ARGUMENTS[name].description)
        return str(value)

    def _listen_to_sensor(self, role: Role) -> Input:
        message_type, topic, depth = SENSOR_TOPICS[role]
        continuous = message_type is not CameraInfo  # One CameraInfo is enough.
        return self.listen(message_type, topic, partial(self._assemble, role), depth, continuous)

    def _admit(self, gate: StampGate, receive: Callable[[Any], None], message: Any) -> None:
        """Drop messages whose stamps went back: maps index the trajectory by stamp, so none may
        repeat.
        """
        verdict = gate.judge(stamp_of(message))
        if verdict is Verdict.BEHIND:
            self._note_fault(
                "time",
                "a sensor's stamps jumped back in time. It is ignored until they pass "
                f"{gate.newest:.1f}, or the odometry shows that this is other data",
            )
        is_paused = self.pauses and self.session_state is not None and self.session_state.paused
        if verdict is Verdict.ONWARD and (isinstance(message, Odometry) or not is_paused):
            receive(message)

    def _assemble(self, role: Role, message: Any) -> None:
        for record in self.repaired(self.assembler.add(role, message)):
            self.on_record(record)

    def _connect(self) -> None:
        for one in (self._tf, *self._inputs):
            one.connect()
        self.poll_imu()
        self._watchdog.arrange_stand_ins(self.assembler, self.sensors)


class PersistentNode(StageNode):
    """A node whose stages are saved with the map. It builds them with `session_client.register`."""

    shutdown_order = 2

    def __init__(
        self, name: str, sections: Collection[str], roles: Collection[Role], backlog: int
    ) -> None:
        super().__init__(name, sections, roles, backlog)
        self.session_client = client.SessionClient(self, self.worker)

    def on_shutdown(self, spin: Callable[[], None]) -> None:
        self.worker.stop()
        if not self.next_start:
            self.guard("saving", self.session_client.send_final_parts)
