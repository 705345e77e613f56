"""cv_bridge, message_filters and tf_transformations where they import, and our own otherwise.

None of them has a wheel, and the packaged ones may not load under a newer NumPy or OpenCV.
"""

import array
import importlib
import io
from contextlib import redirect_stderr
from typing import Any, Literal

import numpy as np
from sensor_msgs import msg as sensor
from std_msgs.msg import Header

from salient_slam.core.arrays import Array, Image, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.timing.pairing import Pairer


def _optional(name: str) -> Any:
    try:
        with redirect_stderr(io.StringIO()):  # NumPy 2 prints a traceback before it raises.
            return importlib.import_module(name)
    except Exception:  # A module built for another NumPy fails in many ways.
        return None


cv_bridge = _optional("cv_bridge")
message_filters = _optional("message_filters")
tf_transformations = _optional("tf_transformations")


def quaternion(transform: Transform) -> Array:
    """The rotation of a transform as (x, y, z, w), with w not negative."""
    convert = tf_transformations.quaternion_from_matrix if tf_transformations else se3.quaternion
    xyzw = np.asarray(convert(transform))
    return -xyzw if xyzw[3] < 0 else xyzw


def image_message(header: Header, pixels: Image) -> sensor.Image:
    if cv_bridge:
        message = cv_bridge.CvBridge().cv2_to_imgmsg(pixels)
    else:
        height, width = pixels.shape[:2]
        data = array.array("B", pixels.tobytes())
        message = sensor.Image(height=height, width=width, step=len(data) // height, data=data)
    message.header = header
    message.encoding = "mono8" if pixels.ndim == 2 else "bgr8"
    return message


def pairer(tolerance_s: float, capacity: int) -> Pairer[Any]:
    """Pairs two streams of stamped messages."""
    return (_SynchronizerPairer if message_filters else Pairer)(tolerance_s, capacity)


class _SynchronizerPairer(Pairer[Any]):
    """ApproximateTimeSynchronizer, with counts that explain why images do not pair."""

    def __init__(self, tolerance_s: float, capacity: int) -> None:
        super().__init__(tolerance_s, capacity)
        self._sides = [message_filters.SimpleFilter(), message_filters.SimpleFilter()]
        self._pairs: list[tuple[Any, Any]] = []
        self._sync = message_filters.ApproximateTimeSynchronizer(self._sides, capacity, tolerance_s)
        self._sync.registerCallback(lambda *pair: self._pairs.append(pair))

    def waiting(self, side: Literal[0, 1]) -> int:
        return len(self._sync.queues[side])

    def add(self, side: Literal[0, 1], stamp: float, item: Any) -> tuple[Any, Any] | None:
        own, other = self._sync.queues[side], self._sync.queues[1 - side]  # By nanoseconds.
        offered = len(own) + len(other) + 1
        skews = [abs(stamp - nanoseconds / 1e9) for nanoseconds in other]
        self._sides[side].signalMessage(item)
        pair = self._pairs.pop() if self._pairs else None
        if pair:
            # Each stream comes in order, so whatever is older has missed its partner.
            own.clear()
            for passed in [nanoseconds for nanoseconds in other if nanoseconds / 1e9 < stamp]:
                del other[passed]
            self.nearest_miss_s = None
        elif skews:
            self.nearest_miss_s = min(*skews, self.nearest_miss_s or np.inf)
        self.dropped += offered - len(own) - len(other) - (2 if pair else 0)
        return pair
