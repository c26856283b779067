"""Glowing surfaces. Spheres and near polygons are sampled by solid angle, and the rest by area."""

import taichi as ti

from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.geometry.placement import (
    Placement,
    around_sphere,
    placement_of,
    point_in_object,
)
from taichi_render.kernels.geometry.points import point_index
from taichi_render.kernels.geometry.surface import ROUNDING
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import PI, TINY, Ref, f32, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    apply,
    apply_transposed,
    cross,
    determinant,
    dot,
    length,
    length_squared,
    max_component,
    maximum,
    normalize,
    safe_sqrt,
)
from taichi_render.kernels.layouts import NONE, EmitterKind, ObjectFlag, Shape
from taichi_render.kernels.lights.common import LightSample
from taichi_render.kernels.lights.solid_angle import (
    SphericalFan,
    is_well_conditioned,
    sample_fan,
    spherical_fan,
)
from taichi_render.kernels.sampling.warps import in_cone, in_disk, in_triangle


class Patch(Struct):
    """A flat emitter in world space."""

    origin: vec3
    edge1: vec3
    edge2: vec3
    area_normal: vec3  # out of its front, as long as its area


@ti.func
def emitter_of(scene: Ref, surface: Ref) -> i32:
    """The emitter that a surface point belongs to, or NONE."""
    item = scene.objects[surface.object]
    emitter = item.first_emitter
    if emitter != NONE and surface.triangle != NONE:
        paired, piece = (item.flags & ObjectFlag.PAIRED) != 0, surface.triangle
        if ti.static(scene.features.points):
            if piece < NONE:
                piece = point_index(scene, piece)
        emitter += (piece - item.first_triangle) >> ti.select(paired, 1, 0)
    return emitter


@ti.func
def sphere_placement(scene: Ref, emitter: Ref, time: f32) -> Placement:
    placement = placement_of(scene, emitter.object, time)
    if ti.static(scene.features.points):
        if scene.objects[emitter.object].shape == Shape.POINTS:
            placement = around_sphere(placement, emitter.origin, emitter.edge1.x)
    return placement


@ti.func
def patch_of(scene: Ref, emitter: Ref, time: f32) -> Patch:
    patch = Patch(emitter.origin, emitter.edge1, emitter.edge2)
    scale = ti.select(emitter.kind == EmitterKind.TRIANGLE, 0.5, 1.0)
    scale = ti.select(emitter.kind == EmitterKind.DISK, PI, scale)
    if ti.static(scene.features.motion):
        if scene.objects[emitter.object].motion != NONE:
            placement = placement_of(scene, emitter.object, time)
            linear = placement.world_from_object
            origin = apply(linear, patch.origin) + placement.translation
            patch = Patch(origin, apply(linear, patch.edge1), apply(linear, patch.edge2))
            scale *= ti.select(determinant(linear) < 0.0, -1.0, 1.0)
    patch.area_normal = cross(patch.edge1, patch.edge2) * (scale * emitter.winding)
    return patch


@ti.func
def point_on_patch(emitter: Ref, patch: Ref, u: vec2) -> vec3:
    """Uniform by area."""
    place = u
    if emitter.kind == EmitterKind.TRIANGLE:
        place = in_triangle(u)
    elif emitter.kind == EmitterKind.DISK:
        place = in_disk(u)
    return patch.origin + (patch.edge1 * place.x + patch.edge2 * place.y)


@ti.func
def _fan_of(emitter: Ref, patch: Ref, point: vec3) -> SphericalFan:
    """Its solid angle is 0 unless the patch is to be sampled by it."""
    fan, corner = SphericalFan(), patch.origin - point
    is_triangle = emitter.kind == EmitterKind.TRIANGLE
    centre = corner + (patch.edge1 + patch.edge2) * ti.select(is_triangle, 1 / 3, 0.5)
    is_near = length_squared(centre) < length_squared(patch.edge1) + length_squared(patch.edge2)
    if is_near and emitter.kind != EmitterKind.DISK:
        fan = spherical_fan(corner, patch.edge1, patch.edge2, is_triangle)
        fan.solid_angle *= is_well_conditioned(fan)
    return fan


@ti.func
def _patch_pdf(patch: Ref, fan: Ref, offset: vec3, wi: vec3) -> f32:
    by_area = length_squared(offset) / maximum(abs(dot(wi, patch.area_normal)), TINY)
    return ti.select(fan.solid_angle > 0.0, 1.0 / fan.solid_angle, by_area)


@ti.func
def _sphere_spread(local_point: vec3) -> f32:
    """1 − cos of the half angle that the unit sphere fills; 2 from inside it, or on it."""
    sin_squared = 1.0 / maximum(length_squared(local_point), TINY)
    return ti.select(sin_squared < 0.9999, sin_squared / (1.0 + safe_sqrt(1.0 - sin_squared)), 2.0)


@ti.func
def _sphere_pdf(placement: Ref, spread: f32, wi: vec3) -> f32:
    """Cones are sampled in object space, so an ellipsoid stretches their solid angles."""
    stretch = length(apply(placement.object_from_world, wi))
    return abs(determinant(placement.object_from_world / stretch)) / (2 * PI * spread)


@ti.func
def sample_emitter(scene: Ref, index: i32, point: vec3, time: f32, u: vec2) -> LightSample:
    emitter = scene.emitters[index]
    target, normal, size, pdf = vec3(0.0), vec3(0.0), 0.0, 0.0
    is_flat = True
    if ti.static(scene.features.sphere_emitters):
        is_flat = emitter.kind != EmitterKind.SPHERE
        if not is_flat:
            placement = sphere_placement(scene, emitter, time)
            local = point_in_object(placement, point)
            spread, center_distance = _sphere_spread(local), length(local)
            inward = ti.select(
                center_distance > 1e-10, local / -center_distance, vec3(0.0, 0.0, 1.0)
            )
            in_frame = in_cone(spread, u)
            # The chord that this direction cuts, relative to the centre so that no digits are lost.
            miss = center_distance * center_distance * (in_frame.x**2 + in_frame.y**2)
            half_chord = safe_sqrt(1.0 - miss) * ti.select(center_distance > 1.00001, -1.0, 1.0)
            closest = center_distance * vec3(in_frame.xy * in_frame.z, -length_squared(in_frame.xy))
            on_sphere = normalize(to_world(frame_about(inward), closest + in_frame * half_chord))
            arm = apply(placement.world_from_object, on_sphere)
            target, size = placement.translation + arm, 4.0 * max_component(abs(arm))
            normal = apply_transposed(placement.object_from_world, on_sphere) * emitter.winding
            wi = normalize(
                apply(placement.world_from_object, to_world(frame_about(inward), in_frame))
            )
            pdf = _sphere_pdf(placement, spread, wi)
    if is_flat:
        patch = patch_of(scene, emitter, time)
        target, normal = point_on_patch(emitter, patch, u), patch.area_normal
        size = 2.0 * max_component(abs(patch.edge1) + abs(patch.edge2))
        fan = _fan_of(emitter, patch, point)
        if fan.solid_angle > 0.0:
            wi = sample_fan(fan, u)
            height = dot(patch.origin - point, normal)
            target = point + wi * (abs(height) / maximum(abs(dot(wi, normal)), TINY))
        pdf = _patch_pdf(patch, fan, target - point, normalize(target - point))

    wi = normalize(target - point)
    facing = -dot(wi, normal)
    radiance = ti.select(facing > 0.0 or emitter.two_sided, emitter.radiance, 0.0)
    # The shadow ray stops just before the surface, or just behind it if it has to read it.
    normal = normalize(normal) * ti.select((facing > 0.0) != (emitter.varies != 0), 1.0, -1.0)
    target += normal * (ROUNDING * (dot(abs(normal), abs(target)) + size))
    to_read = ti.select(emitter.varies, index, NONE)
    return LightSample(wi, radiance, pdf, False, False, target, to_read)


@ti.func
def emitter_pdf(scene: Ref, index: i32, point: vec3, wi: vec3, surface: Ref) -> f32:
    """That `sample_emitter` from `point` gives `wi`, which meets the emitter at `surface`."""
    emitter = scene.emitters[index]
    pdf, is_flat = 0.0, True
    if ti.static(scene.features.sphere_emitters):
        is_flat = emitter.kind != EmitterKind.SPHERE
        if not is_flat:
            placement = sphere_placement(scene, emitter, surface.time)
            pdf = _sphere_pdf(placement, _sphere_spread(point_in_object(placement, point)), wi)
    if is_flat:
        patch = patch_of(scene, emitter, surface.time)
        pdf = _patch_pdf(patch, _fan_of(emitter, patch, point), surface.position - point, wi)
    return pdf
