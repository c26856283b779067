"""The unit sphere and the unit disk. Directions here need not have unit length.

Each test gives the distances at which a line meets the front and the back, or −FAR.
"""

import taichi as ti

from taichi_render.kernels.lang.types import FAR, f32, u1, vec3
from taichi_render.kernels.lang.vectors import dot, length_squared, maximum, minimum


@ti.func
def intersect_sphere(origin: vec3, direction: vec3, starts_on_it: u1) -> tuple[f32, f32]:
    """Haines et al., "Precision Improvements for Ray/Sphere Intersection" (2019).

    Neither the discriminant nor the roots subtract nearly equal numbers.
    """
    enters, leaves = -FAR, -FAR
    inverse_a = 1.0 / length_squared(direction)
    closest = -dot(origin, direction) * inverse_a
    discriminant = 1.0 - length_squared(origin + closest * direction)
    if discriminant > 0.0:
        half_chord = ti.sqrt(discriminant * inverse_a)
        outer = closest + ti.select(closest >= 0.0, half_chord, -half_chord)
        inner = (length_squared(origin) - 1.0) * inverse_a / outer
        enters, leaves = minimum(inner, outer), maximum(inner, outer)
        if starts_on_it:  # the inner root is that start, whatever rounding says
            enters, leaves = -FAR, outer
    return enters, leaves


@ti.func
def intersect_disk(origin: vec3, direction: vec3) -> tuple[f32, f32]:
    t = -FAR
    if direction.z != 0.0:
        to_plane = -origin.z / direction.z
        point = origin + to_plane * direction
        if point.x * point.x + point.y * point.y <= 1.0:
            t = to_plane
    return ti.select(direction.z < 0.0, t, -FAR), ti.select(direction.z < 0.0, -FAR, t)
