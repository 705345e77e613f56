"""Faults of a running system as a whole: a node that has died, and an output with two sources."""

import math
from collections import deque
from collections.abc import Collection, Iterable

from salient_slam.core.geometry.frames import Link, frame_name

HEARTBEAT_TIMEOUT_S = 8.0
"""Nodes report once a second. DDS itself takes up to 20 s to miss one that was killed."""
CONFLICT_SHOWN_S = 30.0
"""/tf is only sampled, so a slow publisher is not in every sample."""
OWN_LINKS_KEPT = 1000

NO_ESTIMATOR = (
    "it does not run, so there is no pose and the maps stand still. See its log for why it "
    "ended, and start it again"
)


class HeartbeatWatch:
    """Finds the nodes that have reported, and then stopped."""

    def __init__(self) -> None:
        self._heard_at: dict[str, float] = {}

    def hear(self, node: str, now: float) -> None:
        self._heard_at[node] = now

    def faults(self, now: float) -> dict[str, str]:
        return {
            node: f"it has died, hangs or gets no CPU time: no report for {now - heard_at:.0f} s. "
            "See its log and the computer's load, and start it again"
            for node, heard_at in sorted(self._heard_at.items())
            if now - heard_at > HEARTBEAT_TIMEOUT_S
        }


class LinkConflictWatch:
    """Finds other publishers of the TF link that we publish.

    A TF message does not name its sender, so ours are told apart by their content. Any link to
    the same child conflicts, since a frame has one parent.
    """

    def __init__(self) -> None:
        self._sent: deque[Link] = deque(maxlen=OWN_LINKS_KEPT)
        self._sent_at = -math.inf
        self._conflict: Link | None = None
        self._conflict_at = -math.inf
        self._static: dict[str, Link] = {}

    def note_sent(self, link: Link, now: float) -> None:
        """Call before publishing, from any thread."""
        self._sent.append(link)
        self._sent_at = now

    def hear(self, links: Iterable[Link], now: float) -> None:
        sent = self._sent.copy()
        for link in links:
            if sent and frame_name(link.child) == sent[-1].child and link not in reversed(sent):
                self._conflict, self._conflict_at = link, now

    def hear_static(self, links: Iterable[Link]) -> None:
        self._static |= {frame_name(link.child): link for link in links}

    def forget_static(self) -> None:
        self._static.clear()

    def conflict(self, now: float) -> tuple[Link, bool] | None:
        """The other link and whether it is static; None if there is none, or we publish none."""
        if now - self._sent_at > CONFLICT_SHOWN_S:
            return None
        if static := self._static.get(self._sent[-1].child):
            return static, True
        is_recent = now - self._conflict_at < CONFLICT_SHOWN_S
        return (self._conflict, False) if self._conflict and is_recent else None


def link_conflict(parent: str, child: str, suspects: Collection[str]) -> str:
    """For a link that another node publishes. `suspects` publish on the same topic."""
    among = f" (one of {', '.join(sorted(suspects))})" if suspects else ""
    return (
        f"another node{among} publishes {parent} -> {child}, so the pose in TF jumps between its "
        "estimate and that of ekf_slam. Stop AMCL, other SLAM or a static publisher of that link, "
        "give a ZED publish_map_tf:=false, or set tf.publish_map_to_odom to false"
    )


def map_conflict(publishers: Collection[str]) -> str:
    return (
        f"{', '.join(sorted(publishers))} publishes a map there too, and subscribers take "
        "whichever came last. Stop it, or remap one of the two"
    )
