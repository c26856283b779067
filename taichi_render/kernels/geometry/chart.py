"""How coordinates run over a surface: what textures and differentials need beyond `Surface`."""

import taichi as ti

from taichi_render.kernels.geometry.placement import placement_at, point_in_object
from taichi_render.kernels.geometry.surface import corners_of, interpolate
from taichi_render.kernels.lang.compiler import Expression, components
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import PI, TINY, Ref, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    apply,
    apply_transposed,
    cross,
    dot,
    length,
    maximum,
    normalize,
)
from taichi_render.kernels.layouts import NONE, Mapping, ObjectFlag, Shape


class Chart(Struct):
    """Two coordinates at a point, and their gradients in world space."""

    place: vec2
    gradient_x: vec3
    gradient_y: vec3


def extras_of(scene: Expression, surface: Expression) -> list[Expression]:
    """The three `VertexExtras` records of a surface's triangle."""
    indices = (
        scene.triangles[surface.triangle].vertices + scene.objects[surface.object].extras_shift
    )
    return [scene.vertex_extras[index] for index in components(indices)]


@ti.func
def barycentric_gradients(surface: Ref) -> tuple[vec3, vec3]:
    across1, across2 = cross(surface.edge2, surface.normal), cross(surface.normal, surface.edge1)
    inverse_area = 1.0 / dot(across1, surface.edge1)
    return across1 * inverse_area, across2 * inverse_area


@ti.func
def projected_chart(scene: Ref, surface: Ref, mapping: i32) -> Chart:
    """Planar, cylindrical or spherical coordinates, which span 0..1 over the object's −1..1."""
    placement = placement_at(scene, surface.object, surface.triangle, surface.time)
    p = point_in_object(placement, surface.position)
    chart = Chart(0.5 + 0.5 * p.xy, vec3(0.5, 0.0, 0.0), vec3(0.0, 0.5, 0.0))
    if mapping != Mapping.PLANAR:
        axis_distance_squared = maximum(p.x * p.x + p.z * p.z, 1e-20)
        chart.place.x = 0.5 + ti.atan2(p.x, p.z) / (2 * PI)
        chart.gradient_x = vec3(p.z, 0.0, -p.x) / (2 * PI * axis_distance_squared)
        if mapping == Mapping.SPHERICAL:
            axis_distance = ti.sqrt(axis_distance_squared)
            chart.place.y = 0.5 + ti.atan2(p.y, axis_distance) / PI
            north = vec3(-p.x * p.y, axis_distance_squared, -p.z * p.y) / axis_distance
            chart.gradient_y = north / (PI * (axis_distance_squared + p.y * p.y))
    chart.gradient_x = apply_transposed(placement.object_from_world, chart.gradient_x)
    chart.gradient_y = apply_transposed(placement.object_from_world, chart.gradient_y)
    return chart


@ti.func
def chart_at(scene: Ref, surface: Ref, mapping: i32) -> Chart:
    """The coordinates of any mapping but the screen's."""
    chart = Chart()
    if ti.static(scene.features.analytic_shapes):
        if surface.triangle < 0 and mapping <= Mapping.UV2:
            is_sphere = scene.objects[surface.object].shape != Shape.DISK
            mapping = ti.select(is_sphere, Mapping.SPHERICAL, Mapping.PLANAR)
    if mapping <= Mapping.UV2:
        a, b, c = corners_of(scene, surface.triangle)
        uv_a, uv_b, uv_c = a.uv, b.uv, c.uv
        if mapping == Mapping.UV2 and scene.objects[surface.object].flags & ObjectFlag.UV2:
            extra_a, extra_b, extra_c = extras_of(scene, surface)
            uv_a, uv_b, uv_c = extra_a.uv2, extra_b.uv2, extra_c.uv2
        chart.place = interpolate(uv_a, uv_b, uv_c, surface.barycentric)
        if ti.static(
            scene.features.footprints or scene.features.normal_maps or scene.features.anisotropy
        ):
            gradient1, gradient2 = barycentric_gradients(surface)
            step1, step2 = uv_b - uv_a, uv_c - uv_a
            chart.gradient_x = gradient1 * step1.x + gradient2 * step2.x
            chart.gradient_y = gradient1 * step1.y + gradient2 * step2.y
    elif ti.static(scene.features.projections or scene.features.analytic_shapes):
        chart = projected_chart(scene, surface, mapping)
    return chart


@ti.func
def normal_change(scene: Ref, surface: Ref, step: vec3) -> vec3:
    """How the smooth normal, on the ray's side, changes over a small step along the surface."""
    item = scene.objects[surface.object]
    normal, change = surface.normal, vec3(0.0)
    placement = placement_at(scene, surface.object, surface.triangle, surface.time)
    if item.shape == Shape.SPHERE or item.shape == Shape.POINTS:
        normal = point_in_object(placement, surface.position)
        change = apply(placement.object_from_world, step)
    elif item.flags & ObjectFlag.SMOOTH:
        a, b, c = corners_of(scene, surface.triangle)
        gradient1, gradient2 = barycentric_gradients(surface)
        normal = interpolate(a.normal, b.normal, c.normal, surface.barycentric)
        change = (b.normal - a.normal) * dot(gradient1, step)
        change += (c.normal - a.normal) * dot(gradient2, step)
    if surface.instance != NONE:
        normal = apply_transposed(placement.object_from_world, normal)
        change = apply_transposed(placement.object_from_world, change)
    unit = normalize(normal)
    side = ti.select(dot(unit, surface.normal) > 0.0, 1.0, -1.0)
    return (change - unit * dot(unit, change)) * (side / maximum(length(normal), TINY))
