"""Reads cameras on a thread, keeps only their newest frames, and reopens them after a loss."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import cv2

from salient_slam.core.arrays import Image
from salient_slam.core.errors import InputError
from salient_slam.core.timing.rate import RateLimit
from salient_slam.io.cameras.video_sources import Source, SourceEndedError, is_present

MAX_AGE_S = 0.5
"""An older frame is stale, and never served: the filter waits only a second for measurements."""
RETRY_S = 0.5
SILENCE_S = 2.0
"""A camera that has served nothing for this long beyond its period is reported."""
CATCH_UP_FRAMES = 4
"""V4L2 queues this many, so one device of a pair is no further behind the other."""


@dataclass(frozen=True, eq=False)
class Shot:
    """One frame of each source."""

    captured_at: float
    """On `time.monotonic`."""
    images: Sequence[Image]

    def age_s(self) -> float:
        return time.monotonic() - self.captured_at


class Capture:
    """Grabs every frame, so that none waits in a driver's queue, and decodes those that are due.

    The sources of a pair are opened, read and closed together, which keeps two files in step.
    """

    def __init__(
        self,
        names: Sequence[str],
        open_source: Callable[[str], Source],
        rate_hz: float,
        loop: bool = False,
        max_skew_s: float = 0.0,
    ) -> None:
        self.counts = Counter(dict.fromkeys(("opened", "served", "dropped", "damaged"), 0))
        self._names, self._open, self._loop, self._max_skew_s = names, open_source, loop, max_skew_s
        self._rate = RateLimit(rate_hz)
        self._newest: Shot | None = None
        self._served_at = time.monotonic()
        self._loss = self._hindrance = ""
        self._arrival = threading.Condition()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def take(self, timeout_s: float) -> Shot | None:
        """The newest shot, once. None if no fresh one comes in time."""
        with self._arrival:
            self._arrival.wait_for(lambda: self._newest, timeout_s)
            shot, self._newest = self._newest, None
            if shot is None:
                return None
            if (age_s := shot.age_s()) > MAX_AGE_S:
                self.counts["dropped"] += 1
                self._hindrance = f"frames are {age_s:.1f} s old. Lower the rate or the image size"
                return None
            self.counts["served"] += 1
            self._served_at, self._hindrance = time.monotonic(), ""
            return shot

    def problem(self) -> str:
        """Why nothing is served, and the mend; empty if all is well."""
        if self._loss or time.monotonic() - self._served_at < SILENCE_S + self._rate.period_s:
            return self._loss
        return self._hindrance or f"{' and '.join(self._names)}: no frames come. Check the cable"

    def close(self) -> None:
        self._closed.set()
        self._thread.join(SILENCE_S)  # A dead device can hold a read for ten seconds.

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                self._stream()
            except SourceEndedError as error:
                if self._loop:
                    self._closed.wait(self._rate.period_s)  # The file may hold no frame at all.
                else:
                    self._loss = f"{error}. Set loop to play it again"
                    while all(map(is_present, self._names)) and not self._closed.wait(RETRY_S):
                        pass
            except (InputError, OSError, cv2.error) as error:
                self._loss = str(error)
                self._closed.wait(RETRY_S)

    def _stream(self) -> None:
        with ExitStack() as opened:
            sources = []
            for name in self._names:
                sources.append(self._open(name))
                opened.callback(sources[-1].release)
            self.counts["opened"] += 1
            period_s, due_at = max(source.period_s for source in sources), time.monotonic()
            while not self._closed.wait(due_at - time.monotonic()):
                times = [source.grab() for source in sources]
                self._loss = ""
                if period_s:  # A recording's frame is as old as its turn.
                    self._offer(sources, due_at)
                    due_at = max(due_at + period_s, time.monotonic())
                elif self._align(sources, times):
                    self._offer(sources, times[0])

    def _align(self, sources: list[Source], times: list[float]) -> bool:
        """Advance whichever camera is behind until both frames are of one moment."""
        skews = [max(times) - min(times)]
        while skews[-1] > self._max_skew_s and len(skews) <= CATCH_UP_FRAMES:
            behind = times.index(min(times))
            times[behind] = sources[behind].grab()
            skews.append(max(times) - min(times))
        if skews[-1] > self._max_skew_s:
            self._hindrance = (
                f"the two cameras take their frames {1000 * min(skews):.0f} ms apart. "
                "Synchronise them, run them faster, or raise max_skew_s"
            )
        return skews[-1] <= self._max_skew_s

    def _offer(self, sources: list[Source], captured_at: float) -> None:
        if not self._rate.is_due(captured_at):
            return
        try:
            shot = Shot(captured_at, [source.retrieve() for source in sources])
        except (InputError, OSError, cv2.error) as error:
            self.counts["damaged"] += 1
            self._hindrance = str(error)
            return
        self._rate.take(captured_at)
        with self._arrival:
            self.counts["dropped"] += self._newest is not None
            self._newest = shot
            self._arrival.notify()
