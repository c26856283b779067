"""Interference in a thin film on a base: Airy's sum, averaged over each channel's band of light.

After Belcour and Barla, "A Practical Extension to Microfacet Theory for the Modeling of Varying
Iridescence" (2017), with Schlick's term at both faces, as in glTF. A band is a Gaussian here.
"""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, variable
from taichi_render.kernels.lang.types import PI, Ref, f32, vec3
from taichi_render.kernels.lang.vectors import clamp, minimum, mix, square
from taichi_render.kernels.materials.fresnel import cos_refracted, head_on, schlick

WAVELENGTHS = (612.0, 549.0, 455.0)
"""Of red, green and blue, in nanometres."""
_BAND_WIDTH = 0.045
"""One standard deviation, over the wavelength."""
_ORDERS = 3


def _index_of(f0: Expression) -> Expression:
    root = variable(ti.sqrt(clamp(f0, 0.0, 0.9999)))
    return (1.0 + root) / (1.0 - root)


@ti.func
def brightest(material: Ref, base_f0: vec3) -> vec3:
    """Head on, where both faces' reflections are in phase."""
    film = material.iridescence_ior
    top, bottom = ti.sqrt(head_on(film)), ti.sqrt(head_on(_index_of(base_f0) / film))
    return square((top + bottom) / (1.0 + top * bottom))


@ti.func
def reflectance(material: Ref, cos_theta: f32, base_f0: vec3) -> vec3:
    low, high = material.iridescence_thickness_minimum, material.iridescence_thickness_maximum
    thickness = mix(low, high, material.iridescence_thickness)
    # A film that thins to nothing takes the index of the air.
    film = mix(1.0, material.iridescence_ior, minimum(thickness, 1.0))
    cos_within, base = cos_refracted(cos_theta, film), _index_of(base_f0)
    top, bottom = (
        schlick(cos_theta, head_on(film), 1.0),
        schlick(cos_within, head_on(base / film), 1.0),
    )
    both = clamp(top * bottom, 0.0, 0.9999)
    from_below = square(1.0 - top) * bottom / (1.0 - both)
    phase = 4 * PI * film * thickness * cos_within / vec3(*WAVELENGTHS)
    # A reflection from the denser side turns the phase by π.
    ratio = ti.sqrt(both) * ti.select((base < film) == (film < 1.0), -1.0, 1.0)
    total, amplitude = top + from_below, vec3(2.0) * (from_below - (1.0 - top))
    for order in range(1, _ORDERS + 1):
        amplitude *= ratio
        coherence = ti.exp(-0.5 * square(phase * (_BAND_WIDTH * order)))
        total += amplitude * ti.cos(phase * order) * coherence
    # The diffuse part leaves room for no more than this.
    return clamp(total, 0.0, schlick(cos_theta, brightest(material, base_f0), 1.0))
