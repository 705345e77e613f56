"""Which topics of a bag are stamped by the odometry's clock.

A sensor whose messages come 2 s late and one whose clock is 2 s behind have stamps of the same age.
Only the readings tell them apart: they change fastest when the robot moves fastest.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import cv2
import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import Link, frame_name
from salient_slam.core.records import Mount
from salient_slam.io.bag.file import BagFile, Message
from salient_slam.io.bag.late_messages import HORIZON_S
from salient_slam.io.bag.survey.sources import Survey
from salient_slam.io.cameras.depth_images import decode_depth
from salient_slam.io.cameras.images import decode
from salient_slam.io.diagnostics.stream_checks import CLOCK_TOLERANCE_S
from salient_slam.io.sensors import messages
from salient_slam.io.sensors.lidar import scan_from_cloud
from salient_slam.io.sensors.roles import Role

LAG_WINDOW_S = 5.0
# The readings are compared with the wheels at this period, over the liveliest stretch of this
# length that begins early enough.
PERIOD_S, STRETCH_S, SEARCHED_S = 0.2, 40.0, 600.0
MIN_SAMPLES = 15
MIN_CORRELATION, DECISIVE_MARGIN = 0.3, 0.05
TYPICAL_RANGE_M = 3.0
THUMBNAIL = (32, 24)


class BagClocks:
    def __init__(self, bag: BagFile, survey: Survey) -> None:
        self._bag, self._odom = bag, frame_name(survey.frames.odom)
        self._has_wheels = survey.works("odometry")
        sources = [source for source in survey.sources.values() if not source.fault]
        self.reference = sources[0].readings[0] if sources else ""
        """The topic whose clock counts: the odometry's, if there is one."""
        self.leads_s: dict[str, float] = {}
        """The topics on that clock, and how far ahead of it their stamps usually come."""
        for source in sources:
            is_lasers = Role.SCAN in source.roles.values()
            for device in [[t] for t in source.readings] if is_lasers else [source.readings]:
                if (lead_s := self._lead_s(device[0], source.roles[device[0]])) is not None:
                    self.leads_s |= dict.fromkeys(device, lead_s)

    def stamp_of(self, content: Any) -> float | None:
        """For TF, that of the odometry if it holds any."""
        if hasattr(content, "transforms"):
            return link.stamp if (link := self._odometry_in(content)) else None
        return messages.stamp_of(content)

    def _odometry_in(self, content: Any) -> Link | None:
        if not hasattr(content, "transforms"):
            return messages.link_from_odometry(content)
        return next((k for k in messages.links_from_tf(content) if k.parent == self._odom), None)

    def _lead_s(self, topic: str, role: Role) -> float | None:
        """None if it has a clock of its own."""
        firsts = filter(None, map(self._bag.first, (topic, self.reference)))
        start_s = max((first.time_s for first in firsts), default=0.0)
        own, reference = self._stamps(topic, start_s), self._stamps(self.reference, start_s)
        if not (len(own) and len(reference)) or (len(own) > 1 and not np.ptp(own[:, 1])):
            return None
        lag_s = float(np.median(own @ (1, -1)) - np.median(reference @ (1, -1)))
        if abs(lag_s) <= CLOCK_TOLERANCE_S:
            return max(-lag_s, 0.0)
        if abs(lag_s) >= HORIZON_S:
            return None
        by_stamp, by_arrival = self._correlations(topic, role, lag_s)
        if max(by_stamp, by_arrival) > MIN_CORRELATION and (
            abs(by_stamp - by_arrival) > DECISIVE_MARGIN
        ):
            return 0.0 if by_stamp > by_arrival else None
        # The motion does not tell. Drivers that started together have like first stamps.
        first, other = (self._stamps(one, 0.0, 1)[0, 1] for one in (topic, self.reference))
        return 0.0 if abs(first - other) <= CLOCK_TOLERANCE_S else None

    def _stamped(self, topic: str, start_s: float) -> Iterator[tuple[Message, float]]:
        with suppress(InputError):  # Reading meets the same damage, and reports it.
            for message in self._bag.messages([topic], start_s):
                if (stamp := self.stamp_of(message.content)) is not None:
                    yield message, stamp

    def _stamps(self, topic: str, start_s: float, most: int = 200) -> Array:
        """Rows of the time of recording and the stamp, for a few seconds."""
        rows = []
        for message, stamp in self._stamped(topic, start_s):
            rows.append((message.time_s, stamp))
            if len(rows) == most or message.time_s > start_s + LAG_WINDOW_S:
                break
        return np.reshape(rows, (-1, 2))

    def _correlations(self, topic: str, role: Role, lag_s: float) -> tuple[float, float]:
        """Of the readings' change with the wheels' motion: as stamped, and as they arrived."""
        times_s, stamps, travel = self._travel().T
        if len(stamps) < MIN_SAMPLES:
            return 0.0, 0.0
        start_s = _liveliest_start(times_s, travel)
        spans = np.reshape(list(self._changes(topic, role, start_s)), (-1, 3))
        within = (spans[:, 0] + min(lag_s, 0) > stamps[0]) & np.isfinite(spans[:, 2])
        spans = spans[within & (spans[:, 1] + max(lag_s, 0) < stamps[-1])]
        if len(spans) < MIN_SAMPLES:
            return 0.0, 0.0
        moved = [np.interp(spans[:, :2] + shift, stamps, travel) @ (-1, 1) for shift in (0, lag_s)]
        return _correlation(spans[:, 2], moved[0]), _correlation(spans[:, 2], moved[1])

    def _travel(self) -> Array:
        """Rows of the time of recording, the stamp, and how far the view has shifted so far."""
        rows: list[tuple[float, ...]] = []
        for message, stamp in self._stamped(self.reference, 0.0) if self._has_wheels else ():
            if message.time_s > SEARCHED_S:
                break
            if (link := self._odometry_in(message.content)) and (not rows or stamp > rows[-1][1]):
                with suppress(InputError):
                    rows.append((message.time_s, stamp, *se3.to_planar(link.parent_from_child())))
        times_s, stamps, x, y, heading = np.reshape(rows, (-1, 5)).T
        steps = np.hypot(np.diff(x), np.diff(y)) + TYPICAL_RANGE_M * abs(
            np.diff(np.unwrap(heading))
        )
        return np.column_stack([times_s[1:], stamps[1:], np.cumsum(steps)])

    def _changes(self, topic: str, role: Role, start_s: float) -> Iterator[tuple[float, ...]]:
        """Pairs of stamps, and how much the readings changed between them."""
        for (start, before), (end, after) in pairwise(self._readings(topic, role, start_s)):
            if role is Role.IMU:
                yield start, end, float(np.linalg.norm(before + after))
            elif before.shape == after.shape:
                differences = abs(after - before)
                differences = differences[np.isfinite(differences)]
                yield start, end, np.log1p(10 * differences).mean() if len(differences) else np.nan

    def _readings(self, topic: str, role: Role, start_s: float) -> Iterator[tuple[float, Array]]:
        last = -math.inf
        for message, stamp in self._stamped(topic, start_s):
            if message.time_s > start_s + STRETCH_S:
                return
            if stamp - last > 0.9 * PERIOD_S:
                last = stamp
                with suppress(InputError):
                    yield stamp, _summary(message.content, role)


def _summary(content: Any, role: Role) -> Array:
    """A reading as numbers of about unit size, NaN where it has none."""
    if role is Role.IMU:
        return np.array([getattr(content.angular_velocity, axis) for axis in "xyz"])
    if role is Role.SCAN:
        convert = scan_from_cloud if hasattr(content, "fields") else messages.scan_from_message
        ranges = convert(content, Mount("", np.eye(4))).ranges
        return np.where(np.isfinite(ranges) & (ranges > 0), ranges, np.nan)
    pixels = decode_depth(content) if role is Role.DEPTH_IMAGE else decode(content)
    small = cv2.resize(pixels, THUMBNAIL, interpolation=cv2.INTER_AREA)
    return np.asarray(small if role is Role.DEPTH_IMAGE else small / 255)


def _liveliest_start(times_s: Array, travel: Array) -> float:
    """Of the stretch in which the speed varies most."""
    ticks = np.arange(times_s[0], times_s[-1])
    changes = abs(np.diff(np.interp(ticks, times_s, travel), 2))
    if len(changes) <= STRETCH_S:
        return 0.0
    return float(ticks[np.convolve(changes, np.ones(int(STRETCH_S)), "valid").argmax()])


def _correlation(a: Array, b: Array) -> float:
    """Zero if either is all but constant."""
    if min(np.std(one) - 0.01 * abs(one.mean()) for one in (a, b)) <= 0:
        return 0.0
    return float(np.corrcoef(a, b)[0, 1])
