"""From a hit to the surface there, and from a surface to the rays that leave it."""

import taichi as ti

from taichi_render.kernels.geometry.placement import placement_of, point_in_object
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.lang.compiler import Expression, components
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import FAR, Ref, f32, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    apply,
    apply_transposed,
    cross,
    dot,
    length_squared,
    max_component,
    maximum,
    minimum,
    normalize,
)
from taichi_render.kernels.layouts import NONE, ObjectFlag, Shape

ROUNDING = 2.0**-21
"""Bounds the relative error of a hit point: eight times that of one operation."""


class Surface(Struct):
    position: vec3
    normal: vec3  # of the true surface, on the side that the ray came from
    shading_normal: vec3  # on the same side
    front: i32  # whether that side is the front
    error: f32  # how far off the true surface `position` may lie
    distance: f32  # along the ray
    time: f32
    object: i32
    triangle: i32
    instance: i32
    barycentric: vec2
    edge1: vec3  # of the triangle, in world space
    edge2: vec3


def interpolate(
    first: Expression, second: Expression, third: Expression, b: Expression
) -> Expression:
    of_second, of_third = components(b)
    return first + (second - first) * of_second + (third - first) * of_third


def corners_of(scene: Expression, triangle: Expression) -> list[Expression]:
    """A triangle's three `Vertex` records."""
    indices = scene.triangles[triangle].vertices
    return [scene.vertices[index] for index in components(indices)]


@ti.func
def object_of(scene: Ref, hit: Ref) -> i32:
    index = hit.instance
    if index == NONE:
        index = scene.triangles[hit.triangle].object
    return index


@ti.func
def _unit_size(v: vec3) -> vec3:
    # Scale first: the squared length of a tiny or huge triangle's normal is beyond float32.
    return normalize(v * (1.0 / maximum(max_component(abs(v)), 1e-37)))


@ti.func
def surface_at(scene: Ref, ray: Ref, hit: Ref) -> Surface:
    features = scene.features
    index = object_of(scene, hit)
    position, normal, shading_normal = vec3(0.0), vec3(0.0, 0.0, 1.0), vec3(0.0)
    edge1, edge2, magnitude = vec3(0.0), vec3(0.0), vec3(1.0)
    if hit.triangle != NONE:
        a, b, c = corners_of(scene, hit.triangle)
        edge1, edge2 = b.position - a.position, c.position - a.position
        # From the vertices, not along the ray: the error does not grow with distance.
        position = a.position + (edge1 * hit.barycentric.x + edge2 * hit.barycentric.y)
        normal = cross(edge1, edge2)
        magnitude = abs(position)
        if scene.objects[index].flags & ObjectFlag.SMOOTH:
            shading_normal = interpolate(a.normal, b.normal, c.normal, hit.barycentric)

    if ti.static(features.instances or features.analytic_shapes):
        if hit.instance != NONE:
            placement = placement_of(scene, index, ray.time)
            if ti.static(features.analytic_shapes):
                if hit.triangle == NONE:
                    position = ray.origin + ray.direction * hit.barycentric.x
                    position = point_in_object(placement, position)
                    if scene.objects[index].shape == Shape.SPHERE:
                        position = normalize(position)
                        normal = position
                    else:
                        position.z = 0.0
                        magnitude = abs(position)
            linear = placement.world_from_object
            position = apply(linear, position) + placement.translation
            magnitude = apply(abs(linear), magnitude) * 2.0
            if hit.triangle == NONE:  # it cannot meet itself, so a huge one need not be cleared
                magnitude = minimum(magnitude, 2.0 * scene.settings.longest_edge)
            magnitude += abs(position)
            edge1, edge2 = apply(linear, edge1), apply(linear, edge2)
            normal = apply_transposed(placement.object_from_world, normal)
            shading_normal = apply_transposed(placement.object_from_world, shading_normal)

    normal = _unit_size(normal)
    facing = dot(normal, ray.direction) < 0.0
    flipped = (scene.objects[index].flags & ObjectFlag.FLIPPED) != 0
    normal *= ti.select(facing, 1.0, -1.0)
    agreement = dot(shading_normal, normal)
    if agreement * agreement > 1e-6 * length_squared(shading_normal):
        shading_normal = normalize(shading_normal) * ti.select(agreement > 0.0, 1.0, -1.0)
    else:
        shading_normal = normal
    # Two errors: the point's grows with its coordinates, the next ray's test's with the edges.
    error = ROUNDING * (dot(abs(normal), magnitude) + max_component(abs(edge1) + abs(edge2)))
    distance = maximum(dot(position - ray.origin, ray.direction), 0.0)
    return Surface(
        position, normal, shading_normal, facing != flipped, error, distance, ray.time,
        index, hit.triangle, hit.instance, hit.barycentric, edge1, edge2,
    )  # fmt: skip


@ti.func
def spawn_ray(surface: Ref, direction: vec3) -> Ray:
    """A ray that leaves the surface, from just clear of it on the side that it goes to."""
    lift = ti.select(dot(direction, surface.normal) > 0.0, surface.error, -surface.error)
    origin = surface.position + surface.normal * lift
    return Ray(origin, direction, 0.0, FAR, surface.time, surface.triangle, surface.instance)


@ti.func
def spawn_ray_to(surface: Ref, target: vec3) -> Ray:
    """A ray that stops just short of `target`, which must be clear of any surface it lies on."""
    ray = spawn_ray(surface, target - surface.position)
    path = target - ray.origin
    distance = ti.sqrt(length_squared(path))
    ray.direction = path * (1.0 / maximum(distance, 1e-30))
    ray.t_max = distance * (1.0 - 32.0 * ROUNDING)
    return ray
