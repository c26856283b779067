"""Henyey and Greenstein's phase function (1941). It is its own pdf."""

import taichi as ti

from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.lang.types import PI, f32, vec2, vec3
from taichi_render.kernels.lang.vectors import clamp, length_squared, safe_sqrt, square
from taichi_render.kernels.sampling.warps import about_z


@ti.func
def henyey_greenstein(g: f32, ahead: vec3, wi: vec3) -> f32:
    """(1 − g²) / 4π(1 + g² − 2g·cos θ)^1.5, for a ray that turns from `ahead` to `wi`."""
    base = length_squared(wi - ahead * g)
    return (1.0 - g * g) / (4 * PI * base * ti.sqrt(base))


@ti.func
def sample_henyey_greenstein(g: f32, ahead: vec3, u: vec2) -> vec3:
    """The inverse of the CDF, arranged so that it does not divide by g."""
    even = 2.0 * u.x - 1.0
    shifted = (even + g) / (1.0 + g * even)
    cosine = clamp(shifted + 0.5 * g * (1.0 - square(shifted)), -1.0, 1.0)
    return to_world(frame_about(ahead), about_z(cosine, safe_sqrt(1.0 - cosine * cosine), u.y))
