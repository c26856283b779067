"""From uniform numbers in [0, 1) to points and directions."""

import taichi as ti

from taichi_render.kernels.lang.types import Ref, f32, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import minimum, on_circle, safe_sqrt


@ti.func
def in_disk(u: vec2) -> vec2:
    return on_circle(u.y) * ti.sqrt(u.x)


@ti.func
def in_triangle(u: vec2) -> vec2:
    """Barycentrics, by Heitz's low-distortion map (2019)."""
    half = 0.5 * minimum(u.x, u.y)
    return u - half


@ti.func
def about_z(cos_theta: f32, sin_theta: f32, turns: f32) -> vec3:
    around = on_circle(turns) * sin_theta
    return vec3(around.x, around.y, cos_theta)


@ti.func
def cosine_direction(u: vec2) -> vec3:
    """Its pdf is z / π."""
    return about_z(ti.sqrt(1.0 - u.x), ti.sqrt(u.x), u.y)


@ti.func
def in_cone(spread: f32, u: vec2) -> vec3:
    """Uniform about +z. `spread` is 1 − cos of the half angle, and the pdf 1 / (2π·spread)."""
    drop = spread * u.x
    return about_z(1.0 - drop, safe_sqrt(drop * (2.0 - drop)), u.y)


@ti.func
def invert_cdf(tables: Ref, first: i32, cells: i32, u: f32) -> tuple[i32, f32, f32]:
    """In a CDF of `cells` + 1 entries: the cell that holds `u`, how far in, and its chance."""
    cell, remaining = 0, cells
    while remaining > 1:
        half = remaining >> 1
        cell += ti.select(tables[first + cell + half] <= u, half, 0)
        remaining -= half
    low = tables[first + cell]
    pmf = tables[first + cell + 1] - low
    return cell, (u - low) / pmf, pmf
