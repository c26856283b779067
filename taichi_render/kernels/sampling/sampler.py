"""Random numbers that depend only on the pixel, the sample, the dimension and the seed.

They come four at a time, in numbered groups. By default each group is a 4D Sobol point,
Owen-scrambled, and shuffled apart from the other groups (Burley, "Practical Hash-based Owen
Scrambling", 2020). Otherwise it is two points of one of the `patterns`, each shuffled on its own.
"""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, variable
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, ivec2, u32, uvec4, vec2, vec4
from taichi_render.kernels.layouts import Pattern
from taichi_render.kernels.sampling.hashing import four_hashes, mix_bits, unit_float
from taichi_render.kernels.sampling.patterns import disc_point, in_cell, shuffle

SOBOL_BITS = 16
"""Longer runs go on with a new scramble. `scene.sobol` has a table for each byte of an index."""

CAMERA_GROUP = 0  # the place in the pixel, and on the lens
SHUTTER_GROUP = 1  # the time, and a pinhole's diffraction
FIRST_PATH_GROUP = 2
FIRST_VOLUME_GROUP = 1 << 16  # beyond those of any bounce

# 2³² over the plastic number and its square. Their multiples fill a square evenly (Roberts, 2018).
_EVEN_STEPS = (0xC13FA9A9 - 2**32, 0x91E10DA6 - 2**32)
_HALF = 0x80000000 - 2**32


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
    """Samples come in runs, each a whole pattern with a seed of its own."""
    run = index >> SOBOL_BITS
    if ti.static(scene.features.pattern != Pattern.SOBOL):
        run = ti.raw_div(index, scene.settings.planned_samples)
    seed = mix_bits(mix_bits(mix_bits(u32(scene.settings.seed)) + u32(run)) ^ u32(pixel))
    return Sampler(seed, index, _reverse_bits(u32(index)) >> (32 - SOBOL_BITS))


@ti.func
def sobol_by_bytes(scene: Ref, index: i32) -> ivec2:
    """Takes a reversed index and gives a reversed point, which saves two reversals.

    Each word holds two coordinates.
    """
    return scene.sobol[index & 255] ^ scene.sobol[256 + ((index >> 8) & 255)]


@ti.func
def sobol_by_bits(scene: Ref, index: i32) -> ivec2:
    """The same, from entries that do not depend on the index: SIMD lanes can share their loads."""
    point = ivec2(0)
    for bit in ti.static(range(SOBOL_BITS)):
        column = ti.static(bit // 8 * 256 + (1 << bit % 8))
        point ^= scene.sobol[column] & ((index << (31 - bit)) >> 31)
    return point


@ti.func
def _sobol_point(scene: Ref, sampler: Ref, seed: u32) -> vec4:
    shuffled = i32(_scramble_reversed(sampler.reversed_index, seed))
    pairs = ti.cast(sobol_by_bytes(scene, shuffled), u32)
    point = uvec4(pairs.x & 0xFFFF, pairs.x >> 16, pairs.y & 0xFFFF, pairs.y >> 16)
    return unit_float(_reverse_bits(_scramble_reversed(point, four_hashes(seed))))


@ti.func
def _pattern_points(scene: Ref, sampler: Ref, group: i32, seed: u32, random: vec4) -> vec4:
    count, rows = scene.settings.planned_samples, scene.settings.pattern_rows
    run = ti.raw_div(sampler.index, count)
    points = vec4(0.0)
    for pair in range(2):
        keys = four_hashes(seed + u32(pair))
        number = shuffle(sampler.index - run * count, count, keys.z)
        point, shift = vec2(0.0), unit_float(keys).xy
        if ti.static(scene.features.pattern == Pattern.JITTERED):
            point = in_cell(number, count, rows, ti.select(pair, random.zw, random.xy))
        elif ti.static(scene.features.pattern == Pattern.POISSON_DISC):
            point = disc_point(scene, number, count, shift)
        else:
            # The grid is centred only within the pixel, where later runs fill in between its
            # points. A fixed grid over a lens or a light would never converge to the picture.
            if group == CAMERA_GROUP and pair == 0:
                shift = unit_float(ti.cast(run * ti.Vector(_EVEN_STEPS) + _HALF, u32))
            point = in_cell(number, count, rows, shift)
        points = vec4(points.zw, point)
    return points


@ti.func
def draw(scene: Ref, sampler: Ref, group: i32) -> vec4:
    """Four numbers. The first two are the best spread as a pair."""
    seed, numbers = mix_bits(sampler.seed + u32(group) * 0x61C88647), vec4(0.0)
    if ti.static(scene.features.pattern == Pattern.SOBOL):
        numbers = _sobol_point(scene, sampler, seed)
    else:
        numbers = unit_float(four_hashes(mix_bits(seed ^ mix_bits(u32(sampler.index + 1)))))
        if ti.static(scene.features.pattern != Pattern.POISSON):
            numbers = _pattern_points(scene, sampler, group, seed, numbers)
    return numbers


def first_random_state(sampler: Expression) -> Expression:
    """For `next_random`."""
    return sampler.seed + ti.cast(sampler.index, u32) * 0x61C88647


@ti.func
def next_random(state: Ref) -> f32:
    """An unstratified number, for choices too many to give groups to. Advances a `u32`."""
    state = state * 747796405 + 0x2C9277B5
    return unit_float(mix_bits(state))
