"""A ray's way through a stretch of either kind of volume."""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.types import Ref, u1, vec2, vec3
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.media.grid import track
from taichi_render.kernels.media.homogeneous import beer, fly_evenly
from taichi_render.kernels.media.stretch import Flight, channel_pmfs, volume_at


def is_even(scene: Expression, volume: Expression) -> Expression:
    """It costs nothing if all the scene's volumes are, or none."""
    if scene.features.even_media and scene.features.density_channels:
        return volume.density == NONE
    return scene.features.even_media


@ti.func
def fly(
    scene: Ref, stretch: Ref, throughput: vec3, is_forced: u1, u: vec2, random_state: Ref
) -> Flight:
    flight, volume = Flight(), volume_at(scene, stretch.volume)
    if is_even(scene, volume):
        if ti.static(scene.features.even_media):
            flight = fly_evenly(volume, stretch.length, channel_pmfs(throughput), is_forced, u)
    elif ti.static(scene.features.density_channels > 0):
        flight = track(scene, volume, stretch, throughput, True, random_state)
    return flight


@ti.func
def transmittance_of(scene: Ref, stretch: Ref, random_state: Ref) -> vec3:
    left = vec3(1.0)
    if stretch.volume != 0:
        volume = volume_at(scene, stretch.volume)
        if is_even(scene, volume):
            left = beer(volume.extinction * stretch.length)
        elif ti.static(scene.features.density_channels > 0):
            left = track(scene, volume, stretch, vec3(1.0), False, random_state).weight
    return left
