"""Where each sensor sits: by TF, by the settings or, failing both, as such sensors usually do."""

import time
from dataclasses import replace
from typing import Any

from salient_slam.core.errors import InputError
from salient_slam.core.geometry.frames import FrameTree, MissingLinkError
from salient_slam.core.records import Mount
from salient_slam.core.robot import Mounts
from salient_slam.io.sensors import messages

TF_PATIENCE_S = 3.0
"""Live, /tf_static may come this long after a sensor's first message."""
_NAMES = {"laser": "laser", "stereo": "stereo camera", "ceiling": "ceiling camera"}


class MountLookup:
    """A link that TF brings later replaces an assumed mount."""

    def __init__(self, tree: FrameTree, base: str) -> None:
        self.patience_s = TF_PATIENCE_S
        self._tree, self._base = tree, base
        self._missed_at: dict[str, float] = {}

    def of(self, message: Any, sensor: str) -> Mount:
        """At the message's stamp. `sensor` is a section of `frames.mounts`.

        Raises InputError while it waits for TF.
        """
        if not (frame := messages.frame_of(message)):
            raise InputError("its messages have an empty frame_id. Set one in the driver")
        stamp = messages.stamp_of(message)
        try:
            base_from_sensor = self._tree.lookup(self._base, frame, stamp)
        except MissingLinkError:
            now = time.monotonic()
            if now - self._missed_at.setdefault(frame, now) < self.patience_s:
                raise
            usual = Mounts()
            usual = replace(usual, **{sensor: replace(getattr(usual, sensor), frame=frame)})
            self._tree.assume(frame, usual.by_frame()[frame], sensor)
            base_from_sensor = self._tree.lookup(self._base, frame, stamp)
        return Mount(frame, base_from_sensor, is_assumed=self._tree.is_assumed(frame))

    def warnings(self) -> dict[str, str]:
        """The cause and the mend of each assumed mount, by sensor."""
        return {
            f"mount of the {_NAMES.get(sensor, sensor)} '{frame}'": (
                f"TF has no link from '{self._base}' to '{frame}', so it is first taken to sit at "
                f"the base and look {'up' if sensor == 'ceiling' else 'ahead'}. Publish the link "
                "on /tf_static (robot_state_publisher or static_transform_publisher), and record "
                f"that topic in bags. Or set frames.mounts.{sensor}.frame={frame} and its pose"
            )
            for frame, sensor in self._tree.assumed.items()
            if self._tree.is_assumed(frame)
        }
