"""Shading normals from bump maps and normal maps."""

import taichi as ti

from taichi_render.kernels.geometry.chart import extras_of
from taichi_render.kernels.geometry.placement import placement_of
from taichi_render.kernels.geometry.surface import interpolate
from taichi_render.kernels.lang.types import Ref, f32, u1, vec2, vec3
from taichi_render.kernels.lang.vectors import apply, cross, determinant, dot, normalize
from taichi_render.kernels.layouts import NONE, ObjectFlag


@ti.func
def bumped(surface: Ref, normal: vec3, chart: Ref, height_gradient: vec2) -> vec3:
    """Tilt by the height's gradient (Blinn 1978). Heights rise out of the front."""
    slope = chart.gradient_x * height_gradient.x + chart.gradient_y * height_gradient.y
    slope -= normal * dot(normal, slope)
    return normalize(normal - slope * ti.select(surface.front, 1.0, -1.0))


@ti.func
def mapped(scene: Ref, surface: Ref, chart: Ref, is_uv: u1, encoded: vec3, strength: f32) -> vec3:
    """Decode a tangent-space normal. From behind, the whole frame is reversed, as in glTF."""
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
    local = encoded * 2.0 - 1.0
    along = tangent * local.x + cross(normal, tangent) * (handedness * local.y)
    return normalize(along * strength + normal * ti.max(local.z, 1e-3)) * side
