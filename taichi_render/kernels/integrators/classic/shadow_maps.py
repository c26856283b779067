"""Shadow buffers (Williams 1978), with percentage-closer filtering (Reeves et al. 1987).

Each texel holds the distance from the light to the first surface through the texel's centre.
"""

import taichi as ti

from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.ray import Ray, free_ray, is_found
from taichi_render.kernels.geometry.surface import ROUNDING, surface_at
from taichi_render.kernels.integrators.classic.interactions import (
    coverage,
    interaction_at,
    just_beyond,
)
from taichi_render.kernels.integrators.classic.tables import MapKind
from taichi_render.kernels.lang.types import FAR, TINY, Ref, f32, i32, u1, u32, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    apply,
    apply_transposed,
    clamp,
    dot,
    length,
    max_component,
    maximum,
    minimum,
    normalize,
)

CUBE_FACES = 6
"""Face 2·a looks along axis a, and face 2·a + 1 against it."""
_FORWARD_FACE = 4


@ti.func
def _texel_ray(scene: Ref, camera: Ref, face: i32, column: i32, row: i32) -> Ray:
    place = ((vec2(column, row) + 0.5) * (2.0 / scene.classic.map_resolution) - 1.0) * (
        camera.half_view
    )
    start, aim = vec3(0.0), vec3(place, ti.select(face & 1, -1.0, 1.0))
    if camera.kind == MapKind.PARALLEL:
        start, aim = vec3(place, 0.0), vec3(0.0, 0.0, 1.0)
    elif camera.kind == MapKind.CUBE:
        aim = ti.select(face < 2, aim.zxy, ti.select(face < _FORWARD_FACE, aim.yzx, aim))
    axes, shutter = camera.world_from_map, scene.settings.shutter
    origin, time = camera.origin + apply(axes, start), 0.5 * (shutter.x + shutter.y)
    return free_ray(origin, normalize(apply(axes, aim)), time)


@ti.func
def _locate(camera: Ref, point: vec3) -> tuple[i32, vec2, f32]:
    """A point's face, its place there from −1 to 1, and its distance from the light."""
    local = apply_transposed(camera.world_from_map, point - camera.origin)
    face, place, distance = 0, local.xy, local.z
    if camera.kind != MapKind.PARALLEL:
        if camera.kind == MapKind.CUBE:
            size = abs(local)
            face = _FORWARD_FACE
            if size.x > maximum(size.y, size.z):
                face, local = 0, local.yzx
            elif size.y > size.z:
                face, local = 2, local.zxy
            face += ti.select(local.z < 0.0, 1, 0)
        place, distance = local.xy / maximum(abs(local.z), TINY), length(local)
    return face, place / camera.half_view, distance


@ti.func
def render_depth(scene: Ref, light: i32, texel: i32) -> None:
    """Fill one texel of a light's map. A surface that is more there than not casts a shadow."""
    camera, size = scene.shadow_maps[light], scene.classic.map_resolution
    ray = _texel_ray(scene, camera, texel // (size * size), texel % size, texel // size % size)
    ray.t_min = camera.near
    depth, random_state = FAR, u32(texel)
    while depth == FAR:
        hit = intersect(scene, ray, False)
        if not is_found(hit):
            break
        surface = surface_at(scene, ray, hit)
        casts = surface.object != scene.classic_lights[light].object
        if ti.static(scene.features.cutouts):
            si = interaction_at(scene, surface, Differentials(), random_state, True)
            casts = casts and coverage(scene, si.material) >= 0.5
        depth, ray.t_min = ti.select(casts, surface.distance, FAR), just_beyond(hit.t)
    scene.shadow_depths[camera.first_depth + texel] = depth


@ti.func
def _own_depth(ray: Ref, surface: Ref, distance: f32) -> f32:
    """How near to the light a texel's ray could meet the plane of the surface itself."""
    approach = minimum(dot(ray.direction, surface.normal), -1e-6)
    return minimum(dot(surface.position - ray.origin, surface.normal) / approach, distance)


@ti.func
def mapped_visibility(scene: Ref, camera: Ref, surface: Ref, buried: u1) -> f32:
    """The share of the texels round a point that are no nearer to the light than it is.

    With no bias given, each texel is compared with the surface's plane at that very texel, and
    allowed its own width more for curvature. A `buried` facet lies behind its own neighbours, and
    is allowed their size.
    """
    size, taps = scene.classic.map_resolution, scene.classic.map_filter
    face, place, distance = _locate(camera, surface.position)
    corner = ti.floor(clamp(0.5 * place + 0.5, 0.0, 1.0) * size - 0.5 * (taps - 1))
    bias = scene.classic.map_bias
    follows_surface = bias < 0.0
    if follows_surface:
        reach = ti.select(camera.kind == MapKind.PARALLEL, 1.0, distance)
        bias = reach * max_component(camera.half_view) * (2.0 / size)
        bias += 8.0 * (ROUNDING * distance + surface.error)
    if buried:
        bias += 2.0 * (length(surface.edge1) + length(surface.edge2))
    lit = 0
    for tap in range(taps * taps):
        column = clamp(i32(corner.x) + tap % taps, 0, size - 1)
        row = clamp(i32(corner.y) + tap // taps, 0, size - 1)
        depth = distance
        if follows_surface and not buried:
            depth = _own_depth(_texel_ray(scene, camera, face, column, row), surface, distance)
        stored = scene.shadow_depths[camera.first_depth + (face * size + row) * size + column]
        lit += ti.select(depth - bias <= stored, 1, 0)
    return lit / (taps * taps)
