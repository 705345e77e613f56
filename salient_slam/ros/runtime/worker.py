"""A thread for a stage's work, so that the node keeps receiving, broadcasting and reporting."""

import threading
from collections import deque
from collections.abc import Callable
from typing import TypeAlias

Job: TypeAlias = Callable[[], None]
MAX_DEFERRED = 1000


class Worker:
    """Runs jobs in order. When `capacity` of them wait, a new one pushes out the oldest."""

    def __init__(self, capacity: int, run: Callable[[Job], None]) -> None:
        self.dropped = 0
        self._run = run
        self._jobs: deque[Job] = deque(maxlen=capacity)
        self._urgent: deque[Job] = deque()
        self._deferred: deque[Job] = deque(maxlen=MAX_DEFERRED)
        self._changed = threading.Condition()
        self._stopping = False
        self._thread = threading.Thread(target=self._work, name="stage", daemon=True)
        self._thread.start()

    def submit(self, job: Job) -> None:
        """A job that is already waiting is not queued again, so periodic ones cannot pile up."""
        with self._changed:
            if job not in self._jobs:
                self.dropped += len(self._jobs) == self._jobs.maxlen
                self._jobs.append(job)
                self._changed.notify()

    def defer(self, job: Job) -> None:
        """Queue a small job to run just before the next one, without waking the thread."""
        with self._changed:
            self._deferred.append(job)

    def submit_urgent(self, job: Job) -> None:
        """Run a rare job ahead of those that wait. It is never pushed out."""
        with self._changed:
            self._urgent.append(job)
            self._changed.notify()

    def stop(self) -> None:
        """Finish the running job and abandon the others."""
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._thread.join()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._urgent or self._jobs or self._stopping)
                if self._stopping:
                    return
                jobs = [*self._deferred, (self._urgent or self._jobs).popleft()]
                self._deferred.clear()
            for job in jobs:
                self._run(job)
