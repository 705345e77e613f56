"""What the stamps and names of topics tell of a set-up, for bags and the live graph alike."""

from collections import deque
from collections.abc import Mapping
from difflib import SequenceMatcher

import numpy as np

from salient_slam.core.arrays import Array
from salient_slam.core.timing.stamps import JUMP_S

SILENCE_S = 5.0
"""Longer than discovery takes, and than any working sensor pauses."""
CLOCK_TOLERANCE_S = 0.5
"""More than a driver and a network delay a message."""
WINDOW = 100
"""Messages that a verdict rests on, so that it ends soon after its cause."""
MIN_MESSAGES = 12
MAX_LOST_SHARE = 0.15
# A sensor has a fixed rate if nearly all its gaps are this close to whole periods.
BEAT_TOLERANCE, ON_BEAT_SHARE = 0.2, 0.9
SIMILAR_SHOWN = 4

NO_CLOCK = (
    "use_sim_time is set but no time comes on /clock. "
    "Play the bag with --clock, or unset use_sim_time"
)
_INTERCHANGEABLE = {"CompressedImage": "Image"}


class StreamWatch:
    """The latest stamps of one topic, and when they came."""

    def __init__(self) -> None:
        self._stamps: deque[float] = deque(maxlen=WINDOW)
        self._ages: deque[float] = deque(maxlen=MIN_MESSAGES)
        self._steps: deque[float] = deque(maxlen=WINDOW)
        self._last: float | None = None

    def hear(self, stamp: float, arrival: float) -> None:
        if self._last is not None:
            self._steps.append(stamp - self._last)
        self._last = stamp
        self._stamps.append(stamp)
        self._ages.append(arrival - stamp)

    def skip(self) -> None:
        """Messages were passed over on purpose, so the gap that follows is no loss."""
        self._stamps.clear()

    @property
    def age_s(self) -> float | None:
        """How old its stamps are on arrival at best, so that a passing backlog does not count."""
        return min(self._ages, key=abs, default=None)

    def fault(self, companion: "StreamWatch | None" = None) -> str | None:
        """`companion` is a small topic with the same stamps, as CameraInfo is to images."""
        if (step_s := min(self._steps, default=0.0)) < -JUMP_S:
            return (
                f"its stamps jumped back by {-step_s:.1f} s: a bag loops, or a clock was set. "
                "Play the bag once, or let the clock settle before the drivers start"
            )
        if not len(stamps := np.array(self._stamps)):
            return None
        if len(stamps) >= MIN_MESSAGES and not np.ptp(stamps):
            return (
                f"its stamps stand still at {stamps[0]:.0f}: the driver sets none, or it has "
                "use_sim_time and no time comes on /clock. Unset use_sim_time, or publish /clock"
            )
        lost = _lost_by_beat(stamps)
        if companion:
            lost = max(lost, _lost_beside(stamps, np.array(companion._stamps)))
        if lost > MAX_LOST_SHARE:
            return (
                f"{lost:.0%} of its frames are dropped on the way. Publish it reliably rather "
                "than best effort, or compressed, or lower its size or rate. For raw images, "
                'give the driver fastdds.xml ("Raw images" in docs/troubleshooting.md)'
            )
        return None


def clock_fault(behind_s: float, reference: str) -> str | None:
    """For stamps that are this far behind `reference`, which is named as in a sentence."""
    if abs(behind_s) <= CLOCK_TOLERANCE_S:
        return None
    return (
        f"clocks disagree: its stamps are {abs(behind_s):.1f} s "
        f"{'behind' if behind_s > 0 else 'ahead of'} {reference}. Synchronise the computers "
        "(chrony), have the driver stamp with ROS time, and give all nodes the same use_sim_time"
    )


def late_fault(late_s: float) -> str:
    """For a topic of a bag whose stamps are right."""
    return (
        f"its messages come as much as {late_s:.1f} s after others of the same stamp. A run puts "
        "them in order, but the nodes cannot wait so long. Relieve the link or the computer "
        "that delays them, or shorten the driver's queue"
    )


def is_debug_image(topic: str) -> bool:
    """Whether it is a node's drawing on a camera's image, and so no camera."""
    return "debug_image" in topic.split("/")


def similar_topics(topic: str, message_type: str, existing: Mapping[str, str]) -> str:
    """A sentence to append, on what the user may have meant. `existing` has each topic's type."""
    alike = [
        name
        for name, other_type in existing.items()
        if name != topic and _kind(other_type) == _kind(message_type) and not is_debug_image(name)
    ]
    alike.sort(key=lambda name: (-SequenceMatcher(None, topic, name).ratio(), name))
    return f". Similar topics: {', '.join(alike[:SIMILAR_SHOWN])}" if alike else ""


def qos_fault(policy: str, publisher: str, subscriber: str) -> str:
    """`policy` is "reliability" or "durability"; the others are named as in a sentence."""
    offered, asked = {
        "reliability": ("best effort", "reliable"),
        "durability": ("volatile", "transient local"),
    }[policy]
    return (
        f"QoS mismatch: {publisher} offers {offered} but {subscriber} asks for {asked}, so "
        f"nothing arrives. Publish it {asked}, or subscribe {offered}"
    )


def _kind(message_type: str) -> str:
    name = message_type.rpartition("/")[2]
    return _INTERCHANGEABLE.get(name, name)


def _lost_by_beat(stamps: Array) -> float:
    """The share of periods without a message; zero for a sensor with no fixed rate."""
    gaps = np.diff(stamps)
    gaps = gaps[(gaps > 0) & (gaps < SILENCE_S)]
    if len(gaps) < MIN_MESSAGES - 1:
        return 0.0
    period = np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.1)])
    beats = np.maximum(np.rint(gaps / period), 1)
    if np.mean(abs(gaps / period - beats) < BEAT_TOLERANCE) < ON_BEAT_SHARE:
        return 0.0
    # One long gap is a sensor that stopped and came back.
    beats[beats.argmax()] = 1
    return float(1 - len(beats) / beats.sum())


def _lost_beside(stamps: Array, others: Array) -> float:
    """The share of the companion's stamps that never came; zero if it stamps by itself."""
    if not len(others):
        return 0.0
    first, last = max(stamps[0], others[0]), min(stamps[-1], others[-1])
    came, sent = (one[(one >= first) & (one <= last)] for one in (stamps, others))
    if len(sent) < MIN_MESSAGES or not len(came) or not np.isin(came, sent).all():
        return 0.0
    return 1 - len(came) / len(sent)
