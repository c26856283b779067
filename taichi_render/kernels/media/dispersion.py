"""Dispersion. At the first body that disperses, a path keeps one wavelength, and takes its colour.

`Medium.wavelength` is a place in the spectrum, from 0 (violet) to 1 (red), plus 1 once the path has
taken its colour. Before that, 0 has it drawn at random.
"""

import taichi as ti

from taichi_render.kernels.lang.types import Ref, f32, vec3
from taichi_render.kernels.lang.vectors import clamp, mix, square
from taichi_render.kernels.sampling.sampler import next_random

_VIOLET, _RED, _D_LINE = 425.0, 650.0, 587.6
"""In nanometres. An `ior` is that of the last."""
UNDISPERSED = 1 + (_D_LINE - _VIOLET) / (_RED - _VIOLET)
"""For a ray that is to see every body by its `ior`, and keep its colour."""


@ti.func
def keep_one_wavelength(medium: Ref, random_state: Ref) -> vec3:
    """The path's weight for that. Over the spectrum its mean is white."""
    weight = vec3(1.0)
    if medium.wavelength < 1.0:
        place = medium.wavelength
        if place == 0.0:
            place = next_random(random_state)
        red, blue = clamp(3.0 * place - 1.5, 0.0, 1.0), clamp(1.5 - 3.0 * place, 0.0, 1.0)
        weight, medium.wavelength = 3.0 * vec3(red, 1.0 - red - blue, blue), 1.0 + place
    return weight


@ti.func
def ior_for(scene: Ref, material: Ref, medium: Ref) -> f32:
    """By Cauchy's equation, with the Abbe number 20 / `dispersion`."""
    ior = material.ior
    if ti.static(scene.features.dispersion):
        if medium.wavelength >= 1.0:
            nanometres = mix(_VIOLET, _RED, medium.wavelength - 1.0)
            spread = (1.0 / square(nanometres) - 1 / _D_LINE**2) / (1 / 486.1**2 - 1 / 656.3**2)
            ior = ti.max(
                ior + (ior - 1.0) * material.dispersion * (spread / 20.0), ti.min(ior, 1.0)
            )
    return ior
