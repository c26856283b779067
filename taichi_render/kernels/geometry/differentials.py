"""How a ray differs from those of the next pixels (Igehy, "Tracing Ray Differentials", 1999)."""

import taichi as ti

from taichi_render.kernels.geometry.chart import normal_change
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, vec3
from taichi_render.kernels.lang.vectors import dot, maximum


class Differentials(Struct):
    """All zero for a ray that stands for no area, as after a diffuse bounce."""

    origin_dx: vec3
    origin_dy: vec3
    direction_dx: vec3
    direction_dy: vec3


@ti.func
def carry_to_surface(differentials: Ref, direction: vec3, surface: Ref) -> Differentials:
    """The same rays, starting where they meet the surface's plane: the pixel's pre-image."""
    slide = direction / maximum(-dot(direction, surface.normal), 1e-8)
    dx = differentials.origin_dx + differentials.direction_dx * surface.distance
    dy = differentials.origin_dy + differentials.direction_dy * surface.distance
    dx += slide * dot(dx, surface.normal)
    dy += slide * dot(dy, surface.normal)
    return Differentials(dx, dy, differentials.direction_dx, differentials.direction_dy)


@ti.func
def deflect(
    scene: Ref, differentials: Ref, surface: Ref, wo: vec3, wi: vec3, eta: f32
) -> Differentials:
    """Differentials at a surface, after a mirror bounce or a refraction into relative index `eta`.

    Both give wi = −ratio·wo + bend·n, and this is that formula's derivative.
    """
    n = surface.shading_normal
    cos_o, cos_i = dot(wo, n), dot(wi, n)
    ratio = ti.select(cos_i > 0.0, 1.0, 1.0 / eta)
    bend = ratio * cos_o + cos_i
    bend_slope = ratio + ratio * ratio * cos_o / ti.select(abs(cos_i) > 1e-6, cos_i, 1e-6)
    result = differentials
    for axis in range(2):
        step = ti.select(axis == 0, differentials.origin_dx, differentials.origin_dy)
        turn = ti.select(axis == 0, differentials.direction_dx, differentials.direction_dy)
        dn = normal_change(scene, surface, step)
        turned = turn * ratio + dn * bend + n * (bend_slope * (dot(wo, dn) - dot(turn, n)))
        if axis == 0:
            result.direction_dx = turned
        else:
            result.direction_dy = turned
    return result
