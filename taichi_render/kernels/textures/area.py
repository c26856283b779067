"""The brute-force filter: every texel counts by the area that the footprint covers of it."""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, components
from taichi_render.kernels.lang.types import TINY, Ref, f32, i32, vec2, vec4
from taichi_render.kernels.lang.vectors import (
    clamp,
    dot,
    length,
    length_squared,
    max_component,
    maximum,
    minimum,
    mix,
)
from taichi_render.kernels.layouts import TextureKind
from taichi_render.kernels.textures.footprint import center_texel, extent, size_of
from taichi_render.kernels.textures.image import texel, wrap_index

MOST_TEXELS = 1024
"""A footprint that touches more is summed over a smaller level of the mip map."""
_THINNEST = 1e-3
"""Of a footprint's length. A line would have no area to weigh by."""


def _signed_area(a: Expression, b: Expression) -> Expression:
    (ax, ay), (bx, by) = components(a), components(b)
    return ax * by - ay * bx


@ti.func
def _texels_touched(footprint: Ref, size: vec2) -> f32:
    area = abs(_signed_area(footprint.dx, footprint.dy)) * size.x * size.y
    return area + 2.0 * dot(extent(footprint), size)


@ti.func
def _widened(first: vec2, second: vec2, least: f32) -> tuple[vec2, vec2]:
    """The sides of a parallelogram that is at least so long and so thick."""
    major, minor = first, second
    if length_squared(first) < length_squared(second):
        major, minor = second, first
    reach = length(major)
    along = major / reach
    thickness = _signed_area(along, minor)
    lacking = maximum(maximum(least, _THINNEST * reach) - abs(thickness), 0.0)
    minor += vec2(-along.y, along.x) * ti.select(thickness < 0.0, -lacking, lacking)
    return along * maximum(reach, least), minor


@ti.func
def _area_left_of(x: f32, low: vec4, high: vec4, rise: vec4) -> f32:
    """By Green's theorem ∮ min(x′, x) dy, over edges that each run from `low` to `high` in x′."""
    passed = clamp(vec4(x), low, high) - low
    mean = minimum(vec4(x), low) + passed * (1.0 - 0.5 * passed / maximum(high - low, TINY))
    return dot(mean, rise)


@ti.func
def _covered_mean(scene: Ref, texture: Ref, image: Ref, footprint: Ref) -> vec4:
    # A box of one texel blends as `bilinear` does. A checker's squares stay sharp.
    least = ti.select(texture.kind == TextureKind.IMAGE, 1.0, 0.0)
    a, b = _widened(footprint.dx * size_of(image), footprint.dy * size_of(image), least)
    center_column, center_row, center = center_texel(footprint, image)
    reach = 0.5 * (abs(a) + abs(b))

    # The four edges side by side, measured from the centre.
    of_a, of_b = vec4(-0.5, 0.5, 0.5, -0.5), vec4(-0.5, -0.5, 0.5, 0.5)
    start_x, start_y = of_a * a.x + of_b * b.x, of_a * a.y + of_b * b.y
    end_x, end_y = start_x.yzwx, start_y.yzwx
    per_y = 1.0 / ti.select(abs(end_y - start_y) > TINY, end_y - start_y, 1.0)

    value, area = vec4(0.0), 0.0
    for row in range(int(ti.floor(center.y - reach.y)), int(center.y + reach.y) + 1):
        enter_y = clamp(start_y, row - center.y, row + 1 - center.y)
        leave_y = clamp(end_y, row - center.y, row + 1 - center.y)
        enter_x = mix(start_x, end_x, clamp((enter_y - start_y) * per_y, 0.0, 1.0))
        leave_x = mix(start_x, end_x, clamp((leave_y - start_y) * per_y, 0.0, 1.0))
        low, high, rise = minimum(enter_x, leave_x), maximum(enter_x, leave_x), leave_y - enter_y
        left = center.x - max_component(ti.select(rise != 0.0, -low, -reach.x))
        right = center.x + max_component(ti.select(rise != 0.0, high, -reach.x))
        wrapped_row = wrap_index(center_row + row, image.height, texture.wrap_t)
        so_far = 0.0
        for column in range(int(ti.floor(left)), int(ti.floor(right)) + 1):
            weight = _area_left_of(column + 1 - center.x, low, high, rise) - so_far
            wrapped_column = wrap_index(center_column + column, image.width, texture.wrap_s)
            value += texel(scene, image, wrapped_column, wrapped_row) * weight
            so_far += weight
        area += so_far
    return value / area


@ti.func
def _level_for(scene: Ref, texture: Ref, footprint: Ref) -> i32:
    level = 0
    while level < texture.levels - 1:
        if _texels_touched(footprint, size_of(scene.images[texture.image + level])) <= MOST_TEXELS:
            break
        level += 1
    return level


@ti.func
def area_mean(scene: Ref, texture: Ref, footprint: Ref) -> vec4:
    """The footprint must not be a point."""
    level = _level_for(scene, texture, footprint)
    image = scene.images[texture.image + level]
    value = vec4(0.0)
    if level == texture.levels - 1:
        value = texel(scene, image, 0, 0)
    else:
        value = _covered_mean(scene, texture, image, footprint)
    return value
