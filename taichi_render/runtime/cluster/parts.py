"""Sharing out a picture's positions, and putting the results back in order."""

from taichi_render.runtime.film.sums import Sums


class Parts:
    """Results come in any order and some never, but a picture holds only an unbroken run."""

    def __init__(self, start: int) -> None:
        self.complete = start
        """Every position before this has been taken out with `in_order`."""
        self.issued = start
        self._lost: list[tuple[int, int]] = []
        self._early: dict[int, tuple[int, Sums]] = {}

    def next_start(self) -> int:
        return min(self._lost)[0] if self._lost else self.issued

    def take(self, stop: int) -> tuple[int, int]:
        """The positions from `next_start` up to `stop`, or fewer. Lost ones come first."""
        if not self._lost:
            first, self.issued = self.issued, stop
            return first, stop
        first, end = min(self._lost)
        self._lost.remove((first, end))
        if stop < end:
            self._lost.append((stop, end))
        return first, min(stop, end)

    def give_back(self, first: int, stop: int) -> None:
        self._lost.append((first, stop))

    def deliver(self, first: int, stop: int, sums: Sums) -> None:
        """Neighbours are added at once, so that a slow worker costs one picture's memory."""
        if stop in self._early:
            stop, later = self._early.pop(stop)
            sums = sums.plus(later)
        for start, (end, earlier) in self._early.items():
            if end == first:
                first, sums = start, earlier.plus(sums)
        self._early[first] = stop, sums

    def in_order(self) -> Sums | None:
        """What has arrived from `complete` on, which it advances."""
        if self.complete not in self._early:
            return None
        self.complete, sums = self._early.pop(self.complete)
        return sums
