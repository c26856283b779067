"""How media veil what a camera ray sees, worked out with no noise for the AOVs."""

import taichi as ti

from taichi_render.kernels.film import luminance
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import TINY, Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import max_component, maximum, minimum
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.media.flight import is_even
from taichi_render.kernels.media.grid import density_at, scattering_at
from taichi_render.kernels.media.homogeneous import beer, mean_transmittance
from taichi_render.kernels.media.stretch import volume_at

_FEWEST_STEPS, _MOST_STEPS = 32, 128
_FAINT, _SOLID = 0.99, 0.5
"""Transmittances: from the first a volume shows, and from the second it hides what is behind."""


class Haze(Struct):
    left: vec3  # the transmittance
    albedo: vec3  # times the opacity
    object: i32  # whose volume shows; NONE for none, or for the air
    distance: f32  # at which it has become `_SOLID`, or else `_FAINT`
    is_solid: i32


@ti.func
def _add_layer(
    haze: Ref, scattering: vec3, extinction: vec3, start: f32, length: f32, owner: i32
) -> None:
    before, depth = luminance(haze.left), extinction * length
    haze.albedo += haze.left * scattering * length * mean_transmittance(depth)
    haze.left *= beer(depth)
    level = ti.select(luminance(haze.left) < _SOLID, _SOLID, _FAINT)
    is_new = not haze.is_solid and (haze.object == NONE or level == _SOLID)
    if is_new and owner != NONE and luminance(haze.left) < level:
        into = ti.log(maximum(before / level, 1.0)) / maximum(luminance(extinction), TINY)
        haze.object, haze.is_solid = owner, level == _SOLID
        haze.distance = start + minimum(into, length)


@ti.func
def add_stretch(scene: Ref, haze: Ref, stretch: Ref, owner: i32) -> None:
    volume, steps = volume_at(scene, stretch.volume), 1
    if not is_even(scene, volume):
        steps = ti.min(ti.max(max_component(volume.density_size), _FEWEST_STEPS), _MOST_STEPS)
    length = stretch.length / steps
    for step in range(steps):
        scattering, extinction = volume.scattering, volume.extinction
        if ti.static(scene.features.density_channels > 0):
            if not is_even(scene, volume):
                point = stretch.origin + stretch.direction * ((step + 0.5) * length)
                density = density_at(scene, volume, point)
                scattering = scattering_at(scene, volume, point, density)
                extinction = extinction * density + volume.own_absorption
        _add_layer(haze, scattering, extinction, stretch.start + step * length, length, owner)
