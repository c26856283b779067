"""How much is learned, and when."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from taichi_render.kernels.learning.tables import TILES, Training
from taichi_render.limits import MAX_SPP

_PILOT_SPP = 2
_GUIDE_SPP = (2, 4, 8, 16, 32, 64, 128)
_FIRST_GUIDE_LESSONS = 2
_GUIDE_SHARE = 1 / 4
"""Of the samples so far, that may have gone to the guide."""

_FIRST_CACHE_SPP, _MOST_CACHE_SPP = 8, 1024
_FIRST_CACHE_WORK = 1 << 19
_CACHE_GROWTH = 0.5
_FINENESS, _FINENESS_GROWTH = 6.0, 0.4


class Lesson(NamedTuple):
    due: int
    """The first sample index that knows it."""
    training: Training
    spp: int
    """Of the small picture."""
    fineness: float = 0.0
    """From now on, the width of a path's footprint in cells of the cache."""


def _doublings(start: int) -> Iterator[int]:
    later = (1 << n for n in range(MAX_SPP.bit_length()) if 1 << n > start)
    return itertools.chain([start], later)


def guide_lessons(pixels: int, start: int) -> list[Lesson]:
    """For a picture that is guided from this sample on."""
    lessons = [Lesson(start, Training.TILES, _PILOT_SPP)]
    for number, spp in enumerate(_GUIDE_SPP):
        needed = (
            sum(_GUIDE_SPP[: number + 1])
            * TILES
            / (_GUIDE_SHARE * pixels)
            * (number >= _FIRST_GUIDE_LESSONS)
        )
        due = next((index for index in _doublings(start) if max(index, 8) >= needed), MAX_SPP)
        lessons.append(Lesson(due, Training.GUIDE, spp))
    return lessons


def cache_lessons(pixels: int) -> list[Lesson]:
    """Cells shrink for ever, at each fourfold of the samples. Training grows up to a limit."""
    lessons, spent = [], 0
    for due in (0, *(4**n for n in range(3, MAX_SPP.bit_length() // 2))):
        work = max(pixels * max(2 * due, 32) / _FIRST_CACHE_WORK, 1)
        wanted = _FIRST_CACHE_SPP * work**_CACHE_GROWTH
        fineness = _FINENESS * (wanted / _FIRST_CACHE_SPP) ** _FINENESS_GROWTH
        spp = min(round(wanted), _MOST_CACHE_SPP) - spent
        lessons.append(Lesson(due, Training.CACHE, spp, fineness))
        spent += spp
    return lessons
