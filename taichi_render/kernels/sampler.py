"""Random numbers that depend only on the pixel, the sample, the dimension and the seed.

They come four at a time, in numbered groups. Each group is a 4D Sobol point, Owen-scrambled, and
shuffled apart from the other groups (Burley, "Practical Hash-based Owen Scrambling", 2020).
"""

import taichi as ti

from taichi_render.kernels.compiler import Expression, variable
from taichi_render.kernels.structs import Struct
from taichi_render.kernels.vectors import Ref, f32, i32, u32, uvec4, vec4

SOBOL_BITS = 16
"""Longer runs go on with a new scramble. `scene.sobol` has a table for each byte of an index."""

CAMERA_GROUP = 0  # the place in the pixel, and on the lens
SHUTTER_GROUP = 1  # a pinhole's diffraction, and the time
FIRST_PATH_GROUP = 2


def mix_bits(x: Expression) -> Expression:
    """A 32-bit hash (the constants are Wellons's `lowbias32`)."""
    x = variable(x)
    x = variable((x ^ (x >> 16)) * ti.cast(0x7FEB352D, u32))
    x = variable((x ^ (x >> 15)) * ti.cast(0x846CA68B - 2**32, u32))
    return x ^ (x >> 16)


def unit_float(bits: Expression) -> Expression:
    """In [0, 1), from the highest 24 bits."""
    return ti.cast(ti.cast(bits >> 8, i32), f32) * 2.0**-24


def _reverse_bits(x: Expression) -> Expression:
    x = variable(x)
    x = variable((x << 16) | (x >> 16))
    for shift, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        x = variable(((x & mask) << shift) | ((x >> shift) & mask))
    return x


def _scramble_reversed(x: Expression, seed: Expression) -> Expression:
    """Flip each bit by a hash of the bits below it (Vegdahl's form of Laine and Karras's hash)."""
    x = variable(x)
    x = variable(((x ^ (x * 0x3D20ADEA)) + seed) * ((seed >> 16) | 1))
    x = variable(x ^ (x * 0x05526C56))
    return x ^ (x * 0x53A22864)


class Sampler(Struct):
    """Names one sample of one pixel."""

    seed: u32
    index: i32
    reversed_index: u32


@ti.func
def start_sample(scene: Ref, pixel: i32, index: i32) -> Sampler:
    run = mix_bits(u32(scene.settings.seed)) + u32(index >> SOBOL_BITS)
    seed = mix_bits(mix_bits(run) ^ u32(pixel))
    return Sampler(seed, index, _reverse_bits(u32(index)) >> (32 - SOBOL_BITS))


@ti.func
def draw(scene: Ref, sampler: Ref, group: i32) -> vec4:
    """Four numbers. The first two are the best spread as a pair."""
    seed = mix_bits(sampler.seed + u32(group) * 0x61C88647)
    shuffled = i32(_scramble_reversed(sampler.reversed_index, seed))
    # The tables take a reversed index and give reversed points, which saves two reversals.
    point = scene.sobol[shuffled & 255] ^ scene.sobol[256 + ((shuffled >> 8) & 255)]
    seeds = variable(mix_bits(seed ^ uvec4(0x68BC21EB, 0x02E5BE93, 0x467A889B, 0x368CC8B7)))
    return unit_float(_reverse_bits(_scramble_reversed(point, seeds)))


@ti.func
def next_random(state: Ref) -> f32:
    """An unstratified number, for choices too many to give groups to. Advances a `u32`."""
    state = state * 747796405 + 0x2C9277B5
    return unit_float(mix_bits(state))
