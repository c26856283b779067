"""Where an object is at a given time."""

import taichi as ti

from taichi_render.kernels.geometry.points import sphere_in_slot, swap_slot
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, mat3, vec3
from taichi_render.kernels.lang.vectors import apply, columns, cross, dot, from_columns, from_rows
from taichi_render.kernels.layouts import NONE


class Placement(Struct):
    """A point p of the object is at world_from_object·p + translation."""

    translation: vec3
    world_from_object: mat3
    object_from_world: mat3


@ti.func
def turning(axis: vec3, angle: f32) -> mat3:
    """The matrix of a right-handed turn about a unit axis."""
    c, s = ti.cos(angle), ti.sin(angle)
    x, y, z = axis.x, axis.y, axis.z
    along = axis * (1.0 - c)
    return from_rows(
        along * x + vec3(c, -s * z, s * y),
        along * y + vec3(s * z, c, -s * x),
        along * z + vec3(-s * y, s * x, c),
    )


@ti.func
def _moving_placement(motion: Ref, time: f32) -> Placement:
    rotation = turning(motion.axis, motion.angle * time)
    outer = motion.outer_linear
    a, b, c = columns(motion.linear + motion.linear_change * time)
    a = apply(outer, apply(rotation, a))
    b = apply(outer, apply(rotation, b))
    c = apply(outer, apply(rotation, c))
    origin = apply(rotation, motion.shift + motion.shift_change * time)
    origin += motion.pivot + motion.pivot_change * time
    inverse = from_rows(cross(b, c), cross(c, a), cross(a, b)) / dot(a, cross(b, c))
    translation = apply(outer, origin) + motion.outer_translation
    return Placement(translation, from_columns(a, b, c), inverse)


@ti.func
def placement_of(scene: Ref, index: i32, time: f32) -> Placement:
    item = scene.objects[index]
    placement = Placement(item.translation, item.world_from_object, item.object_from_world)
    if ti.static(scene.features.motion):
        if item.motion != NONE:
            placement = _moving_placement(scene.motions[item.motion], time)
    return placement


@ti.func
def point_in_object(placement: Ref, point: vec3) -> vec3:
    # Subtracting first keeps the precision of an object that stands far from the origin.
    return apply(placement.object_from_world, point - placement.translation)


@ti.func
def around_sphere(placement: Ref, center: vec3, radius: f32) -> Placement:
    """Of the unit sphere, for a sphere with this centre and radius in a placed object."""
    linear = placement.world_from_object
    translation = placement.translation + apply(linear, center)
    return Placement(translation, linear * radius, placement.object_from_world * (1.0 / radius))


@ti.func
def placement_at(scene: Ref, index: i32, triangle: i32, time: f32) -> Placement:
    """Of what was hit: an object, or one sphere of a cloud."""
    placement = placement_of(scene, index, time)
    if ti.static(scene.features.points):
        if triangle < NONE:
            sphere = sphere_in_slot(scene, swap_slot(triangle))
            placement = around_sphere(placement, sphere.xyz, sphere.w)
    return placement
