"""The radiance cache: the mean light that cells of surface scatter, over their colour.

After Binder et al., "Massively Parallel Path Space Filtering" (2019). A cell is as large as a part
of the path's footprint, so that its blur is hidden by the bounce before it. Its key holds all else
that the light depends on, and training paths fill it from the same kind of vertex as reads it.

A key has one place in the table. If two keys meet there, the place is given up: that needs no
lock, and does not depend on which came first.
"""

from enum import IntEnum

import taichi as ti

from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import TINY, Ref, f32, i32, ivec3, u32, vec3
from taichi_render.kernels.lang.vectors import is_finite, total
from taichi_render.kernels.learning.cells import (
    cell_hash,
    facing_of,
    grid_cell,
    hashed_with,
    rounded,
)
from taichi_render.kernels.learning.tables import FIRST_CACHE_WORD, add_to_tally, read_tally
from taichi_render.kernels.sampling.hashing import mix_bits


class Word(IntEnum):
    """Of a cell in `scene.tallies`."""

    HIGHEST_KEY = 0
    LOWEST_KEY = 1  # as _MOST_KEY less it, so that an empty place is all zeros
    SAMPLES = 2
    CROWDED = 3  # samples whose next ray ended within a cell's width
    WEIGHT = 4  # this and the rest are tallies
    COLOR = 6
    PIXEL_BRIGHTNESS = 12  # of the pixels whose paths filled it
    SIZE = 16


_MOST_KEY = 0x7FFFFFFF
_FEWEST_SAMPLES = 4
"""A pixel reads many cells, so the noise of each may be large."""


class Deposit(Struct):
    """What a training path is gathering for a cell."""

    key: i32  # 0 until it has chosen one
    weight: f32  # its throughput there
    cell_size: f32  # 0 once its next ray has been measured against it
    is_crowded: i32


class Cached(Struct):
    is_known: i32
    is_crowded: i32  # a wall may cut the cell, and it may hold light from the other side
    pixel_brightness: f32
    radiance: vec3


@ti.func
def cache_key(scene: Ref, surface: Ref, size: f32, direction_bin: vec3, history: i32) -> i32:
    material = scene.objects[surface.object].material
    place = cell_hash(grid_cell(surface.position, size), facing_of(surface.normal), size)
    kind = hashed_with(place, ivec3(material, history, surface.front))
    return i32(hashed_with(kind, rounded(direction_bin)) >> 1) | 1


@ti.func
def _first_word(scene: Ref, key: i32) -> i32:
    place = i32(mix_bits(u32(key))) & (scene.launch.cache_cells - 1)
    return FIRST_CACHE_WORD + place * int(Word.SIZE)


@ti.func
def read_cache(scene: Ref, key: i32) -> Cached:
    words, first, cached = scene.tallies, _first_word(scene, key), Cached()
    is_own = words[first] == key and words[first + int(Word.LOWEST_KEY)] == _MOST_KEY - key
    if is_own and words[first + int(Word.SAMPLES)] >= _FEWEST_SAMPLES:
        color = [read_tally(scene, first + int(Word.COLOR) + 2 * i) for i in ti.static(range(3))]
        scale = scene.launch.brightness / (read_tally(scene, first + int(Word.WEIGHT)) + TINY)
        pixels = read_tally(scene, first + int(Word.PIXEL_BRIGHTNESS))
        cached = Cached(
            True, words[first + int(Word.CROWDED)], pixels * scale, vec3(*color) * scale
        )
    return cached


@ti.func
def add_to_cache(scene: Ref, deposit: Ref, radiance: vec3, pixel_brightness: f32) -> None:
    if deposit.key != 0 and is_finite(total(radiance)):
        words, first = scene.tallies, _first_word(scene, deposit.key)
        ti.atomic_max(words[first + Word.HIGHEST_KEY], deposit.key)
        ti.atomic_max(words[first + Word.LOWEST_KEY], _MOST_KEY - deposit.key)
        ti.atomic_add(words[first + Word.SAMPLES], 1)
        if deposit.is_crowded:
            ti.atomic_add(words[first + Word.CROWDED], 1)
        add_to_tally(scene, first + Word.WEIGHT, deposit.weight)
        scale = deposit.weight / scene.launch.brightness
        add_to_tally(scene, first + Word.PIXEL_BRIGHTNESS, pixel_brightness * scale)
        weighted = radiance * scale
        for channel in ti.static(range(3)):
            add_to_tally(scene, first + Word.COLOR + 2 * channel, weighted[channel])
