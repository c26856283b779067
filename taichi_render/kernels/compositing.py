"""Compositing the film with a picture of its size. `imaging.compositing` has the same formulas.

It reads nothing of the scene, so it is a kernel of its own, compiled once for all scenes.
"""

from enum import IntEnum
from typing import TYPE_CHECKING

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, element, vector
from taichi_render.kernels.lang.records import Record, Records
from taichi_render.kernels.lang.scope import own_kernel
from taichi_render.kernels.lang.types import FAR, Ref, f32, i32, vec3, vec4
from taichi_render.kernels.lang.vectors import clamp, length, max_component, maximum, minimum


class Mode(IntEnum):
    OVER = 0
    BLEND = 1
    NONZERO = 2
    CHROMA = 3
    DEPTH = 4


class Compositing(Record):
    mode: i32
    picture_in_front: i32
    opacity: f32
    color: vec3  # this and the rest are the fields of `imaging.chroma.ChromaKey`
    brightness: f32
    shading_range: f32
    strong: vec3
    tolerance: f32
    softness: f32
    spill: f32


DEPTH = 4
"""A pixel is a row of premultiplied red, green, blue and alpha, and then its depth."""

if TYPE_CHECKING:
    from taichi import Pixels, Words
else:
    Pixels = ti.types.ndarray(f32, 2)
    Words = ti.types.ndarray(ti.types.vector(Compositing.size, i32), 1)


def _rgba(pixels: Expression, index: Expression) -> Expression:
    return vector([element(pixels, index, channel) for channel in range(DEPTH)])


@ti.func
def _cut_out(how: Ref, color: vec3) -> vec4:
    """From a straight colour: the subject's colour times its matte, and the matte."""
    peak = max_component(color)
    shade = clamp(peak / how.brightness, 1.0 / how.shading_range, how.shading_range)
    wall = how.color * shade
    distance = length(color - wall) / (shade * how.brightness)
    matte = clamp((distance - how.tolerance) / how.softness, 0.0, 1.0)
    subject = clamp(color - wall * (1.0 - matte), vec3(0.0), vec3(matte * maximum(peak, 0.0)))
    is_strong = how.strong > 0.0
    least_strong = -max_component(ti.select(is_strong, -subject, -FAR))
    excess = maximum(least_strong - max_component(ti.select(is_strong, 0.0, subject)), 0.0)
    return vec4(subject - how.strong * (how.spill * excess), matte)


@ti.func
def _visible_part(how: Ref, front: vec4) -> vec4:
    visible = front
    if how.mode == Mode.NONZERO and max_component(abs(front.xyz)) == 0.0:
        visible = vec4(0.0)
    if how.mode == Mode.CHROMA:
        visible = _cut_out(how, front.xyz / ti.select(front.w > 0.0, front.w, 1.0)) * front.w
    return visible * how.opacity


@own_kernel
def composite_layer(film: Pixels, picture: Pixels, settings: Words, count: i32) -> None:
    """Replace the first `count` pixels of the film by their composite with the picture's."""
    for pixel in range(count):
        how = Records(Compositing, settings)[0]
        front, back = _rgba(film, pixel), _rgba(picture, pixel)
        front_depth, back_depth = film[pixel, DEPTH], picture[pixel, DEPTH]
        if how.picture_in_front:
            front, back = _rgba(picture, pixel), _rgba(film, pixel)
            front_depth, back_depth = picture[pixel, DEPTH], film[pixel, DEPTH]
        front = _visible_part(how, front)
        result = front + back * (1.0 - front.w)
        if how.mode == Mode.DEPTH:
            film[pixel, DEPTH] = minimum(front_depth, back_depth)
            if back_depth < front_depth:
                result = back + front * (1.0 - back.w)
        for channel in ti.static(range(DEPTH)):
            film[pixel, channel] = result[channel]
