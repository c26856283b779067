"""Types and vector algebra.

These are plain Python functions that build Taichi expressions: see `compiler`.
"""

import functools
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING

import taichi as ti

from taichi_render.kernels.compiler import Expression, components, variable, vector
from taichi_render.kernels.structs import Struct

if TYPE_CHECKING:  # to a type checker these are opaque, like all that comes from Taichi
    from taichi import Ref, f32, i32, ivec3, mat3, u1, u32, uvec4, vec2, vec3, vec4
else:
    f32, i32, u32, u1 = ti.f32, ti.i32, ti.u32, ti.u1
    vec2, vec3, vec4 = (ti.types.vector(size, f32) for size in (2, 3, 4))
    ivec3, uvec4 = ti.types.vector(3, i32), ti.types.vector(4, u32)
    mat3 = ti.types.matrix(3, 3, f32)
    Ref = ti.template()
    """A parameter passed as it is: a variable by reference, or an object of compile time."""

PI = 3.141592653589793
FAR = 1e30
"""Stands for infinity, which GPU compilers may assume never occurs."""
TINY = 1e-30
"""Guards a division."""
BELOW_ONE = 1 - 2**-24


def _fold(combine: Callable[..., Expression], value: Expression) -> Expression:
    return functools.reduce(combine, components(value))


def total(a: Expression) -> Expression:
    return _fold(operator.add, a)


def dot(a: Expression, b: Expression) -> Expression:
    return functools.reduce(operator.add, map(operator.mul, components(a), components(b)))


def cross(a: Expression, b: Expression) -> Expression:
    (ax, ay, az), (bx, by, bz) = components(a), components(b)
    return vector([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


def length_squared(a: Expression) -> Expression:
    return functools.reduce(operator.add, (x * x for x in components(a)))


def length(a: Expression) -> Expression:
    return ti.sqrt(length_squared(a))


def normalize(a: Expression) -> Expression:
    """The zero vector stays zero."""
    a = variable(a)
    return a * (1.0 / ti.sqrt(length_squared(a) + 1e-37))


def smaller(a: Expression, b: Expression) -> Expression:
    """`ti.min` in one instruction, without its care for NaN."""
    a, b = variable(a), variable(b)
    return ti.select(a < b, a, b)


def larger(a: Expression, b: Expression) -> Expression:
    """`ti.max` in one instruction, without its care for NaN."""
    a, b = variable(a), variable(b)
    return ti.select(a > b, a, b)


def largest(a: Expression) -> Expression:
    return _fold(larger, a)


def clamp(a: Expression, low: Expression, high: Expression) -> Expression:
    return smaller(larger(a, low), high)


def square(a: Expression) -> Expression:
    a = variable(a)
    return a * a


def safe_sqrt(a: Expression) -> Expression:
    return ti.sqrt(larger(a, 0.0))


def mix(a: Expression, b: Expression, share_of_b: Expression) -> Expression:
    a = variable(a)
    return a + (b - a) * share_of_b


def mean(color: Expression) -> Expression:
    return total(color) * (1 / 3)


def luminance(color: Expression) -> Expression:
    red, green, blue = components(color)[:3]
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


def is_finite(a: Expression) -> Expression:
    """By the exponent's bits, which no compiler can optimise away."""
    return (ti.bit_cast(a, i32) & 0x7F800000) != 0x7F800000


def reflect(w: Expression, normal: Expression) -> Expression:
    """The mirror image of `w` about `normal`; both point away from the surface."""
    return 2.0 * dot(w, normal) * normal - w


def rows(m: Expression) -> list[Expression]:
    scalars = components(m)
    return [vector(scalars[start : start + 3]) for start in (0, 3, 6)]


def columns(m: Expression) -> list[Expression]:
    scalars = components(m)
    return [vector(scalars[start::3]) for start in (0, 1, 2)]


def from_rows(*three: Expression) -> Expression:
    return vector([components(row) for row in three])


def from_columns(*three: Expression) -> Expression:
    return vector([list(row) for row in zip(*map(components, three))])


def apply(m: Expression, a: Expression) -> Expression:
    """m·a."""
    first, second, third = map(operator.mul, columns(m), components(a))
    return first + second + third


def apply_transposed(m: Expression, a: Expression) -> Expression:
    """mᵀ·a. With the inverse of a transform, this carries a normal."""
    first, second, third = map(operator.mul, rows(m), components(a))
    return first + second + third


def determinant(m: Expression) -> Expression:
    first, second, third = rows(m)
    return dot(first, cross(second, third))


def lowest_lane(lanes: Expression) -> Expression:
    """The least of 2ⁿ integers, in n SIMD steps that each swap lanes."""
    scalars = components(lanes := variable(lanes))
    step = len(scalars) // 2
    while step:
        swapped = vector([scalars[lane ^ step] for lane in range(len(scalars))])
        scalars = components(lanes := variable(ti.min(lanes, swapped)))
        step //= 2
    return scalars[0]


class Frame(Struct):
    """An orthonormal basis."""

    x: vec3
    y: vec3
    z: vec3


@ti.func
def frame_about(z: vec3) -> Frame:
    """Duff et al., "Building an Orthonormal Basis, Revisited" (2017)."""
    sign = ti.select(z.z >= 0.0, 1.0, -1.0)
    a = -1.0 / (sign + z.z)
    b = z.x * z.y * a
    return Frame(
        vec3(1.0 + sign * z.x * z.x * a, sign * b, -sign * z.x),
        vec3(b, sign + z.y * z.y * a, -z.y),
        z,
    )


def to_local(frame: Expression, w: Expression) -> Expression:
    w = variable(w)
    return vector([dot(w, frame.x), dot(w, frame.y), dot(w, frame.z)])


def to_world(frame: Expression, w: Expression) -> Expression:
    x, y, z = components(w)
    return frame.x * x + frame.y * y + frame.z * z
