"""Tables of how much of the light from one direction a rough lobe reflects.

A table has ALBEDO_COLUMNS entries for √cos θ from 0 to 1 and then one for their cosine-weighted
average. It has a row for each roughness from 0 to 1, or a single row. An entry has three floats.
"""

from typing import Any

import taichi as ti

from taichi_render.kernels.lang.compiler import (
    QUARTET,
    Expression,
    components,
    element,
    run_of,
    vector,
)
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import clamp, minimum, mix, safe_sqrt

ALBEDO_COLUMNS = 32
ALBEDO_ROWS = 32
ENTRY_SIZE = QUARTET
_ROW_SIZE = (ALBEDO_COLUMNS + 1) * ENTRY_SIZE


def _without_padding(entries: Expression) -> Expression:
    return vector([word for i, word in enumerate(components(entries)) if i % ENTRY_SIZE < 3])


@ti.func
def _between_rows(bsdf: Ref, column: i32, columns: Ref, roughness: f32) -> Expression:
    """The entries of so many columns, end to end."""
    last_row = bsdf.material.albedo_rows - 1
    place = clamp(roughness, 0.0, 1.0) * last_row
    row = int(place)
    low = bsdf.material.albedo_table + row * _ROW_SIZE + column * ENTRY_SIZE
    entries = _without_padding(run_of(bsdf.tables, low, columns * ENTRY_SIZE))
    if place > row:
        above = _without_padding(run_of(bsdf.tables, low + _ROW_SIZE, columns * ENTRY_SIZE))
        entries = mix(entries, above, place - row)
    return entries


@ti.func
def albedo_at(bsdf: Ref, cos_theta: f32, roughness: f32) -> vec3:
    place = minimum(safe_sqrt(cos_theta), 0.999999) * (ALBEDO_COLUMNS - 1)
    column = int(place)
    pair = _between_rows(bsdf, column, 2, roughness)
    return mix(vec3(pair[0], pair[1], pair[2]), vec3(pair[3], pair[4], pair[5]), place - column)


def outgoing_albedo(bsdf: Any, wo: Expression) -> Expression:
    """Of the material's own roughness."""
    if bsdf.outgoing is not None:
        return bsdf.outgoing.albedo
    return albedo_at(bsdf, element(wo, 2), bsdf.roughness)


@ti.func
def average_albedo(bsdf: Ref, roughness: f32) -> vec3:
    return _between_rows(bsdf, ALBEDO_COLUMNS, 1, roughness)
