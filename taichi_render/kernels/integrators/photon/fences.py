"""Keeping a photon's light from reaching under a wall that stands within its radius.

Four short rays along the surface find such walls, and the planes of the nearest two fence it in.
A fence is a vector f, and what is at `offset` from the photon is beyond it if offset · f > 1.
"""

import taichi as ti

from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.geometry.frame import frame_about
from taichi_render.kernels.geometry.ray import free_ray, is_found
from taichi_render.kernels.geometry.surface import surface_at
from taichi_render.kernels.interaction import material_of
from taichi_render.kernels.lang.types import TINY, Ref, f32, vec3
from taichi_render.kernels.lang.vectors import (
    dot,
    length,
    length_squared,
    maximum,
    minimum,
    normalize,
)
from taichi_render.kernels.layouts import MaterialFlag

_LIFT = 0.03
"""Of the radius. It also tells the two sides of a wall apart, however thin that is."""
_LEAST_WALL_SLOPE = 0.8
"""As a cosine. Anything flatter is the same surface, curving."""
_MOST_SAG = 0.35


@ti.func
def fence_in(scene: Ref, photon: Ref, time: f32) -> None:
    normal, radius = photon.normal, scene.launch.radius
    frame, nearest, second = frame_about(normal), vec3(0.0), vec3(0.0)
    for side in range(ti.select(length_squared(normal) > 0.0, 4, 0)):  # none in a volume
        direction = ti.select(side & 1, frame.x, frame.y) * ti.select(side & 2, 1.0, -1.0)
        ray = free_ray(photon.position + normal * (_LIFT * radius), direction, time)
        ray.t_max = radius * 2**0.5
        hit = intersect(scene, ray, False)
        if is_found(hit):
            wall = surface_at(scene, ray, hit)
            is_opaque = (material_of(scene, wall.object).flags & MaterialFlag.TRANSMITS) == 0
            if is_opaque and abs(dot(wall.normal, normal)) < _LEAST_WALL_SLOPE:
                distance = dot(wall.position - photon.position, wall.normal)
                fence = wall.normal / minimum(distance, -1e-3 * radius - TINY)
                # A wall that two rays have met must not take both places.
                is_new = dot(wall.normal, normalize(nearest)) > -0.9
                if length_squared(fence) > length_squared(nearest):
                    second = ti.select(is_new, nearest, second)
                    nearest = fence
                elif is_new and length_squared(fence) > length_squared(second):
                    second = fence
    photon.store("fence", nearest)
    photon.store("second_fence", second)


@ti.func
def is_within_fences(scene: Ref, photon: Ref, position: vec3, normal: vec3) -> bool:
    """The point's own surface is a fence too, as far as curving cannot explain."""
    offset = position - photon.position
    is_behind = dot(offset, normal) > _MOST_SAG * length(offset) + 1e-3 * scene.launch.radius
    offset += normal * (_LIFT * scene.launch.radius)
    return (
        maximum(dot(offset, photon.fence), dot(offset, photon.second_fence)) <= 1.0
        and not is_behind
    )
