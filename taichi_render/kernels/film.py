"""The sums that jobs add their samples to.

A GPU needs more threads than a picture has pixels, so its film has several layers: a power of two.
Sample i goes to layer i mod layers, where no other thread is adding at the time.

`scene.first_due` gives each pixel's first sample: it has those before, or needs none.
"""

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


SUMS = len(Sum)


def luminance(color: Expression) -> Expression:
    red, green, blue = components(color)[:3]
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


def pixel_count(scene: Expression) -> Expression:
    return scene.settings.width * scene.settings.height


@ti.func
def samples_due(scene: Ref, index: i32) -> tuple[i32, i32, i32]:
    """A pixel, and the range of samples that this launch should add to it, which may be empty.

    The indices run through the pixels, and then again for each further `sample_count` samples.
    """
    turn, count = ti.raw_div(index, pixel_count(scene)), scene.launch.sample_count
    pixel, first = index - turn * pixel_count(scene), scene.launch.first_sample + turn * count
    return pixel, ti.max(first, scene.first_due[pixel]), first + count


@ti.func
def add_sample(scene: Ref, pixel: i32, index: i32, radiance: vec3, alpha: f32) -> None:
    """Only the thread that owns the pixel in this sample's layer may call this."""
    layer = index & (scene.launch.film_layers - 1)
    film, first = scene.film, (layer * pixel_count(scene) + pixel) * SUMS
    color = radiance * scene.settings.exposure
    if not is_finite(total(color)):
        color = vec3(0.0)
        film[first + Sum.DISCARDED] = film[first + Sum.DISCARDED] + 1.0
        film[first + Sum.LAST_DISCARDED] = f32(index)
    brightness = ti.min(luminance(color), 1e15)
    values = [color.x, color.y, color.z, alpha, brightness * brightness, 1.0]
    for slot in ti.static(range(Sum.SAMPLES + 1)):
        film[first + slot] = film[first + slot] + values[slot]  # += would be atomic
