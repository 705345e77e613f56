"""The landmarks in the graph, and the factors that tie them to its keyframes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Array, Pose
from salient_slam.core.calibration import NON_PLANAR, TIME_OFFSET, YAW, SensorCalibration, X, Y
from salient_slam.core.geometry import se2
from salient_slam.core.records import Mount
from salient_slam.estimation.filter.ekf import Ekf, Outcome
from salient_slam.estimation.graph import factors, sightings
from salient_slam.estimation.graph.calibration import CalibrationVariables
from salient_slam.estimation.graph.factor_graph import FactorGraph
from salient_slam.estimation.graph.factors import MOUNT, SIGHTING
from salient_slam.estimation.graph.variables import (
    LANDMARK_FRAME,
    NONE,
    OBSERVER,
    POINT,
    VECTOR,
    Prior,
    variable,
)
from salient_slam.estimation.landmarks.kinds import FRAME_MODELS
from salient_slam.estimation.landmarks.landmark import Landmark

# How well the filter knows the way from a keyframe to a frame: at least, and for each m or rad.
OBSERVER_SIGMAS, OBSERVER_SIGMAS_PER_M = np.array([2e-3, 2e-3, 1e-3]), np.array([0.02, 0.01, 0.01])
INVERSE_HEIGHT_SIGMA = 0.15
# A sighting is re-expressed when a new camera calibration moves it by this many sigmas.
NOTICEABLE_SIGMAS = 0.3


@dataclass(frozen=True, eq=False)
class Frame:
    keyframe: int
    outcome: Outcome
    mount: Mount
    errors: Array
    """The sensor's calibration, as this frame left it."""
    loop: tuple[int, float]


class LandmarkFactors:
    def __init__(self, graph: FactorGraph, ekf: Ekf, calibration: CalibrationVariables) -> None:
        self._graph, self._ekf, self._calibration = graph, ekf, calibration
        self.keys: dict[int, int] = {}
        """The variable of each landmark that has one, by its id."""
        self._height_keys: dict[int, int] = {}
        self.loop: tuple[int, float] = NONE, -math.inf
        """The set of closures on which it depends that landmarks older than the stamp are seen."""

    def add_landmark(self, landmark: Landmark, frame: Pose, stamp: float) -> None:
        kind = POINT if landmark.feature.name in sightings.POINTS else LANDMARK_FRAME
        self.keys[landmark.id] = self._graph.add_variables(variable(kind, frame, stamp))

    def add_frame(self, frame: Frame, keyframe_pose: Pose, base: Pose) -> None:
        """Both poses are the filter's."""
        calibration = self._ekf.sensors.of(frame.mount)
        observer = se2.compose(base, self._ekf.base_from_observer(frame.outcome))
        sensor = se2.compose(observer, np.append(calibration.described.base_from_sensor[:2, 3], 0))
        steps = se2.between(keyframe_pose, base), se2.between(keyframe_pose, sensor)
        key = self._add_observer(frame, calibration, *steps)
        self._add_sightings(frame, key, np.append(observer, frame.outcome.extrinsics_error), sensor)

    def recalibrate(self) -> None:
        """Re-express sightings with the cameras' latest tilt and intrinsics."""
        rows, values = self._graph.factors, self._graph.variables["value"][:, NON_PLANAR]
        seen = np.flatnonzero(rows["camera"] != NONE)
        errors = values[rows["camera"][seen]]
        changes = errors - rows["assumed"][seen, NON_PLANAR]
        shifts = np.einsum("nij,nj->ni", rows["jacobian"][seen, :, NON_PLANAR], changes)
        squares = np.einsum("ni,nij,nj->n", shifts, rows["information"][seen], shifts)
        is_stale = squares > NOTICEABLE_SIGMAS**2
        stale = seen[is_stale]
        rows["step"][stale] = se2.compose(rows["step"][stale], shifts[is_stale])
        rows["assumed"][stale, NON_PLANAR] = errors[is_stale]
        self._graph.touch(stale)

    def merge(self, duplicate: Landmark, original: Landmark, offset: Pose) -> None:
        """Hand over the sightings. `offset` is the original's frame, seen from the duplicate's."""
        old, new, rows = self.keys.pop(duplicate.id), self.keys[original.id], self._graph.factors
        chosen = np.flatnonzero((rows["second"] == old) & (rows["kind"] == SIGHTING))
        rows[chosen] = factors.rebased(rows[chosen], np.zeros(3), offset)
        rows["second"][chosen], rows["loop"][chosen] = new, self.loop[0]
        if len(scaled := chosen[rows["third"][chosen] != NONE]):
            rows["third"][scaled] = self._height_key(original)
        self._graph.touch(chosen)

    def keep_only(self, landmarks: Sequence[Landmark]) -> None:
        self.keys = {lm.id: self.keys[lm.id] for lm in landmarks if lm.id in self.keys}

    def give_height(self, landmark: Landmark) -> None:
        """From the graph to the landmark."""
        if self._graph.has_prior(key := self._height_keys.get(landmark.id, NONE)):
            sightings.set_inverse_height(landmark, self._graph.variables["value"][key, 0])

    def take_height(self, landmark: Landmark) -> None:
        if self._graph.has_prior(key := self._height_keys.get(landmark.id, NONE)):
            self._graph.variables["value"][key, 0] = sightings.inverse_height(landmark)

    def _add_observer(
        self, frame: Frame, calibration: SensorCalibration, base: Pose, sensor: Pose
    ) -> int:
        """Both poses are seen from the keyframe."""
        graph, stamp = self._graph, frame.outcome.stamp
        value = se2.compose(graph.poses[frame.keyframe], sensor)
        key = graph.add_variables(variable(OBSERVER, value, stamp, frame.keyframe))
        by_base, by_mount = se2.compose_jacobians(base, se2.between(base, sensor))
        velocity = by_base @ by_mount @ frame.outcome.clone.velocity
        jitter = velocity * self._ekf.sensors.settings.stamp_jitter_s
        sigmas = OBSERVER_SIGMAS + OBSERVER_SIGMAS_PER_M * np.linalg.norm(base)
        covariance = np.diag(sigmas**2) + np.outer(jitter, jitter)
        jacobian = np.zeros((3, len(calibration.errors)))
        jacobian[:, [X, Y, YAW]], jacobian[:, TIME_OFFSET] = by_mount, -velocity
        row = factors.between_factor(MOUNT, frame.keyframe, key, sensor, covariance)
        errors = self._calibration.key(calibration.frame, stamp)
        graph.add_factors(factors.calibrated(row, errors, calibration.errors, jacobian))
        return key

    def _add_sightings(self, frame: Frame, key: int, observer: Array, sensor: Pose) -> None:
        graph, (loop, loop_before) = self._graph, frame.loop
        camera_errors = list(FRAME_MODELS[frame.outcome.kind].camera_errors)
        for match in frame.outcome.matches:
            landmark, name = match.landmark, match.landmark.feature.name
            step, information, by_errors = sightings.measure(
                landmark, match.sighting, observer, sensor
            )
            if landmark.id not in self.keys:
                self.add_landmark(
                    landmark, se2.compose(graph.poses[key], step), frame.outcome.stamp
                )
            row = factors.factor(SIGHTING, key, self.keys[landmark.id], step, information)
            if camera_errors:
                row["camera"] = self._calibration.key(frame.mount.frame, frame.outcome.stamp)
                row["assumed"], row["jacobian"][0][:, camera_errors] = frame.errors, by_errors
            if name in sightings.ON_CEILING:
                row["third"] = self._height_key(landmark)
                row["assumed"][0, 0] = sightings.inverse_height(landmark)
            elif name != "corner":
                self._calibration.sees_scale = True
            if graph.stamp(self.keys[landmark.id]) < loop_before:
                row["loop"] = loop
            graph.add_factors(row)

    def _height_key(self, landmark: Landmark) -> int:
        key = self._height_keys.get(landmark.id, NONE)
        if not self._graph.has_prior(key):
            value = np.array([sightings.inverse_height(landmark)])
            key = self._graph.add_variables(variable(VECTOR, value))
            self._height_keys[landmark.id] = key
            self._graph.set_prior(key, Prior(value, np.array([[INVERSE_HEIGHT_SIGMA**2]])))
        return key
