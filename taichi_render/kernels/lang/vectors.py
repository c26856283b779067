"""Vector algebra, as plain Python functions that build Taichi expressions: see `compiler`."""

import functools
import operator
from collections.abc import Callable

import taichi as ti

from taichi_render.kernels.lang.compiler import (
    Expression,
    components,
    element,
    settled,
    variable,
    vector,
)
from taichi_render.kernels.lang.types import PI, f32, i32, vec2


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
    a = settled(a)
    return a * (1.0 / ti.sqrt(length_squared(a) + 1e-37))


def minimum(a: Expression, b: Expression) -> Expression:
    """`ti.min` in one instruction, without its care for NaN."""
    a, b = settled(a), settled(b)
    return ti.select(a < b, a, b)


def maximum(a: Expression, b: Expression) -> Expression:
    """`ti.max` in one instruction, without its care for NaN."""
    a, b = settled(a), settled(b)
    return ti.select(a > b, a, b)


def max_component(a: Expression) -> Expression:
    return _fold(maximum, a)


def clamp(a: Expression, low: Expression, high: Expression) -> Expression:
    return minimum(maximum(a, low), high)


def square(a: Expression) -> Expression:
    a = settled(a)
    return a * a


def safe_sqrt(a: Expression) -> Expression:
    return ti.sqrt(maximum(a, 0.0))


def mix(a: Expression, b: Expression, weight_of_b: Expression) -> Expression:
    a = settled(a)
    return a + (b - a) * weight_of_b


def mean(color: Expression) -> Expression:
    return total(color) * (1 / 3)


def is_finite(a: Expression) -> Expression:
    """By the exponent's bits, which no compiler can optimise away."""
    return (ti.bit_cast(a, i32) & 0x7F800000) != 0x7F800000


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


@ti.func
def on_circle(turns: f32) -> vec2:
    """(cos, sin) of `turns` whole turns from (−1, 0), without calling the maths library.

    Taylor series of the half angle, which stays within ±π/2, then the double-angle formulas.
    """
    x = (turns - 0.5) * PI
    xx = x * x
    series = vec2(-1 / 3628800, -1 / 39916800) + xx * vec2(1 / 479001600, 1 / 6227020800)
    series = vec2(1 / 40320, 1 / 362880) + xx * series
    series = vec2(-1 / 720, -1 / 5040) + xx * series
    series = vec2(1 / 24, 1 / 120) + xx * series
    series = vec2(-1 / 2, -1 / 6) + xx * series
    series = 1.0 + xx * series
    sine = x * series.y
    return vec2(1.0 - 2.0 * sine * sine, 2.0 * sine * series.x)


def atomic_add_each(target: Expression, values: Expression) -> None:
    """Add to a vector in an array. Any thread may do this at any time."""
    for index, value in enumerate(components(values)):
        ti.atomic_add(element(target, index), value)
