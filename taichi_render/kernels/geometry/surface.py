"""From a hit to the surface there, and from a surface to the rays that leave it."""

import taichi as ti

from taichi_render.kernels.geometry.placement import placement_at, point_in_object
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.lang.compiler import Changed, Expression, components, variable
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import FAR, Ref, f32, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    apply,
    apply_transposed,
    clamp,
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
_LEAST_ROUNDED_COSINE = 0.7
_GRAZING_COSINE = 0.1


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
    horizon: vec3  # the smooth normal, where the facet stands for a rounded surface; or `normal`
    bulge: f32  # how far above the facet that surface may lie


@ti.func
def point_in_volume(position: vec3, time: f32) -> Surface:
    """It has no normal, so rays start right at it."""
    return Surface(position, time=time, object=NONE, triangle=NONE, instance=NONE)


def interpolate(
    first: Expression, second: Expression, third: Expression, b: Expression
) -> Expression:
    of_second, of_third = components(b)
    return first + (second - first) * of_second + (third - first) * of_third


def corners_of(scene: Expression, triangle: Expression) -> list[Expression]:
    """A triangle's three `Vertex` records."""
    indices = scene.triangles[triangle].vertices
    return [scene.vertices[index] for index in components(indices)]


def shutter_share(scene: Expression, time: Expression) -> Expression:
    """0 when it opens, and 1 when it closes."""
    return (time - components(scene.settings.shutter)[0]) * scene.settings.inverse_shutter


def corners_when(scene: Expression, triangle: Expression, time: Expression) -> list[Expression]:
    """With the positions that they have then."""
    corners = corners_of(scene, triangle)
    if not scene.features.bending:
        return corners
    share, indices = shutter_share(scene, time), components(scene.triangles[triangle].vertices)
    return [
        Changed(
            corner,
            position=variable(corner.position + scene.vertex_changes[index].position * share),
        )
        for corner, index in zip(corners, indices, strict=True)
    ]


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
def _heights(corners: Ref, position: vec3, barycentric: vec2, normal: vec3) -> tuple[vec2, bool]:
    """How far the corners' tangent planes lie above a point, and below it, each interpolated.

    Hanika, "Hacking the Shadow Terminator" (2021). Also whether the normals fit the facet at all.
    """
    heights, least = vec2(0.0), 1.0
    weights = 1.0 - barycentric.x - barycentric.y, barycentric.x, barycentric.y
    for corner, weight in ti.static(zip(corners, weights)):
        height = dot(corner.position - position, corner.normal) * weight
        heights += vec2(maximum(height, 0.0), minimum(height, 0.0))
        least = minimum(least, abs(dot(corner.normal, normal)))
    return heights, least > _LEAST_ROUNDED_COSINE


@ti.func
def surface_at(scene: Ref, ray: Ref, hit: Ref) -> Surface:
    features = scene.features
    index = object_of(scene, hit)
    flags = scene.objects[index].flags
    position, normal, shading_normal = vec3(0.0), vec3(0.0, 0.0, 1.0), vec3(0.0)
    edge1, edge2, magnitude = vec3(0.0), vec3(0.0), vec3(1.0)
    heights, is_rounded = vec2(0.0), False
    if hit.triangle >= 0:
        a, b, c = corners_when(scene, hit.triangle, ray.time)
        edge1, edge2 = b.position - a.position, c.position - a.position
        # From the vertices, not along the ray: the error does not grow with distance.
        position = a.position + (edge1 * hit.barycentric.x + edge2 * hit.barycentric.y)
        normal = _unit_size(cross(edge1, edge2))
        magnitude = abs(position)
        if flags & ObjectFlag.SMOOTH:
            shading_normal = interpolate(a.normal, b.normal, c.normal, hit.barycentric)
            if flags & ObjectFlag.ROUNDED:
                heights, is_rounded = _heights((a, b, c), position, hit.barycentric, normal)

    rise = shading_normal
    if ti.static(features.instances or features.analytic_shapes):
        if hit.instance != NONE:
            placement = placement_at(scene, index, hit.triangle, ray.time)
            if ti.static(features.analytic_shapes):
                if hit.triangle < 0:
                    position = ray.origin + ray.direction * hit.barycentric.x
                    position = point_in_object(placement, position)
                    if scene.objects[index].shape != Shape.DISK:
                        position = normalize(position)
                        normal = position
                    else:
                        position.z = 0.0
                        magnitude = abs(position)
            linear = placement.world_from_object
            position = apply(linear, position) + placement.translation
            magnitude = apply(abs(linear), magnitude) * 2.0
            if hit.triangle < 0:  # it cannot meet itself, so a huge one need not be cleared
                magnitude = minimum(magnitude, 2.0 * scene.settings.longest_edge)
            magnitude += abs(position)
            edge1, edge2 = apply(linear, edge1), apply(linear, edge2)
            normal = _unit_size(apply_transposed(placement.object_from_world, normal))
            rise = apply(linear, rise)
            shading_normal = apply_transposed(placement.object_from_world, shading_normal)

    facing = dot(normal, ray.direction) < 0.0
    flipped = (flags & ObjectFlag.FLIPPED) != 0
    normal *= ti.select(facing, 1.0, -1.0)
    agreement = dot(shading_normal, normal)
    if agreement * agreement > 1e-6 * length_squared(shading_normal):
        shading_normal = normalize(shading_normal) * ti.select(agreement > 0.0, 1.0, -1.0)
    else:
        shading_normal = normal
    # Two errors: the point's grows with its coordinates, the next ray's test's with the edges.
    error = ROUNDING * (dot(abs(normal), magnitude) + max_component(abs(edge1) + abs(edge2)))
    distance = maximum(dot(position - ray.origin, ray.direction), 0.0)
    heights *= dot(rise, normal)
    horizon = ti.select(is_rounded, shading_normal, normal)
    bulge = ti.select(is_rounded, maximum(heights.x, heights.y), 0.0)
    return Surface(
        position, normal, shading_normal, facing != flipped, error, distance, ray.time,
        index, hit.triangle, hit.instance, hit.barycentric, edge1, edge2, horizon, bulge,
    )  # fmt: skip


def is_above(surface: Expression, direction: Expression) -> Expression:
    """Whether a direction stays on the side that the ray came from."""
    return maximum(dot(direction, surface.normal), dot(direction, surface.horizon)) > 0.0


@ti.func
def spawn_ray(surface: Ref, direction: vec3) -> Ray:
    """A ray that leaves the surface, from just clear of it on the side that it goes to.

    One that grazes a rounded surface starts on the bulge, or the facets would shadow each other.
    """
    cosine, lift, skipped = dot(direction, surface.normal), -surface.error, surface.triangle
    if is_above(surface, direction):
        lift = surface.error + surface.bulge * clamp(1.0 - cosine * (1 / _GRAZING_COSINE), 0.0, 1.0)
        skipped = ti.select(cosine < 0.0, NONE, skipped)  # it must not slip in through its facet
    origin = surface.position + surface.normal * lift
    return Ray(origin, direction, 0.0, FAR, surface.time, skipped, surface.instance)


@ti.func
def spawn_ray_to(surface: Ref, target: vec3) -> Ray:
    """A ray that stops just short of `target`, which must be clear of any surface it lies on."""
    ray = spawn_ray(surface, normalize(target - surface.position))
    path = target - ray.origin
    distance = ti.sqrt(length_squared(path))
    ray.direction = path * (1.0 / maximum(distance, 1e-30))
    ray.t_max = distance * (1.0 - 32.0 * ROUNDING)
    return ray
