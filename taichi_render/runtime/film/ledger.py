"""Which samples a picture holds, so that none is ever counted twice."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple


class SampleRange(NamedTuple):
    """The sample indices from `first` up to, and without, `stop`."""

    seed: int
    first: int
    stop: int


class Stream(NamedTuple):
    """A pixel that has n samples takes the one of index n + `offset` next."""

    seed: int
    offset: int


@dataclass(frozen=True)
class Ledger:
    ranges: tuple[SampleRange, ...] = ()
    """No pixel has a sample outside these."""
    stream: Stream | None = None
    """The one that was being rendered. A merged picture has none."""

    def continued(self, seed: int, first_sample: int, fewest: int) -> "Ledger":
        """With a stream of unused samples, for pixels that have `fewest` samples or more."""
        unused = max((each.stop for each in self.ranges if each.seed == seed), default=0)
        if self.stream is not None and self.stream.seed == seed and first_sample <= unused:
            return self
        return replace(self, stream=Stream(seed, max(unused, first_sample) - fewest))

    def advanced(self, first: int, stop: int) -> "Ledger":
        """After rendering these positions of the stream."""
        assert self.stream is not None
        seed, offset = self.stream
        added = SampleRange(seed, first + offset, stop + offset)
        return replace(self, ranges=united([*self.ranges, added]))

    def shared_with(self, other: "Ledger") -> SampleRange | None:
        """Some samples that both hold."""
        overlaps = (
            SampleRange(ours.seed, max(ours.first, theirs.first), min(ours.stop, theirs.stop))
            for ours in self.ranges
            for theirs in other.ranges
            if ours.seed == theirs.seed
        )
        return next((each for each in overlaps if each.first < each.stop), None)


def united(ranges: Iterable[SampleRange]) -> tuple[SampleRange, ...]:
    """The same samples in as few ranges as can be, in order."""
    joined: list[SampleRange] = []
    for each in sorted(ranges):
        if joined and joined[-1].seed == each.seed and each.first <= joined[-1].stop:
            joined[-1] = joined[-1]._replace(stop=max(joined[-1].stop, each.stop))
        elif each.first < each.stop:
            joined.append(each)
    return tuple(joined)
