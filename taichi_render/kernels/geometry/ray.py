"""Rays, and the little that traversal reports of a hit."""

import taichi as ti

from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import FAR, Ref, f32, i32, vec2, vec3
from taichi_render.kernels.layouts import NONE


class Ray(Struct):
    origin: vec3
    direction: vec3
    t_min: f32
    t_max: f32
    time: f32
    # What it leaves, which is skipped: an offset alone would not clear a sliver.
    from_triangle: i32
    from_instance: i32


@ti.func
def free_ray(origin: vec3, direction: vec3, time: f32) -> Ray:
    """A ray that starts on no surface."""
    return Ray(origin, direction, 0.0, FAR, time, NONE, NONE)


class Hit(Struct):
    t: f32  # delayed; see `bvh.ties`
    barycentric: vec2  # the shares of the second and third vertices; with no triangle, x is true t
    triangle: i32  # NONE for a sphere or a disk, and less for a point; see `points`
    instance: i32  # the object, or NONE for a triangle that is stored in world space


@ti.func
def is_found(hit: Ref) -> bool:
    return (hit.triangle & hit.instance) != NONE
