"""Texels, and the filters that interpolate between them."""

import math

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, components, run_of, vector
from taichi_render.kernels.lang.types import Ref, f32, i32, ivec4, u1, vec2, vec4
from taichi_render.kernels.lang.vectors import clamp, mix
from taichi_render.kernels.layouts import Encoding, Wrap

SRGB_TABLE = 0
"""Where in `tables` the linear values of the 256 sRGB bytes stand."""
_SRGB_SERIES = (
    0.80003565,
    -0.078905322,
    0.043730831,
    0.041984334,
    0.16869732,
    0.20457986,
    0.1266339,
)


def _floats_at(scene: Expression, image: Expression, index: Expression) -> Expression:
    return ti.bit_cast(run_of(scene.texels, image.first_word + 4 * index, 4), f32)


@ti.func
def srgb_by_table(scene: Ref, byte: i32) -> f32:
    return scene.tables[SRGB_TABLE + byte]


@ti.func
def srgb_by_series(scene: Ref, byte: i32) -> f32:
    """The same to 2e-6, which in SIMD lanes is quicker than a load for each.

    With x = (byte/255 + 0.055)/1.055, it is x² times a fit of x^0.4 in √x − 1.
    """
    x = (byte + 0.055 * 255) * (1 / (1.055 * 255))
    s, series = ti.sqrt(x) - 1.0, 0.0
    for coefficient in ti.static(tuple(reversed(_SRGB_SERIES))):
        series = (series + coefficient) * s
    return ti.select(byte <= 10, byte * (1 / (12.92 * 255)), x * x * (1.0 + series))


@ti.func
def _decoded(scene: Ref, word: i32, is_srgb: Ref) -> vec4:
    stored = (word >> ti.Vector([0, 8, 16, 24])) & 255
    value = ti.cast(stored, f32) * (1 / 255)
    if ti.static(is_srgb):
        red, green, blue = [srgb_by_table(scene, stored[i]) for i in ti.static(range(3))]
        value = vec4(red, green, blue, value.w)
    return value


@ti.func
def texel(scene: Ref, image: Ref, column: i32, row: i32) -> vec4:
    """Linear RGBA. The column and row must lie within the image."""
    index, value = row * image.width + column, vec4(0.0)
    if image.encoding == Encoding.FLOATS:
        value = _floats_at(scene, image, index)
    elif image.encoding == Encoding.SRGB_BYTES:
        value = _decoded(scene, scene.texels[image.first_word + index], True)
    else:
        value = _decoded(scene, scene.texels[image.first_word + index], False)
    return value


def _blend(corners: list[Expression], weight: Expression) -> Expression:
    across, up = components(weight)
    return mix(mix(corners[0], corners[1], across), mix(corners[2], corners[3], across), up)


@ti.func
def _blend_bytes(scene: Ref, image: Ref, indices: Ref, weight: vec2) -> vec4:
    """All four are fetched before any is decoded, so that the waits for memory overlap.

    With a branch for each texel, LLVM would move each fetch down to its own.
    """
    words = vector([scene.texels[image.first_word + indices[i]] for i in ti.static(range(4))])
    value = vec4(0.0)
    if image.encoding == Encoding.SRGB_BYTES:
        value = _blend([_decoded(scene, words[i], True) for i in ti.static(range(4))], weight)
    else:
        value = _blend([_decoded(scene, words[i], False) for i in ti.static(range(4))], weight)
    return value


@ti.func
def wrap_index(index: i32, size: i32, wrap: i32) -> i32:
    wrapped = index
    if index < 0 or index >= size:
        if wrap == Wrap.CLAMP:
            wrapped = clamp(index, 0, size - 1)
        else:
            period = ti.select(wrap == Wrap.MIRROR, 2 * size, size)
            # Not %, as SIMD lanes have no integer division. The clamp is for absurd coordinates.
            wrapped = clamp(index - int(ti.floor((index + 0.5) / period)) * period, 0, period - 1)
            wrapped = ti.select(wrapped < size, wrapped, period - 1 - wrapped)
    return wrapped


@ti.func
def bilinear(scene: Ref, image: Ref, place: vec2, wrap_s: i32, wrap_t: i32, nearest: u1) -> vec4:
    """Blend the four texels round `place`, or take the `nearest` of them."""
    # The clamp also turns a NaN into a valid index.
    grid = clamp(place * vec2(image.width, image.height) - 0.5, -1e9, 1e9)
    corner = ti.floor(grid)
    weight = grid - corner
    if nearest:
        weight = ti.select(weight >= 0.5, 1.0, 0.0)
    column, row = int(corner.x), int(corner.y)
    left = wrap_index(column, image.width, wrap_s)
    right = wrap_index(column + 1, image.width, wrap_s)
    below = wrap_index(row, image.height, wrap_t) * image.width
    above = wrap_index(row + 1, image.height, wrap_t) * image.width
    indices, value = ivec4(below + left, below + right, above + left, above + right), vec4(0.0)
    if image.encoding == Encoding.FLOATS:
        value = _blend([_floats_at(scene, image, indices[i]) for i in ti.static(range(4))], weight)
    else:
        value = _blend_bytes(scene, image, indices, weight)
    return value


@ti.func
def trilinear(scene: Ref, texture: Ref, place: vec2, width: f32, nearest: u1) -> vec4:
    """Blend the two levels of a mip map whose texels are nearest to `width` full-size ones."""
    level = 0.0
    if width > 1.0:
        level = clamp(ti.log(width) * (1 / math.log(2)), 0.0, f32(texture.levels - 1))
    finer = int(level)
    weight, value = level - finer, vec4(0.0)
    for coarser in range(ti.select(weight > 0.0, 2, 1)):
        image = scene.images[texture.image + finer + coarser]
        tap = bilinear(scene, image, place, texture.wrap_s, texture.wrap_t, nearest)
        value += tap * ti.select(coarser, weight, 1.0 - weight)
    return value
