"""Glass and water: facets that reflect the Fresnel share F of the light, and transmit the rest."""

import taichi as ti

from taichi_render.kernels.lang.types import Ref, f32
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials import fresnel
from taichi_render.kernels.materials.common import FacetWeights


@ti.func
def facet(bsdf: Ref, cos_theta: f32) -> FacetWeights:
    reflected = fresnel.dielectric(cos_theta, bsdf.eta)
    if not bsdf.has(MaterialFlag.REFRACTS):
        # A pane: the sum over all bounces between its sides, F + (1 − F)²F(1 + F² + F⁴ + …).
        reflected = 2.0 * reflected / (1.0 + reflected)
    material = bsdf.material
    return FacetWeights(material.specular_color * reflected, material.color * (1.0 - reflected))
