"""The classic patterns of any number of points in the unit square.

A pattern has two dimensions. More come from taking the points of several in unrelated orders.
"""

import taichi as ti

from taichi_render.kernels.lang.types import BELOW_ONE, Ref, f32, i32, u32, vec2
from taichi_render.kernels.lang.vectors import minimum
from taichi_render.kernels.sampling.hashing import four_hashes

DISC_TABLE_POINTS = 256
"""At `settings.pattern_table`: points on a torus, of which any first few keep their distance."""


@ti.func
def shuffle(index: i32, count: i32, seed: u32) -> i32:
    """A random permutation of 0..count − 1, with no table.

    A reversible hash of the next power of two is applied until it falls in range (Kensler,
    "Correlated Multi-Jittered Sampling", 2013). A rotation then makes all places equally likely.
    """
    bits = (ti.bit_cast(f32(2 * count - 1), i32) >> 23) - 127  # a float's exponent is its log₂
    mask, fold = u32((1 << bits) - 1), u32((bits + 1) >> 1)
    keys, place = four_hashes(seed), u32(index)
    while True:
        for key in ti.static(range(3)):
            place = ((place ^ keys[key]) * ((keys[key] >> 12) | 1) + (keys[key] >> 24)) & mask
            place ^= place >> fold
        if i32(place) < count:
            break
    return ti.raw_mod(i32(place) + i32(keys.w >> 2), count)


@ti.func
def in_cell(cell: i32, count: i32, rows: i32, within: vec2) -> vec2:
    """A point of one of `count` cells of equal area.

    Where the rows do not share them evenly, the first rows have one cell more, and are higher.
    """
    columns = ti.raw_div(count, rows)
    in_long_rows = (count - columns * rows) * (columns + 1)
    column = 0
    if cell < in_long_rows:
        columns += 1
        column = ti.raw_mod(cell, columns)
    else:
        column = ti.raw_mod(cell - in_long_rows, columns)
    point = vec2(column + within.x, cell - column + within.y * columns) / vec2(columns, count)
    return minimum(point, BELOW_ONE)


@ti.func
def disc_point(scene: Ref, index: i32, count: i32, shift: vec2) -> vec2:
    """A Poisson-disc point. More than the table holds come from copies of it, side by side."""
    side = int(ti.ceil(ti.sqrt(count / DISC_TABLE_POINTS)))
    number, tile_row = ti.raw_div(index, side * side), ti.raw_div(index, side)
    entry = scene.settings.pattern_table + 2 * minimum(number, DISC_TABLE_POINTS - 1)
    tile = vec2(index - tile_row * side, tile_row - number * side)
    point = (tile + vec2(scene.tables[entry], scene.tables[entry + 1])) / side + shift
    return point - ti.floor(point)
