"""Which pixels still want samples.

A render moves through *positions* 0, 1, 2, ...: at position n, each pixel that has only n samples
and has not been stopped gets one more. So one rule serves a fresh picture, a pass that was broken
off, and a pixel that adaptive sampling takes up again.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

NEVER = 1 << 30
"""Beyond every position and sample index."""


class SampleSchedule:
    """Work is counted in samples of single pixels."""

    def __init__(
        self, pixels: int, counts: NDArray[Any] | int = 0, stopped: NDArray[np.bool_] | None = None
    ) -> None:
        counts = np.minimum(counts, NEVER).astype(np.int32)
        joins = np.asarray(counts if stopped is None else np.where(stopped, NEVER, counts))
        positions, joining = _tally(joins)
        self.is_even = len(positions) == 1
        self.joins_at: NDArray[np.int32] = positions if self.is_even else joins
        """The first position of each pixel, or one for them all."""
        self.start = int(positions[0])
        """NEVER if no pixel wants more."""
        # The work before a position is linear between the positions at which pixels join.
        self._positions = np.append(positions, NEVER + 1.0)
        busy = pixels if self.is_even else np.cumsum(joining)
        self._work = np.insert(np.cumsum(np.diff(self._positions) * busy), 0, 0)

    def work(self, first: int, stop: int) -> float:
        """Between two positions."""
        before, after = np.interp((first, stop), self._positions, self._work)
        return float(after - before)

    def reach(self, first: int, work: float) -> float:
        """The position that this much work leads to."""
        return float(np.interp(self.work(0, first) + work, self._work, self._positions))


def _tally(joins: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """As `np.unique` with counts. Nearly all are NEVER or the latest position, and need no sort."""
    is_due = joins < NEVER
    latest = (joins * is_due).max()
    positions, counts = np.unique(joins[joins < latest], return_counts=True)
    positions = np.append(positions, (latest, NEVER)).astype(np.int32)
    counts = np.append(counts, (np.count_nonzero(joins == latest), np.count_nonzero(~is_due)))
    return positions[counts > 0], counts[counts > 0]
