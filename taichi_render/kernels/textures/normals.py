"""Tangent space: shading normals from bump maps and normal maps, and anisotropy's direction."""

import taichi as ti

from taichi_render.kernels.geometry.chart import chart_at, extras_of
from taichi_render.kernels.geometry.frame import Frame, to_world
from taichi_render.kernels.geometry.placement import placement_of
from taichi_render.kernels.geometry.surface import interpolate
from taichi_render.kernels.lang.types import Ref, f32, u1, vec2, vec3
from taichi_render.kernels.lang.vectors import apply, cross, determinant, dot, normalize, on_circle
from taichi_render.kernels.layouts import NONE, Mapping, ObjectFlag


@ti.func
def bumped(surface: Ref, normal: vec3, chart: Ref, height_gradient: vec2) -> vec3:
    """Tilt by the height's gradient (Blinn 1978). Heights rise out of the front."""
    slope = chart.gradient_x * height_gradient.x + chart.gradient_y * height_gradient.y
    slope -= normal * dot(normal, slope)
    return normalize(normal - slope * ti.select(surface.front, 1.0, -1.0))


@ti.func
def _tangent_frame(scene: Ref, surface: Ref, chart: Ref, is_uv: u1) -> Frame:
    """Along +u, along +v and out of the front. From behind all are reversed, as in glTF."""
    side = ti.select(surface.front, 1.0, -1.0)
    normal, geometric_normal = surface.shading_normal * side, surface.normal * side
    # Along +u, v does not change.
    handedness = ti.select(
        dot(cross(chart.gradient_x, chart.gradient_y), geometric_normal) < 0, -1.0, 1.0
    )
    tangent = cross(normalize(chart.gradient_y), geometric_normal) * handedness
    item = scene.objects[surface.object]
    if is_uv and (item.flags & ObjectFlag.TANGENTS) != 0:
        a, b, c = extras_of(scene, surface)
        given = interpolate(a.tangent, b.tangent, c.tangent, surface.barycentric)
        tangent, handedness = given.xyz, ti.select(given.w < 0.0, -1.0, 1.0)
        if ti.static(scene.features.instances):
            if surface.instance != NONE:
                linear = placement_of(scene, surface.object, surface.time).world_from_object
                tangent = apply(linear, tangent)
                handedness *= ti.select(determinant(linear) < 0.0, -1.0, 1.0)
    tangent = normalize(tangent - normal * dot(normal, tangent))
    return Frame(tangent * side, cross(normal, tangent) * (handedness * side), normal * side)


@ti.func
def mapped(scene: Ref, surface: Ref, chart: Ref, is_uv: u1, encoded: vec3, strength: f32) -> vec3:
    """Decode a tangent-space normal."""
    local = encoded * 2.0 - 1.0
    tilted = vec3(local.xy * strength, ti.max(local.z, 1e-3))
    return normalize(to_world(_tangent_frame(scene, surface, chart, is_uv), tilted))


@ti.func
def brushing_direction(scene: Ref, surface: Ref, material: Ref) -> vec3:
    """Of anisotropy. It is zero on a mesh with neither UVs nor tangents."""
    direction = vec3(0.0)
    if material.anisotropy > 0.0:
        frame = _tangent_frame(scene, surface, chart_at(scene, surface, Mapping.UV), True)
        direction = to_world(frame, vec3(on_circle(material.anisotropy_rotation / 360.0), 0.0))
    return direction
