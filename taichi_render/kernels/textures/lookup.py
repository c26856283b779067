"""The value of any texture, averaged over a footprint by the texture's filter."""

import taichi as ti

from taichi_render.kernels.lang.types import Ref, f32, i32, u32, vec2, vec4
from taichi_render.kernels.lang.vectors import max_component, mix
from taichi_render.kernels.layouts import Filter, Pattern, TextureKind
from taichi_render.kernels.sampling.hashing import four_hashes, unit_float
from taichi_render.kernels.sampling.patterns import disc_point, in_cell
from taichi_render.kernels.sampling.sampler import next_random
from taichi_render.kernels.textures.area import area_mean
from taichi_render.kernels.textures.footprint import extent, longer_side, size_of
from taichi_render.kernels.textures.image import bilinear, trilinear
from taichi_render.kernels.textures.procedural import checker, checker_mean, fractal_noise
from taichi_render.kernels.textures.summed_area import summed_area_mean

TAP_ROWS = 4
TAPS = TAP_ROWS * TAP_ROWS
"""Of the stochastic filter."""
_CHECKER_POINT = 1e-6
"""A footprint on a checker that is no wider than this is a point."""


@ti.func
def filter_needed(scene: Ref, texture: Ref, footprint: Ref) -> i32:
    """Every area filter is bilinear where it would make no difference, as for a zero footprint."""
    widths = extent(footprint)
    is_point = max_component(widths) <= _CHECKER_POINT
    if texture.kind == TextureKind.IMAGE:
        # Stochastic taps blur even within one texel, so their threshold is lower.
        texels = ti.select(texture.filter == Filter.STOCHASTIC, 0.125, 1.0)
        is_point = max_component(widths * size_of(scene.images[texture.image])) <= texels
    return ti.select(is_point and texture.filter != Filter.NEAREST, Filter.BILINEAR, texture.filter)


@ti.func
def _image_value(scene: Ref, texture: Ref, footprint: Ref, method: i32) -> vec4:
    image, value = scene.images[texture.image], vec4(0.0)
    if ti.static(Filter.SUMMED_AREA in scene.features.area_filters):
        if method == Filter.SUMMED_AREA:
            value = summed_area_mean(scene, texture, footprint)
    if method != Filter.SUMMED_AREA:
        place, nearest = footprint.center, method == Filter.NEAREST
        if ti.static(Filter.TRILINEAR in scene.features.area_filters):
            width = 0.0
            if method == Filter.TRILINEAR:
                width = longer_side(footprint, size_of(image))
            value = trilinear(scene, texture, place, width, nearest)
        else:
            value = bilinear(scene, image, place, texture.wrap_s, texture.wrap_t, nearest)
    return value


@ti.func
def _procedural_weight(scene: Ref, texture: Ref, footprint: Ref, method: i32) -> f32:
    weight = 0.0
    if texture.kind == TextureKind.NOISE:
        width = longer_side(footprint, vec2(1.0))
        weight = fractal_noise(footprint.center, width, texture.octaves, texture.seed)
    elif method <= Filter.BILINEAR:
        weight = checker(footprint.center)
    elif ti.static(scene.features.footprints):
        widths = extent(footprint)
        if method == Filter.TRILINEAR:  # the rectangle with the footprint's own variances
            widths = ti.sqrt(footprint.dx * footprint.dx + footprint.dy * footprint.dy)
        weight = checker_mean(footprint.center, widths)
    return weight


@ti.func
def _direct_value(scene: Ref, texture: Ref, footprint: Ref, method: i32) -> vec4:
    """By a filter whose work does not depend on the footprint's size or on chance."""
    value = vec4(0.0)
    if texture.kind == TextureKind.IMAGE:
        if ti.static(scene.features.image_textures):
            value = _image_value(scene, texture, footprint, method)
    elif ti.static(scene.features.procedural_textures):
        weight = _procedural_weight(scene, texture, footprint, method)
        value = vec4(mix(texture.color0, texture.color1, weight), 1.0)
    return value


@ti.func
def tap_place(scene: Ref, pattern: i32, tap: i32, seed: u32) -> vec2:
    """In the unit square."""
    is_disc = pattern == Pattern.POISSON_DISC  # its points must move together
    place = unit_float(four_hashes(seed + u32(ti.select(is_disc, 0, tap)) * 0x61C88647)).xy
    if is_disc:
        place = disc_point(scene, tap, TAPS, place)
    elif pattern == Pattern.JITTERED:
        place = in_cell(tap, TAPS, TAP_ROWS, place)
    return place


@ti.func
def _stochastic_mean(scene: Ref, texture: Ref, footprint: Ref, random_state: Ref) -> vec4:
    seed = ti.bit_cast(next_random(random_state), u32)
    value = vec4(0.0)
    for tap in range(TAPS):
        offset = tap_place(scene, texture.pattern, tap, seed) - 0.5
        place = footprint.center + footprint.dx * offset.x + footprint.dy * offset.y
        if texture.kind == TextureKind.IMAGE:
            image = scene.images[texture.image]
            value += bilinear(scene, image, place, texture.wrap_s, texture.wrap_t, False)
        else:
            value += vec4(mix(texture.color0, texture.color1, checker(place)), 1.0)
    return value / TAPS


@ti.func
def look_up(scene: Ref, texture: Ref, footprint: Ref, random_state: Ref) -> vec4:
    """Linear RGBA. The footprint's sides must be `bounded`."""
    method, value = texture.filter, vec4(0.0)
    if ti.static(scene.features.footprints):
        method = filter_needed(scene, texture, footprint)
    if method == Filter.AREA:
        if ti.static(Filter.AREA in scene.features.area_filters):
            value = area_mean(scene, texture, footprint)
    elif method == Filter.STOCHASTIC:
        if ti.static(Filter.STOCHASTIC in scene.features.area_filters):
            value = _stochastic_mean(scene, texture, footprint, random_state)
    else:
        value = _direct_value(scene, texture, footprint, method)
    if ti.static(scene.features.cutouts and scene.features.footprints):
        if texture.premultiplied:
            value = vec4(value.xyz / ti.max(value.w, 1e-6), value.w)
    return value
