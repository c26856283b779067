"""A training path's first three bounces, which are told afterwards what light they led to.

They are kept in memory, so that the picture's own paths need no registers for them. A trail
belongs to one pixel in one layer of the film, which no two threads work on at once.
"""

from enum import IntEnum

import taichi as ti

from taichi_render.kernels.film import pixel_count
from taichi_render.kernels.lang.types import Ref, f32, i32
from taichi_render.kernels.lang.vectors import minimum, square
from taichi_render.kernels.learning.tables import (
    BINS,
    GUIDE_TALLY_WORDS,
    TRAIL_WORDS,
    GuideTally,
    add_to_tally,
)

_MOST_BOUNCES = 3
_MOST_CONTRIBUTION = 100.0
"""Times the pixel's brightness. One firefly must not own a histogram."""


class Word(IntEnum):
    """Of a bounce. The trail's count of them, and that of those with `EARLIER`, follow the last."""

    BIN = 0  # plus the cell times BINS
    DENSITY = 1  # how much more often than by the cosine the guide gave this direction
    STRENGTH = 2  # the throughput that it would have had without the guide
    EARLIER = 3  # the luminance that the path had gathered, with this vertex's NEE
    SIZE = 4


_BOUNCES = _MOST_BOUNCES * Word.SIZE
_ARRIVALS = _BOUNCES + 1


@ti.func
def trail_of(scene: Ref, pixel: i32, index: i32) -> i32:
    layer = index & (scene.launch.film_layers - 1)
    return GUIDE_TALLY_WORDS + (layer * pixel_count(scene) + pixel) * TRAIL_WORDS


@ti.func
def note_bounce(scene: Ref, trail: i32, cell_bin: i32, density: f32, strength: f32) -> None:
    words = scene.tallies
    count = words[trail + _BOUNCES]
    if count < _MOST_BOUNCES:
        first = trail + count * Word.SIZE
        words[first + Word.BIN], words[trail + _BOUNCES] = cell_bin, count + 1
        words[first + Word.DENSITY] = ti.bit_cast(density, i32)
        words[first + Word.STRENGTH] = ti.bit_cast(strength, i32)


@ti.func
def note_arrival(scene: Ref, trail: i32, gathered: f32) -> None:
    """At the next vertex, when the shadow ray of the last has been counted."""
    words = scene.tallies
    count = words[trail + _ARRIVALS]
    if count < words[trail + _BOUNCES]:
        words[trail + count * Word.SIZE + Word.EARLIER] = ti.bit_cast(gathered, i32)
        words[trail + _ARRIVALS] = count + 1


@ti.func
def _tally_bounce(scene: Ref, first: i32, gathered: f32, pixel_brightness: f32) -> None:
    words = scene.tallies
    density, strength, earlier = [
        ti.bit_cast(words[first + word], f32) for word in ti.static(range(1, Word.SIZE))
    ]
    found = minimum(gathered - earlier, _MOST_CONTRIBUTION * pixel_brightness)
    row, direction_bin = words[first] // BINS * GuideTally.SIZE, words[first] % BINS
    add_to_tally(scene, 2 * (row + direction_bin), square(found / pixel_brightness) * density)
    add_to_tally(scene, 2 * (row + GuideTally.VISITS), 1.0)
    radiance = found / (strength * scene.launch.brightness)
    add_to_tally(scene, 2 * (row + GuideTally.SQUARED_RADIANCE), square(radiance))


@ti.func
def tally_trail(scene: Ref, trail: i32, gathered: f32, pixel_brightness: f32) -> None:
    """This leaves it empty."""
    for bounce in ti.static(range(_MOST_BOUNCES)):  # Mesa mishandles atomics inside a loop
        if bounce < scene.tallies[trail + _ARRIVALS]:
            _tally_bounce(scene, trail + bounce * Word.SIZE, gathered, pixel_brightness)
    scene.tallies[trail + _BOUNCES], scene.tallies[trail + _ARRIVALS] = 0, 0
