"""How fast a device runs each job, learned from batches of launches that are timed together."""

import math
import time
from collections.abc import Hashable


class Pace:
    def __init__(self) -> None:
        self.rates: dict[Hashable, float] = {}
        """Work a second, by job."""
        self.discard_batch()

    def discard_batch(self) -> None:
        self._work: dict[Hashable, float] = {}
        self.expected_seconds = 0.0
        """Of the batch so far. It is infinite if that holds a job of unknown speed."""

    def add(self, job: Hashable, work: float) -> None:
        """Just before it is launched."""
        if not self._work:
            self._began = time.perf_counter()
        self._work[job] = self._work.get(job, 0) + work
        self.expected_seconds += work / self.rates[job] if job in self.rates else math.inf

    def measure(self, launch_seconds: float) -> None:
        """Once the batch has ended."""
        seconds = time.perf_counter() - self._began
        for job, work in self._work.items():
            before = self.rates.get(job, 0)
            rate = before * self.expected_seconds / seconds if before else work / seconds
            # Rows of empty sky are quick and those below may not be, so a launch at most doubles.
            self.rates[job] = min(rate, 2 * max(before, work / launch_seconds))
        self.discard_batch()
