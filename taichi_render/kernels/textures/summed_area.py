"""The mean over a footprint's bounding rectangle, from a table (Crow, 1984).

T(x, y) is the sum of all texels left of x and below y. In a 4K image that reaches 2²⁴, where a
float32 has no bits left for one texel, so the table holds 40-bit integers.
"""

import taichi as ti

from taichi_render.kernels.lang.compiler import vector
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, vec4
from taichi_render.kernels.lang.vectors import clamp, maximum, minimum
from taichi_render.kernels.layouts import Wrap
from taichi_render.kernels.textures.footprint import center_texel, extent, size_of
from taichi_render.kernels.textures.image import wrap_index

SUM_BITS = 40
_HALF_BITS = SUM_BITS // 2
_RUNS = 5


class _Span(Struct):
    """One side of the rectangle, cut into runs of texels that each weigh the same throughout.

    They are: a part of a texel, whole texels up to the image's border, whole repeats of the image
    (or with `clamp` all that is inside it), whole texels again, and a part of a texel.
    """

    start: i32  # of the whole texels
    first_border: i32
    last_border: i32
    stop: i32
    first_part: f32
    last_part: f32
    size: i32
    wrap: i32


@ti.func
def _cut(origin: i32, center: f32, width: f32, size: i32, wrap: i32) -> _Span:
    low, high = center - 0.5 * width, center + 0.5 * width
    inner_low = ti.floor(low) + 1.0
    inner_high = maximum(ti.floor(high), inner_low)
    start, stop = origin + int(inner_low), origin + int(inner_high)
    first_border, last_border = 0, size
    if wrap != Wrap.CLAMP:
        first_border, last_border = start + (-start) % size, stop - stop % size
    first_border = clamp(first_border, start, stop)
    last_border = clamp(last_border, first_border, stop)
    parts = inner_low - low, maximum(high - inner_high, 0.0)
    return _Span(start, first_border, last_border, stop, parts[0], parts[1], size, wrap)


@ti.func
def _run(span: Ref, number: i32) -> tuple[i32, i32, f32]:
    """Where a run starts and stops within the image, and its length before wrapping."""
    start, stop, weight = span.start - 1, span.start, span.first_part
    if number == 1:
        start, stop, weight = span.start, span.first_border, 1.0
    elif number == 2:
        start, stop, weight = span.first_border, span.last_border, 1.0
    elif number == 3:
        start, stop, weight = span.last_border, span.stop, 1.0
    elif number == 4:
        start, stop, weight = span.stop, span.stop + 1, span.last_part
    one_end, other_end = 0, span.size - 1
    if stop > start and (number != 2 or span.wrap == Wrap.CLAMP):
        one_end = wrap_index(start, span.size, span.wrap)
        other_end = wrap_index(stop - 1, span.size, span.wrap)
    return minimum(one_end, other_end), maximum(one_end, other_end) + 1, weight * (stop - start)


@ti.func
def _box_sum(scene: Ref, texture: Ref, left: i32, right: i32, bottom: i32, top: i32) -> vec4:
    """T(b, b) − T(a, b) − T(b, a) + T(a, a), in two halves that cannot overflow."""
    channels, columns = texture.summed_channels, scene.images[texture.image].width + 1
    is_color = i32(channels >= 3)
    slots = ti.Vector([0, is_color, 2 * is_color, channels - 1])
    high, low = ti.Vector([0, 0, 0, 0]), ti.Vector([0, 0, 0, 0])
    for corner in range(4):
        entry = ti.select(corner & 2, bottom, top) * columns + ti.select(corner & 1, left, right)
        first = texture.summed_area + entry * (channels + 1)
        words = vector([scene.texels[first + slots[i]] for i in ti.static(range(4))])
        top_bytes = (scene.texels[first + channels] >> (8 * slots)) & 255
        sign = ti.select(corner == 0 or corner == 3, 1, -1)
        high += sign * ((top_bytes << 12) | ((words >> _HALF_BITS) & 0xFFF))
        low += sign * (words & (2**_HALF_BITS - 1))
    return ti.cast(high, f32) * 2.0**_HALF_BITS + ti.cast(low, f32)


@ti.func
def summed_area_mean(scene: Ref, texture: Ref, footprint: Ref) -> vec4:
    image = scene.images[texture.image]
    column, row, center = center_texel(footprint, image)
    # A box of one texel blends as `bilinear` does.
    widths = maximum(extent(footprint) * size_of(image), 1.0)
    across = _cut(column, center.x, widths.x, image.width, texture.wrap_s)
    up = _cut(row, center.y, widths.y, image.height, texture.wrap_t)
    value = vec4(0.0)
    for row_run in range(_RUNS):
        bottom, top, height = _run(up, row_run)
        for column_run in range(ti.select(height > 0.0, _RUNS, 0)):
            left, right, width = _run(across, column_run)
            if width > 0.0:
                weight = width / (right - left) * height / (top - bottom)
                value += _box_sum(scene, texture, left, right, bottom, top) * weight
    return texture.summed_least + value / (widths.x * widths.y) * texture.summed_unit
