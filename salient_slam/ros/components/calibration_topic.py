"""The sensors' calibration on its way from `ekf_slam` to the mapping nodes."""

from collections.abc import Callable, Sequence

from sensor_msgs.msg import PointCloud2

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.calibration_findings import estimated
from salient_slam.mapping.corrections import Corrections
from salient_slam.ros import names
from salient_slam.ros.conversions import wire
from salient_slam.ros.runtime.inputs import latched
from salient_slam.ros.runtime.stage import StageNode


class CalibrationPublisher:
    def __init__(self, node: StageNode) -> None:
        self._node = node
        self._publisher = node.create_publisher(PointCloud2, names.CALIBRATION, latched())
        self._sent = b""

    def publish(self, sensors: Sequence[SensorCalibration]) -> None:
        """Only if it has changed."""
        cloud = wire.cloud_from_calibration(sensors, self._node.now(), self._node.base_frame)
        if bytes(cloud.data) != self._sent:
            self._sent = bytes(cloud.data)
            self._publisher.publish(cloud)


def calibration_figures(sensors: Sequence[SensorCalibration]) -> dict[str, float]:
    """For /diagnostics."""
    figures = {}
    for sensor in sensors:
        for name, (error, sigma) in estimated(sensor).items():
            figures[f"{sensor.frame} {name}"] = round(error, 6)
            figures[f"{sensor.frame} {name} sigma"] = round(sigma, 6)
    return figures


class CalibrationListener:
    """Calls `receive` on the executor: at once, and then whenever a map would show a change."""

    def __init__(self, node: StageNode, receive: Callable[[Corrections], None]) -> None:
        self._receive = receive
        self._known = node.settings.calibration.sensors()
        self._corrections = Corrections(known=self._known)
        node.listen(PointCloud2, names.CALIBRATION, self._on_calibration, 1, optional=True)
        receive(self._corrections)

    def _on_calibration(self, cloud: PointCloud2) -> None:
        newest = Corrections(wire.calibration_from_cloud(cloud), self._known)
        if newest.differs_from(self._corrections):
            self._corrections = newest
            self._receive(newest)
