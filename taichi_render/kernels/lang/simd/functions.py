"""Functions of the maths library, as arithmetic that runs in lanes. Each is good to about 2e-7."""

import math

import taichi as ti

from taichi_render.kernels.lang.types import PI, f32, i32
from taichi_render.kernels.lang.vectors import clamp, maximum, minimum, on_circle

_LN2 = math.log(2)
_LN2_HIGH = 355 / 512  # so few bits that its multiples are exact
_ROOT_HALF_BITS = 0x3F3504F3


@ti.func
def exp(x: f32) -> f32:
    """2ⁿ·exp(r) with r small, by its Taylor series. Below −87 it is 0."""
    bounded = clamp(x, -87.0, 88.0)
    n = ti.floor(bounded * (1 / _LN2) + 0.5)
    r = (bounded - n * _LN2_HIGH) - n * (_LN2 - _LN2_HIGH)
    rr = r * r
    series = (1 / 24 + r * (1 / 120)) + rr * (1 / 720 + r * (1 / 5040))
    series = (1.0 + r) + rr * ((0.5 + r * (1 / 6)) + rr * series)
    return ti.select(x < -87.0, 0.0, series * ti.bit_cast((int(n) + 127) << 23, f32))


@ti.func
def log(x: f32) -> f32:
    """n·ln 2 + ln m with m near 1, by the series of 2·atanh((m − 1)/(m + 1))."""
    n = (ti.bit_cast(x, i32) - _ROOT_HALF_BITS) >> 23
    m = ti.bit_cast(ti.bit_cast(x, i32) - (n << 23), f32)
    s = (m - 1.0) / (m + 1.0)
    ss = s * s
    return n * _LN2 + s * (2.0 + ss * (2 / 3 + ss * (2 / 5 + ss * (2 / 7 + ss * (2 / 9)))))


@ti.func
def power(base: f32, exponent: f32) -> f32:
    """For a base that is not negative."""
    return ti.select(base > 0.0, exp(exponent * log(base)), exponent == 0.0)


@ti.func
def atan2(y: f32, x: f32) -> f32:
    """The angle within an octant (Abramowitz and Stegun, 4.4.49), then reflected into place."""
    t = minimum(abs(x), abs(y)) / maximum(maximum(abs(x), abs(y)), 1e-37)
    tt = t * t
    series = -0.0752896400 + tt * (0.0429096138 + tt * (-0.0161657367 + tt * 0.0028662257))
    series = 0.1999355085 + tt * (-0.1420889944 + tt * (0.1065626393 + tt * series))
    angle = t + t * tt * (-0.3333314528 + tt * series)
    angle = ti.select(abs(y) > abs(x), PI / 2 - angle, angle)
    angle = ti.select(x < 0.0, PI - angle, angle)
    return ti.select(y < 0.0, -angle, angle)


@ti.func
def cos(angle: f32) -> f32:
    turns = angle * (0.5 / PI) + 0.5
    return on_circle(turns - ti.floor(turns)).x


@ti.func
def sin(angle: f32) -> f32:
    turns = angle * (0.5 / PI) + 0.5
    return on_circle(turns - ti.floor(turns)).y
