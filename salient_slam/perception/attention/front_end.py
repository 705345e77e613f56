"""The forward camera's front end for loop closure: place retrieval and attention."""

from dataclasses import dataclass

import numpy as np

from salient_slam.core.geometry.camera import Camera
from salient_slam.core.records import ForwardFrame, PlaceMatch, StereoFrame
from salient_slam.perception.attention import (
    AttentionLoopCloser,
    AttentionOutput,
    AttentionSettings,
)
from salient_slam.perception.retrieval import PlaceRetrieval

EXPECTATION_PERIOD_S = 0.25
"""How often attention is told which corners the filter expects. They stand still in `odom`."""


@dataclass(frozen=True, eq=False)
class ForwardOutput:
    match: PlaceMatch | None = None
    attended: AttentionOutput | None = None


class ForwardFrontEnd:
    """Runs both stages on the forward camera or, until that sends a frame, a pair's left one."""

    def __init__(self, settings: AttentionSettings, retrieval: PlaceRetrieval) -> None:
        self.attention = AttentionLoopCloser(settings)
        self._retrieval = retrieval
        self._with_stereo = settings.with_stereo
        self._has_own_camera = False

    @property
    def attends(self) -> bool:
        """Stereo has landmarks of its own, so beside it attention runs only on request."""
        return self._has_own_camera or self._with_stereo

    def process(self, frame: ForwardFrame, of_pair: bool = False) -> ForwardOutput:
        """`of_pair` marks the left image of a stereo pair."""
        if of_pair and self._has_own_camera:
            return ForwardOutput()
        self._has_own_camera = not of_pair
        match = self._retrieval.process(frame.stamp, frame.image)
        return ForwardOutput(match, self.attention.process(frame) if self.attends else None)


def left_view(frame: StereoFrame) -> ForwardFrame:
    """The two frames share the image, so it is decoded once."""
    rig, matrix = frame.rig, frame.rig.matrix
    projection = np.column_stack([matrix, np.zeros(3)])
    camera = Camera(rig.width, rig.height, matrix, np.zeros(5), "plumb_bob", np.eye(3), projection)
    return ForwardFrame(frame.stamp, frame.mount, camera, frame.left)
