"""The sums that jobs add their samples to."""

from enum import IntEnum

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, components
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import is_finite, total


class Sum(IntEnum):
    """A pixel's floats in `scene.film`."""

    RED = 0
    GREEN = 1
    BLUE = 2
    ALPHA = 3
    SQUARED_LUMINANCE = 4
    SAMPLES = 5
    DISCARDED = 6  # samples that were not finite; they count as black
    LAST_DISCARDED = 7  # the index of such a sample, to report it by
    FIRST_DUE = 8  # set by the host: the pixel has the samples before this one, or needs none


SUMS = len(Sum)


def luminance(color: Expression) -> Expression:
    red, green, blue = components(color)[:3]
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


@ti.func
def samples_due(scene: Ref, pixel: i32) -> tuple[i32, i32]:
    """The range of sample indices that this launch should add to a pixel. It may be empty."""
    first, stop = scene.launch.first_sample, scene.launch.first_sample + scene.launch.sample_count
    return ti.max(first, i32(scene.film[pixel * SUMS + Sum.FIRST_DUE])), stop


@ti.func
def add_sample(scene: Ref, pixel: i32, index: i32, radiance: vec3, alpha: f32) -> None:
    """Only the thread that owns the pixel may call this."""
    film, first = scene.film, pixel * SUMS
    color = radiance * scene.settings.exposure
    if not is_finite(total(color)):
        color = vec3(0.0)
        film[first + Sum.DISCARDED] = film[first + Sum.DISCARDED] + 1.0
        film[first + Sum.LAST_DISCARDED] = f32(index)
    brightness = ti.min(luminance(color), 1e15)
    values = [color.x, color.y, color.z, alpha, brightness * brightness, 1.0]
    for slot in ti.static(range(Sum.SAMPLES + 1)):
        film[first + slot] = film[first + slot] + values[slot]  # += would be atomic
