"""Where a surface is lit: at the pixel, at a polygon's vertices (Gouraud 1971), or once for it all.

Each way gives up to four `Site`s, whose weights sum to 1. Light is linear in a material's colours,
so lighting each site with the pixel's own textures leaves those per pixel.
"""

import taichi as ti

from taichi_render.kernels.camera import camera_pose
from taichi_render.kernels.geometry.placement import Placement, placement_of
from taichi_render.kernels.geometry.points import point_color
from taichi_render.kernels.geometry.surface import corners_of
from taichi_render.kernels.integrators.classic.tables import ShadingMode
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import FAR, TINY, Ref, f32, i32, u1, uvec4, vec2, vec3, vec4
from taichi_render.kernels.lang.vectors import (
    apply,
    apply_transposed,
    cross,
    dot,
    length,
    maximum,
    mix,
    normalize,
)
from taichi_render.kernels.layouts import NONE, ObjectFlag


class Site(Struct):
    position: vec3
    normal: vec3
    weight: f32


class Corners(Struct):
    """The vertices that a point is interpolated between."""

    mode: i32
    vertices: uvec4
    weights: vec4
    placement: Placement  # from the space that they are stored in
    side: f32  # turns their normals towards the ray; 0 if they have none
    anchor: vec3  # where a flat polygon is lit
    color: vec4  # of the vertices, at the point


@ti.func
def _position(scene: Ref, corners: Ref, vertex: i32) -> vec3:
    position = scene.vertices[vertex].position
    if ti.static(scene.features.instances):
        placement = corners.placement
        position = apply(placement.world_from_object, position) + placement.translation
    return position


@ti.func
def _world_normal(scene: Ref, corners: Ref, stored: vec3) -> vec3:
    normal = stored
    if ti.static(scene.features.instances):
        normal = apply_transposed(corners.placement.object_from_world, stored)
    return normalize(normal)


@ti.func
def vertex_color(scene: Ref, surface: Ref, vertex: i32) -> vec4:
    color = vec4(1.0)
    if ti.static(scene.features.vertex_colors):
        item = scene.objects[surface.object]
        if item.flags & ObjectFlag.COLORS:
            color = scene.vertex_extras[vertex + item.extras_shift].color
    return color


@ti.func
def _flatten(scene: Ref, surface: Ref, corners: Ref) -> None:
    """Give the surface its polygon's normal, and find the polygon's centroid or first vertex."""
    part = scene.polygons[surface.triangle]
    first_vertex = scene.triangles[part.first_triangle].vertices.x
    start = _position(scene, corners, first_vertex)
    normal, area, moment, color = vec3(0.0), 0.0, vec3(0.0), vec4(0.0)
    scale = 1.0 / maximum(length(surface.edge1), TINY)  # keeps the areas within float32
    for triangle in range(part.first_triangle, part.first_triangle + part.triangle_count):
        indices = scene.triangles[triangle].vertices
        a, b, c = [_position(scene, corners, indices[i]) - start for i in ti.static(range(3))]
        own_normal = cross((b - a) * scale, (c - a) * scale)
        own_area = length(own_normal)
        normal += own_normal
        area += own_area
        moment += (a + b + c) * (own_area / 3.0)
        for i in ti.static(range(3)):
            color += vertex_color(scene, surface, indices[i]) * (own_area / 3.0)
    if area > 0.0:
        side = ti.select(dot(normal, surface.normal) < 0.0, -1.0, 1.0)
        surface.shading_normal = normalize(normal) * side
        corners.anchor, corners.color = start + moment / area, color / area
    if scene.classic.flat_at_first_vertex:
        corners.anchor, corners.color = start, vertex_color(scene, surface, first_vertex)


@ti.func
def _on_screen(scene: Ref, eye: vec3, axes: Ref, point: vec3) -> vec3:
    """x and y on the screen, and a depth that is positive if those mean anything."""
    view = apply_transposed(axes, point - eye)
    depth = ti.select(scene.settings.orthographic, 1.0, view.z)
    return vec3(view.xy / maximum(depth, TINY), depth)


@ti.func
def _scan(scene: Ref, surface: Ref, corners: Ref) -> bool:
    """Interpolate as a scanline renderer does: down the two edges beside the pixel, then across."""
    eye, axes = camera_pose(scene, surface.time)
    pixel = _on_screen(scene, eye, axes, surface.position)
    ends, down, across, in_front = uvec4(0), vec2(0.0), vec2(-FAR, FAR), True
    part = scene.polygons[surface.triangle]
    for edge in range(3 * part.triangle_count):
        triangle, corner = part.first_triangle + edge // 3, edge % 3
        if (scene.polygons[triangle].outline >> corner) & 1:
            indices = scene.triangles[triangle].vertices
            start, end = indices[corner], indices[(corner + 1) % 3]
            a = _on_screen(scene, eye, axes, _position(scene, corners, start))
            b = _on_screen(scene, eye, axes, _position(scene, corners, end))
            in_front = in_front and a.z > 0.0
            if (a.y <= pixel.y) != (b.y <= pixel.y):
                share = (pixel.y - a.y) / (b.y - a.y)
                x = mix(a.x, b.x, share)
                if across.x < x <= pixel.x:
                    ends[0], ends[1], down[0], across[0] = ti.u32(start), ti.u32(end), share, x
                elif pixel.x < x < across.y:
                    ends[2], ends[3], down[1], across[1] = ti.u32(start), ti.u32(end), share, x
    if not in_front:
        scene.classic.polygon_is_behind_camera = 1
    # Rounding can put a pixel just outside the outline, with an edge on one side only.
    has_left, has_right = across.x > -FAR, across.y < FAR
    found = in_front and (has_left or has_right)
    if found:
        right = ti.select(has_left, (pixel.x - across.x) / (across.y - across.x), 1.0) * has_right
        shares = vec4(1.0 - down.x, down.x, 1.0 - down.y, down.y)
        corners.vertices = ends
        corners.weights = shares * vec4(1.0 - right, 1.0 - right, right, right)
    return found


@ti.func
def _move_texture(scene: Ref, surface: Ref, uv: vec2) -> None:
    """Give the surface the barycentrics at which its own triangle has these UVs."""
    a, b, c = corners_of(scene, surface.triangle)
    first, second, offset = b.uv - a.uv, c.uv - a.uv, uv - a.uv
    area = first.x * second.y - first.y * second.x
    if abs(area) > TINY:
        surface.barycentric = (
            vec2(offset.x * second.y - offset.y * second.x, first.x * offset.y - first.y * offset.x)
            / area
        )


@ti.func
def corners_at(scene: Ref, surface: Ref, on_screen: u1) -> Corners:
    """Also changes the surface's shading normal and barycentrics, as its shading asks."""
    corners = Corners(anchor=surface.position, color=vec4(1.0))
    if ti.static(scene.features.points and scene.features.vertex_colors):
        if surface.triangle < NONE and scene.objects[surface.object].flags & ObjectFlag.COLORS:
            corners.color = point_color(scene, surface.triangle)
    if surface.triangle >= 0:
        corners.mode = scene.shadings[surface.object]
        if ti.static(scene.features.instances):
            identity = ti.Matrix.identity(f32, 3)
            corners.placement = Placement(vec3(0.0), identity, identity)
            if surface.instance != NONE:
                corners.placement = placement_of(scene, surface.object, surface.time)
        indices, b = scene.triangles[surface.triangle].vertices, surface.barycentric
        corners.vertices = uvec4(indices.x, indices.y, indices.z, indices.x)
        corners.weights = vec4(1.0 - b.x - b.y, b.x, b.y, 0.0)
        scanned = False
        if on_screen and scene.classic.screen_interpolation:
            scanned = _scan(scene, surface, corners)

        normal, uv, corners.color = vec3(0.0), vec2(0.0), vec4(0.0)
        for k in range(4):
            vertex, weight = i32(corners.vertices[k]), corners.weights[k]
            normal += scene.vertices[vertex].normal * weight
            uv += scene.vertices[vertex].uv * weight
            corners.color += vertex_color(scene, surface, vertex) * weight
        normal = _world_normal(scene, corners, normal)
        agreement = dot(normal, surface.normal)
        if abs(agreement) > 1e-3:
            corners.side = ti.select(agreement > 0.0, 1.0, -1.0)
            surface.shading_normal = normal * corners.side
        if scanned:
            _move_texture(scene, surface, uv)
        if corners.mode == ShadingMode.FLAT:
            _flatten(scene, surface, corners)
    return corners


@ti.func
def site_count(scene: Ref, corners: Ref) -> i32:
    count = 1
    if ti.static(scene.variant.polygons):
        count = ti.select(corners.mode == ShadingMode.GOURAUD, 4, 1)
    return count


@ti.func
def site_at(scene: Ref, surface: Ref, corners: Ref, k: i32) -> Site:
    """The site after the last is the pixel itself, with no weight: shadows are found from there."""
    site = Site(surface.position, surface.shading_normal, 1.0)
    if ti.static(scene.variant.polygons):
        if k == site_count(scene, corners):
            site.weight = 0.0
        elif corners.mode == ShadingMode.FLAT:
            site.position = corners.anchor
        elif corners.mode == ShadingMode.GOURAUD:
            vertex = i32(corners.vertices[k])
            normal = _world_normal(scene, corners, scene.vertices[vertex].normal) * corners.side
            normal = ti.select(dot(normal, normal) > 0.5, normal, surface.normal)
            site = Site(_position(scene, corners, vertex), normal, corners.weights[k])
    return site
