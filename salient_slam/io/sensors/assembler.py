"""Turns the messages of a robot's sensors into records, for bags and for nodes alike."""

import math
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any

from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.frames import FrameTree, Link, frame_name
from salient_slam.core.records import (
    Odometry,
    Scan,
    SensorRecord,
    StereoFrame,
)
from salient_slam.core.timing.pairing import Pairer
from salient_slam.io.cameras.frames import CameraFrames
from salient_slam.io.diagnostics import camera_checks
from salient_slam.io.sensors import messages
from salient_slam.io.sensors.imu import ImuReadings
from salient_slam.io.sensors.lidar import cloud_fault, scan_from_cloud
from salient_slam.io.sensors.mounts import MountLookup
from salient_slam.io.sensors.roles import Role
from salient_slam.settings import FrameSettings

HOLD_LIMITS = {
    "odometry": 200,
    "laser": 50,
    "stereo": 10,
    "depth": 10,
    "ceiling": 10,
    "forward": 10,
}
"""Messages kept per sensor while TF or CameraInfo is missing: a second or two of each."""
PAIR_CAPACITY = 10
"""How many frames one camera of the pair may run ahead of the other."""
FOOTPRINT = "base_footprint"
OWN_STAMPS_KEPT = 200


_PAIRS = {
    "stereo": (Role.LEFT_IMAGE, Role.RIGHT_IMAGE),
    "depth": (Role.COLOUR_IMAGE, Role.DEPTH_IMAGE),
}


def is_odom_frame(frame: str, odom: str) -> bool:
    """Whether it is the frame `odom` of the settings, with or without a robot's prefix."""
    return frame_name(odom) in (frame, frame.rpartition("/")[2])


class SensorAssembler:
    """Messages in, by role; records out, with their mounts and calibration and lazy images.

    Tell `cameras` which images are rectified. Set `odometry_from_tf` to take odometry from the TF
    link below the odom frame. A second assembler of one node takes the first one's `tree`.

    A faulty set-up raises nothing: the sensor's messages wait, the oldest are dropped, and
    `waiting_for` says why. `warnings` names the faults that are worked around.
    """

    def __init__(
        self,
        frames: FrameSettings,
        odometry_from_tf: bool = False,
        make_pairer: Callable[[float, int], Pairer[Any]] = Pairer,
        tree: FrameTree | None = None,
    ) -> None:
        self.tree = tree or FrameTree(frame_name(frames.base), frames.mounts.by_frame())
        self._footprint = frames.footprint
        self.odometry_from_tf = odometry_from_tf
        self.tf_readings = 0
        """How much odometry has been taken from TF."""
        self.own_stamps: deque[float] = deque(maxlen=OWN_STAMPS_KEPT)
        """Of the links below the odom frame that the caller published: they are no odometry."""
        self.swap = camera_checks.SwapCheck()
        self.odometry_frame = ""
        """The parent frame of the latest odometry."""
        self._moved_frame = ""
        self._base, self._odom = frame_name(frames.base), frame_name(frames.odom)
        self.mounts = MountLookup(self.tree, self._base)
        self.cameras = CameraFrames(self.tree, self._base, self.mounts)
        self.imu = ImuReadings(self.tree, self._base)
        self._skews_s = {"stereo": frames.max_stereo_skew_s, "depth": frames.max_depth_skew_s}
        self._pairers = {
            sensor: make_pairer(skew_s, PAIR_CAPACITY) for sensor, skew_s in self._skews_s.items()
        }
        self._held: dict[str, deque[Callable[[], SensorRecord]]] = {
            sensor: deque() for sensor in HOLD_LIMITS
        }
        self._obstacles: dict[str, str] = {}
        self._dropped: Counter[str] = Counter()

    def add(self, role: Role, message: Any) -> list[SensorRecord]:
        """Take one message. Returns the records it completes, each sensor's in order."""
        if role is Role.IMU:
            return self._imu(message)
        if role is Role.ACCELEROMETER:
            self.imu.add_accelerometer(message)
        elif role in (Role.TF, Role.TF_STATIC):
            for link in messages.links_from_tf(message):
                self._add_link(link, static=role is Role.TF_STATIC)
        elif role is Role.ODOMETRY:
            self._add_odometry(messages.link_from_odometry(message))
        elif role is Role.SCAN:
            self._add_scan(message)
        elif role is Role.CEILING_IMAGE:
            self._hold("ceiling", partial(self.cameras.ceiling, message))
        elif role is Role.FORWARD_IMAGE:
            self._hold("forward", partial(self.cameras.forward, message))
        elif role in (Role.LEFT_IMAGE, Role.RIGHT_IMAGE):
            self._pair("stereo", role, message, self.cameras.stereo)
        elif role is Role.DEPTH_IMAGE and not self.cameras.depth_setup.has_colour:
            self._hold("depth", partial(self.cameras.depth, None, message))
        elif role in (Role.COLOUR_IMAGE, Role.DEPTH_IMAGE):
            self._pair("depth", role, message, self.cameras.depth)
        else:
            self.cameras.add_calibration(role, message)
        records = self._release()
        for record in records:
            self.swap.see(record)
        return records

    def stand_in_for_base(self) -> None:
        """Where nothing links base_footprint to base_link, let the one be the other."""
        is_adrift = self._base != self._moved_frame and len(self.tree.lineage(self._base)) == 1
        is_known = FOOTPRINT in self.tree.names | {self._moved_frame}
        is_default = self._base == FrameSettings().base
        if (
            is_default
            and is_adrift
            and is_known
            and not self.tree.are_linked(self._base, FOOTPRINT)
        ):
            self.tree.add(Link(0.0, FOOTPRINT, self._base, (0, 0, 0), (0, 0, 0, 1)), static=True)

    def warnings(self) -> dict[str, str]:
        """By where: the cause and the mend of each fault that is worked around."""
        return self.mounts.warnings() | self.cameras.warnings

    def waiting_for(self) -> dict[str, str]:
        """For each sensor whose messages come but are of no use: the cause and the mend."""
        obstacles = ({"stereo": self.swap.fault} if self.swap.fault else {}) | self._obstacles
        for sensor, (one, other) in _PAIRS.items():
            pairer = self._pairers[sensor]
            first, second = (role.value.removesuffix("_image") for role in (one, other))
            if max(pairer.waiting(0), pairer.waiting(1)) < PAIR_CAPACITY:
                continue
            if pairer.waiting(0) and pairer.waiting(1):
                obstacles[sensor] = (
                    f"{first} and {second} images never pair: their stamps differ by at least "
                    f"{1000 * (pairer.nearest_miss_s or 0):.0f} ms, and "
                    f"{1000 * self._skews_s[sensor]:.0f} ms is allowed. Synchronise the cameras, "
                    f"or raise frames.max_{sensor}_skew_s"
                )
            else:
                silent = second if pairer.waiting(0) else first
                obstacles[sensor] = f"no images come from the {silent} camera. Check its topic"
        return obstacles

    @property
    def dropped(self) -> Counter[str]:
        """By sensor: messages that were invalid, found no partner or waited too long."""
        return self._dropped + Counter({name: one.dropped for name, one in self._pairers.items()})

    def _pair(
        self, sensor: str, role: Role, message: Any, build: Callable[[Any, Any], StereoFrame]
    ) -> None:
        stamp, is_first = messages.stamp_of(message), role is _PAIRS[sensor][0]
        if pair := self._pairers[sensor].add(0 if is_first else 1, stamp, message):
            self._hold(sensor, partial(build, *pair))

    def _add_link(self, link: Link, static: bool) -> None:
        self.tree.add(link, static)
        if (
            self.odometry_from_tf
            and not static
            and is_odom_frame(link.parent, self._odom)
            and link.child in self.tree.lineage(self._base)
            and not any(abs(link.stamp - own) < 1e-6 for own in self.own_stamps)
        ):
            self.tf_readings += 1
            self._add_odometry(link)

    def _add_odometry(self, link: Link) -> None:
        self.odometry_frame, self._moved_frame = frame_name(link.parent), link.child
        if all(map(math.isfinite, (*link.translation, *link.quaternion))) and any(link.quaternion):
            self._hold("odometry", partial(self._odometry, link))
        else:
            self._dropped["odometry"] += 1
            self._obstacles["odometry"] = (
                "the odometry pose is not finite or its quaternion is zero. Check the base driver"
            )

    def _add_scan(self, message: Any) -> None:
        if hasattr(message, "fields") and (fault := cloud_fault(message)):
            self._dropped["laser"] += 1
            self._obstacles["laser"] = fault
        else:
            self._hold("laser", partial(self._scan, message))

    def _hold(self, sensor: str, build: Callable[[], SensorRecord]) -> None:
        held = self._held[sensor]
        held.append(build)
        if len(held) > HOLD_LIMITS[sensor]:
            held.popleft()
            self._dropped[sensor] += 1

    def _release(self) -> list[SensorRecord]:
        records = []
        for sensor, held in self._held.items():
            try:
                while held:
                    records.append(held[0]())
                    held.popleft()
                    self._obstacles.pop(sensor, None)
            except InputError as error:
                self._obstacles[sensor] = str(error)
        return records

    def _odometry(self, link: Link) -> Odometry:
        odom_from_base = link.parent_from_child()
        if link.child not in ("", self._base):
            odom_from_base = odom_from_base @ self.tree.lookup(link.child, self._base, link.stamp)
        return Odometry(link.stamp, se3.to_planar(odom_from_base))

    def _imu(self, message: Any) -> list[SensorRecord]:
        try:
            record = self.imu.record(message)
        except InputError as error:
            self._obstacles["imu"] = str(error)
            return []
        self._obstacles.pop("imu", None)
        return [record] if record else []

    def _scan(self, message: Any) -> Scan:
        convert = scan_from_cloud if hasattr(message, "fields") else messages.scan_from_message
        scan = convert(message, self.mounts.of(message, "laser"))
        return self._footprint.without_own_echoes(scan)
