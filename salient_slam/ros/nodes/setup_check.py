"""The `setup_check` node: the sensors in, until they are judged; repairs and warnings out."""

from functools import partial

from std_msgs.msg import String

from salient_slam.core.records import Imu, Odometry, SensorRecord
from salient_slam.core.repairs import repairs_json
from salient_slam.io.cameras.rectification import is_raw_topic
from salient_slam.io.sensors.roles import Role
from salient_slam.perception.setup_check import SetupCheck
from salient_slam.ros import names
from salient_slam.ros.runtime.base import BaseNode
from salient_slam.ros.runtime.inputs import Input, latched
from salient_slam.ros.runtime.process import run
from salient_slam.ros.runtime.stage import StageNode

BACKLOG = 30
PERIOD_S = 0.5
_ROLES = {
    "laser": (Role.SCAN,),
    "ceiling": (Role.CEILING_IMAGE, Role.CEILING_INFO),
    "forward": (Role.FORWARD_IMAGE, Role.FORWARD_INFO),
}


class SetupCheckNode(StageNode):
    """It outlasts the restart that its repairs cause, and so always sees the records as sent."""

    follows_session = False

    def __init__(self) -> None:
        super().__init__("setup_check", ("setup_check", "calibration", "imu"), (), BACKLOG)
        calibration = self.settings.calibration
        sensors = self.settings.setup_check.sensors(self.settings.imu.enabled)
        self._check = SetupCheck(calibration.sensors(), calibration.known_wheels(), sensors)
        self._repairs = self.create_publisher(String, names.REPAIRS, latched())
        self._sent = self._check.repairs
        self._is_settled = False
        if self.robot_has and self.settings.setup_check.enabled:
            self._listen()
        self._listening = list(self.sensors.values())
        self.every(PERIOD_S, self._tick)

    def on_record(self, record: SensorRecord) -> None:
        queue = self.worker.defer if isinstance(record, Odometry | Imu) else self.worker.submit
        queue(partial(self._check.add, record, self.now()))

    def problems(self) -> dict[str, str]:
        """Faults of the topics are left to the nodes that need them."""
        warnings = enumerate(self._check.warnings, 1)
        return BaseNode.problems(self) | {f"set-up {n}": text for n, text in warnings}

    def figures(self) -> dict[str, float]:
        return super().figures() | {"settled": int(self._is_settled), "repairs": len(self._sent)}

    def _listen(self) -> None:
        roles = [role for name in sorted(self.robot_has) for role in _ROLES.get(name, ())]
        self.sensors |= {role: self._listen_to_sensor(role) for role in (Role.ODOMETRY, *roles)}
        if images := self.sensors.get(Role.FORWARD_IMAGE):
            self.assembler.cameras.rectified_forward = not is_raw_topic(images.topic)
        if self.robot_has & {"stereo", "depth"}:
            self.listen_to_range_camera()
        if self.settings.imu.enabled:
            self.listen_to_imu()

    def _tick(self) -> None:
        """Once all that was heard is judged, it listens only for sensors that are yet to start."""
        self.worker.submit_urgent(self._publish)
        if not (self._is_settled and self._listening):
            return
        wheels, imu = self.sensors[Role.ODOMETRY], self.sensors.get(Role.IMU)
        awaited = [one for one in self._listening if one is not imu and not _is_heard(one)]
        for one in [one for one in self._listening if one not in awaited]:
            if not (awaited and one is wheels):
                self._listening.remove(one)
                self.stop_listening(one)

    def _publish(self) -> None:
        self._is_settled = self._check.is_settled
        if self._check.repairs is not self._sent:
            self._sent = self._check.repairs
            self._repairs.publish(String(data=repairs_json(self._sent)))


def _is_heard(one: Input) -> bool:
    """For so long that the check has met its records."""
    return one.received > (2 * BACKLOG if one.continuous else 0)


def main() -> int:
    return run(SetupCheckNode, in_background=True)
