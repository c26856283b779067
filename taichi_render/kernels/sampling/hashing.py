"""Hashes, from which every random number is made."""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, variable
from taichi_render.kernels.lang.types import f32, i32, u32, uvec4


def mix_bits(x: Expression) -> Expression:
    """A 32-bit hash (the constants are Wellons's `lowbias32`)."""
    x = variable(x)
    x = variable((x ^ (x >> 16)) * ti.cast(0x7FEB352D, u32))
    x = variable((x ^ (x >> 15)) * ti.cast(0x846CA68B - 2**32, u32))
    return x ^ (x >> 16)


def four_hashes(seed: Expression) -> Expression:
    return variable(mix_bits(seed ^ uvec4(0x68BC21EB, 0x02E5BE93, 0x467A889B, 0x368CC8B7)))


def unit_float(bits: Expression) -> Expression:
    """In [0, 1), from the highest 24 bits."""
    return ti.cast(ti.cast(bits >> 8, i32), f32) * 2.0**-24
