"""What a GPU does with its film, so that the host need not fetch it: see `runtime.film`."""

import taichi as ti

from taichi_render.kernels.film import SUMS, Sum, luminance, pixel_count
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.compiler import Expression, variable
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3, vec4
from taichi_render.kernels.lang.vectors import square


@ti.func
def _over_layers(scene: Ref, pixel: i32, slot: i32) -> f32:
    summed = 0.0
    for layer in range(scene.launch.film_layers):
        value = scene.film[(layer * pixel_count(scene) + pixel) * SUMS + slot]
        summed = ti.select(slot == Sum.LAST_DISCARDED, ti.max(summed, value), summed + value)
    return summed


@job({"flat_film": f32})
@ti.func
def flatten_film(scene: Ref, index: i32) -> None:
    """Add up the layers. An index is one of a pixel's sums."""
    scene.flat_film[index] = _over_layers(scene, index // SUMS, index % SUMS)


CONVERGENCE_BUFFERS = {
    "earlier_sums": vec4,  # the host's: luminance, its square, alpha and the count
    "squared_errors": f32,  # over that of the noise level
    "sample_counts": i32,
}


@job(CONVERGENCE_BUFFERS, dark=f32, level=f32, transparent=i32)
@ti.func
def estimate_error(scene: Ref, pixel: i32) -> None:
    red, green, blue, alpha, squares, samples = [
        _over_layers(scene, pixel, slot) for slot in ti.static(range(Sum.SAMPLES + 1))
    ]
    sums = scene.earlier_sums[pixel] + vec4(
        luminance(vec3(red, green, blue)), squares, alpha, samples
    )
    count = ti.max(sums.w, 2.0)
    means = sums / count
    variance = (means.y - square(means.x)) / square(means.x + scene.launch.dark)
    if scene.launch.transparent:
        variance = ti.max(variance, means.z * (1.0 - means.z))
    scene.squared_errors[pixel] = ti.max(variance, 0.0) / (
        (count - 1.0) * square(scene.launch.level)
    )
    scene.sample_counts[pixel] = i32(sums.w)


def _mirrored(index: Expression, size: Expression) -> Expression:
    """Into a row or column, from beyond either end."""
    folded = variable(index % (2 * size))
    return ti.min(folded, 2 * size - 1 - folded)


@job(CONVERGENCE_BUFFERS, near=i32, wide=i32, fewest=i32, offset=i32, never=i32)
@ti.func
def stop_converged(scene: Ref, pixel: i32) -> None:
    """The rule is that of `NoiseTarget.converged`."""
    launch, width, height = scene.launch, scene.settings.width, scene.settings.height
    worst, summed = 0.0, 0.0
    for down in range(-launch.wide, launch.wide + 1):
        row = _mirrored(pixel // width + down, height)
        for right in range(-launch.wide, launch.wide + 1):
            error = scene.squared_errors[row * width + _mirrored(pixel % width + right, width)]
            summed += error
            if ti.max(abs(down), abs(right)) <= launch.near:
                worst = ti.max(worst, error)
    count = scene.sample_counts[pixel]
    stops = worst <= 1.0 and summed <= square(2 * launch.wide + 1) and count >= launch.fewest
    scene.first_due[pixel] = ti.select(stops, launch.never, count + launch.offset)
