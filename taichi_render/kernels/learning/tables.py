"""Where learned things are kept. They share two buffers, as Metal allows a kernel only 31.

scene.learned    a row for each cell of the guide, and then one for each tile of the picture
scene.tallies    a row for each cell of the guide, the trails, and the radiance cache
"""

from enum import IntEnum

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, element
from taichi_render.kernels.lang.types import Ref, f32, i32, u32, vec2
from taichi_render.kernels.lang.vectors import minimum

RINGS, SECTORS = 16, 16
BINS = RINGS * SECTORS
"""Of directions about a normal. Cosine sampling would choose each as often."""
GUIDE_CELLS = 1 << 14
SIBLINGS = 4
"""So many cells in a row are the quarters of a larger one, and share what little they know."""


class GuideRow(IntEnum):
    """The floats of a cell in `scene.learned`."""

    RMS_RADIANCE = 0  # that a path finds beyond it; 0 if unknown
    IS_GUIDED = 1
    CDF = 2  # of the bins
    SIZE = CDF + BINS + 1


class GuideTally(IntEnum):
    """The tallies of a cell, which follow those of its bins."""

    VISITS = BINS
    SQUARED_RADIANCE = BINS + 1  # over the picture's squared brightness
    SIZE = BINS + 2


class Tile(IntEnum):
    """The floats of a tile in `scene.learned`."""

    BRIGHTNESS = 0  # against which its error is judged
    DARKEST = 1  # mean luminance, of it and its neighbours
    SPLITS = 2  # a sample has 2 to this power branches
    IMPORTANCE = 3  # from the radiance that a path expects to its chance of survival
    SIZE = 4


FIRST_TILE = GUIDE_CELLS * GuideRow.SIZE
GUIDE_TALLY_WORDS = 2 * GUIDE_CELLS * GuideTally.SIZE
TILES = 1 << 14
"""Training renders a small picture, of at most so many pixels. They are the real one's tiles."""
MOST_TRAINING_LAYERS = 16
TRAIL_WORDS = 16
FIRST_CACHE_WORD = GUIDE_TALLY_WORDS + TILES * MOST_TRAINING_LAYERS * TRAIL_WORDS


class Training(IntEnum):
    """What a launch's paths are for."""

    NONE = 0  # the picture
    TILES = 1
    GUIDE = 2  # and the tiles
    CACHE = 3


LEARNING_BUFFERS = {"learned": f32, "tallies": i32}
LEARNING_NUMBERS = {
    "training": i32,
    "tile_columns": i32,
    "tile_rows": i32,
    "brightness": f32,  # of a typical pixel
    "guide_cell_size": f32,
    "view_depth": f32,  # beyond which cells grow with their distance
    "learned_roulette_start": i32,
    "cache_cells": i32,  # a power of two; 0 while there is no cache
    "cache_fineness": f32,
}

TALLY_UNIT = 2.0**-20
"""A tally is two words: a 64-bit count of these."""
_MOST_UNITS = 2.0**50


@ti.func
def add_to_tally(scene: Ref, word: i32, value: f32) -> None:
    if value > 0.0:
        units = minimum(value * (1 / TALLY_UNIT) + 0.5, _MOST_UNITS)
        high = int(units * 2.0**-32)
        low = u32(units - high * 2.0**32)
        before = ti.bit_cast(ti.atomic_add(scene.tallies[word], ti.bit_cast(low, i32)), u32)
        high += ti.select(before + low < before, 1, 0)
        if high:
            ti.atomic_add(scene.tallies[word + 1], high)


@ti.func
def read_tally(scene: Ref, word: i32) -> f32:
    """In its units."""
    low = scene.tallies[word]
    return f32(low) + f32(scene.tallies[word + 1] + ti.select(low < 0, 1, 0)) * 2.0**32


@ti.func
def tile_of(scene: Ref, pixel: i32) -> i32:
    width, height = scene.settings.width, scene.settings.height
    row, columns = ti.raw_div(pixel, width), scene.launch.tile_columns
    place = (vec2(pixel - row * width, row) + 0.5) / vec2(width, height)
    return int(place.y * scene.launch.tile_rows) * columns + int(place.x * columns)


def of_tile(scene: Expression, tile: Expression, what: Tile) -> Expression:
    return element(scene.learned, tile * int(Tile.SIZE) + (FIRST_TILE + what))
