"""Tables of how much of the light from one direction a rough lobe reflects.

A table has ALBEDO_COLUMNS entries for √cos θ from 0 to 1 and then one for their cosine-weighted
average. It has a row for each roughness from 0 to 1, or a single row. An entry is three floats.
"""

import taichi as ti

from taichi_render.kernels.lang.compiler import vector
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import clamp, minimum, mix, safe_sqrt

ALBEDO_COLUMNS = 32
ALBEDO_ROWS = 32
ENTRY_SIZE = 3
_ROW_SIZE = (ALBEDO_COLUMNS + 1) * ENTRY_SIZE


@ti.func
def _between_rows(bsdf: Ref, column: i32, roughness: f32) -> vec3:
    last_row = bsdf.material.albedo_rows - 1
    place = clamp(roughness, 0.0, 1.0) * last_row
    row = int(place)
    low = bsdf.material.albedo_table + row * _ROW_SIZE + column * ENTRY_SIZE
    high = low + ti.select(row < last_row, _ROW_SIZE, 0)
    below = vector([bsdf.tables[low + i] for i in ti.static(range(ENTRY_SIZE))])
    above = vector([bsdf.tables[high + i] for i in ti.static(range(ENTRY_SIZE))])
    return mix(below, above, place - row)


@ti.func
def albedo_at(bsdf: Ref, cos_theta: f32, roughness: f32) -> vec3:
    place = minimum(safe_sqrt(cos_theta), 0.999999) * (ALBEDO_COLUMNS - 1)
    column = int(place)
    entry = vec3(0.0)
    for side in range(2):
        entry += _between_rows(bsdf, column + side, roughness) * abs(place - (column + 1 - side))
    return entry


@ti.func
def average_albedo(bsdf: Ref, roughness: f32) -> vec3:
    return _between_rows(bsdf, ALBEDO_COLUMNS, roughness)
