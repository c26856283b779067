"""Applying a material's textures at one point.

One loop goes over all of them, so that the look-up is compiled once.
"""

import taichi as ti

from taichi_render.kernels.geometry.chart import Chart, extras_of
from taichi_render.kernels.geometry.points import point_color
from taichi_render.kernels.geometry.surface import interpolate
from taichi_render.kernels.lang.compiler import assign
from taichi_render.kernels.lang.types import PI, Ref, f32, i32, vec2, vec3, vec4
from taichi_render.kernels.lang.vectors import dot, maximum
from taichi_render.kernels.layouts import NONE, Filter, Mapping, ObjectFlag, Use
from taichi_render.kernels.sampling.sampler import next_random
from taichi_render.kernels.textures.footprint import Footprint, bounded, extent
from taichi_render.kernels.textures.lookup import filter_needed, look_up
from taichi_render.kernels.textures.mapping import surface_chart, texture_chart
from taichi_render.kernels.textures.normals import bumped, mapped

_FINEST_STEP = 2.0**-18
"""Of a coordinate. A finite difference over less would be mostly rounding."""


@ti.func
def multiply_words(material: Ref, first: i32, count: i32, factors: vec3) -> None:
    for i in ti.static(range(3)):
        old = ti.bit_cast(material.words[first + i], f32)
        material.words[first + i] = ti.bit_cast(ti.select(i < count, old * factors[i], old), i32)


@ti.func
def set_coverage(material: Ref, coverage: f32) -> None:
    material.store("opacity", coverage)
    material.store("opacity_cutoff", -1.0)


@ti.func
def turn_brushing(material: Ref, degrees: f32) -> None:
    material.store("anisotropy_rotation", material.anisotropy_rotation + degrees)


@ti.func
def apply_vertex_colors(scene: Ref, surface: Ref, material: Ref) -> None:
    if scene.objects[surface.object].flags & ObjectFlag.COLORS:
        color = vec4(1.0)
        if surface.triangle >= 0:
            a, b, c = extras_of(scene, surface)
            color = interpolate(a.color, b.color, c.color, surface.barycentric)
        elif ti.static(scene.features.points):
            color = point_color(scene, surface.triangle)
        material.store("color", material.color * color.xyz)
        material.store("opacity", material.opacity * color.w)


@ti.func
def _mask_tap(tap: i32, taps: Ref, random_state: Ref) -> vec2:
    """In the unit square: at random, or on a lattice with one tap in each row and column."""
    place = (vec2(tap, (5 * tap) & (taps - 1)) + 0.5) / taps
    if ti.static(taps == 1):
        place = vec2(next_random(random_state), next_random(random_state))
    return place


@ti.func
def _read(
    scene: Ref, binding: Ref, footprint: Ref, material: Ref, mask_taps: Ref, random_state: Ref
) -> tuple[vec4, vec2]:
    """The texture's value, and for a bump the gradient of its height.

    A cutoff must come before the filter, or thin things would fade with distance and vanish. So a
    mask that is seen from afar is read at points, and the material's opacity becomes its coverage.
    """
    features, texture = scene.features, scene.textures[binding.texture]
    value, gradient = vec4(0.0), vec2(0.0)
    has_masks = ti.static(features.cutouts and features.footprints)
    if ti.static(features.normal_maps or has_masks):
        is_bump, is_far_mask, covered = binding.use == Use.BUMP, False, 0
        if ti.static(has_masks):
            if binding.use == Use.MASK:
                is_far_mask = filter_needed(scene, texture, footprint) > Filter.BILINEAR
        # A height's gradient comes from four taps: the corners of a small rectangle.
        reach = maximum(texture.bump_step, 0.25 * extent(footprint))
        reach = maximum(reach, abs(footprint.center) * _FINEST_STEP)
        first_state = random_state
        for tap in range(ti.select(is_far_mask, mask_taps, ti.select(is_bump, 4, 1))):
            corner = vec2(2 * (tap & 1) - 1, (tap & 2) - 1) * is_bump
            part = Footprint(footprint.center + corner * reach, footprint.dx, footprint.dy)
            assign(random_state, first_state)  # or a stochastic filter's noise would be a slope
            if is_far_mask:
                offset = _mask_tap(tap, mask_taps, random_state) - 0.5
                part = Footprint(part.center + part.dx * offset.x + part.dy * offset.y)
            value = look_up(scene, texture, part, random_state)
            number = dot(value, binding.channel_weights)
            gradient += corner / reach * (0.25 * number)
            covered += ti.select(number * material.opacity >= material.opacity_cutoff, 1, 0)
        if is_far_mask:
            set_coverage(material, covered / mask_taps)
            value = vec4(1.0)
    else:
        value = look_up(scene, texture, footprint, random_state)
    return value, gradient


@ti.func
def apply_textures(
    scene: Ref, surface: Ref, differentials: Ref, mask_taps: Ref, random_state: Ref,
    material: Ref, coat_normal: Ref,
) -> None:  # fmt: skip
    """Change a local copy of the material, the surface's shading normal, and `coat_normal`."""
    normal = surface.shading_normal
    looked_up, value, raw_chart, chart = NONE, vec4(0.0), Chart(), Chart()
    for index in range(material.first_binding, material.first_binding + material.binding_count):
        binding = scene.bindings[index]
        texture = scene.textures[binding.texture]
        height_gradient, has_own_taps = vec2(0.0), binding.use == Use.BUMP
        if ti.static(scene.features.cutouts and scene.features.footprints):
            has_own_taps = has_own_taps or binding.use == Use.MASK
        if binding.texture != looked_up or has_own_taps:
            looked_up = ti.select(has_own_taps, NONE, binding.texture)
            raw_chart = surface_chart(scene, surface, texture)
            chart = texture_chart(texture, raw_chart)
            footprint = Footprint(chart.place)
            if ti.static(scene.features.footprints):
                dx, dy = differentials.origin_dx, differentials.origin_dy
                footprint.dx = bounded(vec2(dot(chart.gradient_x, dx), dot(chart.gradient_y, dx)))
                footprint.dy = bounded(vec2(dot(chart.gradient_x, dy), dot(chart.gradient_y, dy)))
            value, height_gradient = _read(
                scene, binding, footprint, material, mask_taps, random_state
            )

        number = maximum(dot(value, binding.channel_weights), 0.0)
        if binding.use <= Use.MASK:
            factor = ti.select(binding.single_channel, vec3(number), maximum(value.xyz, 0.0))
            multiply_words(
                material, binding.target, ti.select(binding.use == Use.COLOR, 3, 1), factor
            )
        elif binding.use == Use.DIRECTION:
            if ti.static(scene.features.anisotropy):
                turn = ti.atan2(value.y - 0.5, value.x - 0.5) * (180 / PI)
                turn_brushing(material, turn)
        elif ti.static(scene.features.normal_maps):
            if binding.use == Use.BUMP:
                normal = bumped(surface, normal, chart, height_gradient * binding.strength)
            else:
                is_uv = texture.mapping <= Mapping.UV2
                tilted = mapped(scene, surface, raw_chart, is_uv, value.xyz, binding.strength)
                if binding.use == Use.NORMAL:
                    normal = tilted
                else:
                    assign(coat_normal, tilted)
    surface.shading_normal = normal
