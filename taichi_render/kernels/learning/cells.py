"""Hashed cells of surface: a cube of a grid, and one of 26 ways to face."""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, components, variable
from taichi_render.kernels.lang.types import f32, i32, ivec3, u32, vec3
from taichi_render.kernels.sampling.hashing import mix_bits

_OFF_GRID = 0.382
"""Models have their planes at round numbers, where a cell's border would flicker."""


def hashed_with(seed: Expression, values: Expression) -> Expression:
    """A hash that also depends on three integers."""
    x, y, z = (ti.cast(value, u32) for value in components(values))
    return variable(mix_bits(mix_bits(seed + x * 0x1E35A7BD + y * 0x2545F491) + z))


@ti.func
def rounded(v: vec3) -> ivec3:
    return ti.cast(ti.floor(v + 0.5), i32)


@ti.func
def facing_of(normal: vec3) -> ivec3:
    """Each component is −1, 0 or 1."""
    return rounded(normal * 1.3)


@ti.func
def power_of_two_below(size: f32) -> f32:
    return ti.bit_cast(ti.bit_cast(size, i32) & 0x7F800000, f32)


@ti.func
def grid_cell(position: vec3, size: f32) -> ivec3:
    return rounded(position * (1.0 / size) + _OFF_GRID)


@ti.func
def cell_hash(cell: ivec3, facing: ivec3, size: f32) -> u32:
    kind = ti.bit_cast(size, u32) + u32(facing.x + 3 * facing.y + 9 * facing.z + 13)
    return hashed_with(mix_bits(kind), cell)
