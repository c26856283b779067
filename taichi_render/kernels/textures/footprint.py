"""The part of a texture that one sample stands for."""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, vector
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, vec2
from taichi_render.kernels.lang.vectors import clamp, length_squared, maximum

_LONGEST_SIDE = 4096.0
"""In repeats of a texture. At the horizon a side is endless, and texels are counted in `i32`."""


class Footprint(Struct):
    """A pixel's pre-image in texture space: the parallelogram centre ± dx/2 ± dy/2."""

    center: vec2
    dx: vec2
    dy: vec2


def bounded(side: Expression) -> Expression:
    """The clamp also turns a NaN into a number."""
    return clamp(side, -_LONGEST_SIDE, _LONGEST_SIDE)


def extent(footprint: Expression) -> Expression:
    """The size of the bounding rectangle."""
    return abs(footprint.dx) + abs(footprint.dy)


def size_of(image: Expression) -> Expression:
    return ti.cast(vector([image.width, image.height]), f32)


@ti.func
def longer_side(footprint: Ref, scale: vec2) -> f32:
    squares = length_squared(footprint.dx * scale), length_squared(footprint.dy * scale)
    return ti.sqrt(maximum(squares[0], squares[1]))


@ti.func
def center_texel(footprint: Ref, image: Ref) -> tuple[i32, i32, vec2]:
    """The column and row under the centre, before wrapping, and the place within that texel.

    Measured from there, a small footprint keeps its precision anywhere in a large image.
    """
    center = clamp(footprint.center * size_of(image), -1e9, 1e9)
    corner = ti.floor(center)
    return int(corner.x), int(corner.y), center - corner
