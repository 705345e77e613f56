"""What `ekf_slam` tells of its estimator: the calibration, doubts, figures and displays."""

from std_msgs.msg import Header

from salient_slam.core.calibration_findings import notes_on_unmatched
from salient_slam.core.verdict import doubts_about_path
from salient_slam.estimation.estimator import Estimator
from salient_slam.perception.setup_check import advice
from salient_slam.ros.components.calibration_topic import CalibrationPublisher, calibration_figures
from salient_slam.ros.markers.displays import Displays
from salient_slam.ros.runtime.stage import StageNode


class EstimatorReport:
    """Only jobs of the node's worker may call `audit` and `publish`."""

    def __init__(self, node: StageNode, estimator: Estimator) -> None:
        self._logger, self._estimator = node.get_logger(), estimator
        self._known = node.settings.calibration.sensors()
        self._calibration = CalibrationPublisher(node)
        self._displays = Displays(node)
        self._notes_logged = 0
        # The worker replaces these whole, so the executor reads them without waiting for it.
        self.figures: dict[str, float] = {}
        self._doubts: list[str] = []
        self._findings: dict[str, str] = {}

    def problems(self) -> dict[str, str]:
        problems = {what: text for what, text in self._findings.items() if text}
        if doubts := self._doubts:
            problems["map"] = " ".join(["doubtful.", *doubts])
        return problems

    def audit(self) -> None:
        self._doubts = doubts_about_path(self._estimator.audit())

    def publish(self, header: Header) -> None:
        """Also while not localised: the user needs to see the map to point into it."""
        estimator = self._estimator
        for note in estimator.notes[self._notes_logged :]:
            self._logger.warning(note)
            self._notes_logged += 1
        landmarks, sensors = estimator.landmarks(), estimator.sensors()
        self._calibration.publish(sensors)
        calibrated = {one.frame for one in self._known}
        assumed = (
            one for one in sensors if one.described.is_assumed and one.frame not in calibrated
        )
        self._findings = {
            "assumed mounts": " ".join(advice.on_estimated_mounts(assumed)),
            "calibration": " ".join(notes_on_unmatched(self._known, sensors)),
        }
        self.figures = {
            "landmarks": len(landmarks),
            "doubts": len(self._doubts),
            **estimator.counts,
            **estimator.calibration(),
            **calibration_figures(sensors),
        }
        self._displays.show(estimator, landmarks, header)

    def close(self) -> None:
        self._displays.close()
