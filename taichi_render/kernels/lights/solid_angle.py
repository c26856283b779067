"""Sampling a triangle or a parallelogram evenly by solid angle, where sampling by area is noisy.

Arvo, "Stratified Sampling of Spherical Triangles" (1995), in the form of Peters, "BRDF Importance
Sampling for Polygonal Lights" (2021). A parallelogram is a fan of two triangles.
"""

import taichi as ti

from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import PI, TINY, Ref, f32, u1, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    cross,
    dot,
    length_squared,
    maximum,
    minimum,
    normalize,
    on_circle,
    safe_sqrt,
)

_LEAST_SOLID_ANGLE, _MOST_SOLID_ANGLE = 0.02, 6.2
"""Beyond these, float32 has too few digits for the formulas."""


class SphericalFan(Struct):
    """The directions to the corners, from the point to be lit."""

    apex: vec3
    first: vec3
    middle: vec3
    last: vec3
    first_angle: f32  # the solid angle of (apex, first, middle)
    solid_angle: f32


@ti.func
def _solid_angle(a: vec3, b: vec3, c: vec3) -> f32:
    """Van Oosterom and Strackee (1983)."""
    return 2.0 * ti.atan2(abs(dot(a, cross(b, c))), 1.0 + dot(a, b) + dot(a + b, c))


@ti.func
def spherical_fan(corner: vec3, edge1: vec3, edge2: vec3, is_triangle: u1) -> SphericalFan:
    apex, first = normalize(corner), normalize(corner + edge1)
    last = normalize(corner + edge2)
    middle = ti.select(is_triangle, last, normalize(corner + edge1 + edge2))
    first_angle = _solid_angle(apex, first, middle)
    rest = ti.select(is_triangle, 0.0, _solid_angle(apex, middle, last))
    return SphericalFan(apex, first, middle, last, first_angle, first_angle + rest)


@ti.func
def is_well_conditioned(fan: Ref) -> bool:
    return fan.solid_angle > _LEAST_SOLID_ANGLE and fan.solid_angle < _MOST_SOLID_ANGLE


@ti.func
def sample_fan(fan: Ref, u: vec2) -> vec3:
    """Its pdf is 1 / solid_angle."""
    angle = u.x * fan.solid_angle
    in_first = angle <= fan.first_angle
    angle -= ti.select(in_first, 0.0, fan.first_angle)
    a, c = ti.select(in_first, fan.first, fan.middle), ti.select(in_first, fan.middle, fan.last)
    b = fan.apex
    # The point between a and c that cuts off a triangle of this solid angle.
    half = on_circle(0.5 + angle * (0.25 / PI))
    volume = abs(dot(a, cross(b, c)))
    mirror = a * (volume * half.x - dot(a + b, c) * half.y) + c * ((1.0 + dot(a, b)) * half.y)
    cut = mirror * (2.0 * dot(a, mirror) / maximum(length_squared(mirror), TINY)) - a
    # Along the arc from the apex to it. 1 − cos comes from the chord, which keeps its digits.
    whole = 0.5 * length_squared(cut - b)
    drop = u.y * whole
    along = minimum(safe_sqrt(u.y * (2.0 - drop) / maximum(2.0 - whole, TINY)), 1e4)
    return normalize(b * (1.0 - drop) + (cut - b * (1.0 - whole)) * along)
