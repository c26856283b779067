"""The unit sphere and the unit disk. Directions here need not have unit length."""

import taichi as ti

from taichi_render.kernels.lang.types import FAR, f32, vec3
from taichi_render.kernels.lang.vectors import dot, length_squared, maximum, minimum


@ti.func
def intersect_sphere(origin: vec3, direction: vec3, t_min: f32) -> f32:
    """The first hit beyond `t_min`, or FAR.

    Haines et al., "Precision Improvements for Ray/Sphere Intersection" (2019): neither the
    discriminant nor the roots subtract nearly equal numbers.
    """
    t = FAR
    inverse_a = 1.0 / length_squared(direction)
    closest = -dot(origin, direction) * inverse_a
    discriminant = 1.0 - length_squared(origin + closest * direction)
    if discriminant > 0.0:
        half_chord = ti.sqrt(discriminant * inverse_a)
        outer = closest + ti.select(closest >= 0.0, half_chord, -half_chord)
        inner = (length_squared(origin) - 1.0) * inverse_a / outer
        near, far = minimum(inner, outer), maximum(inner, outer)
        t = ti.select(near > t_min, near, ti.select(far > t_min, far, FAR))
    return t


@ti.func
def intersect_disk(origin: vec3, direction: vec3, t_min: f32) -> f32:
    """The hit beyond `t_min`, or FAR."""
    t = FAR
    if direction.z != 0.0:
        to_plane = -origin.z / direction.z
        point = origin + to_plane * direction
        if to_plane > t_min and point.x * point.x + point.y * point.y <= 1.0:
            t = to_plane
    return t
