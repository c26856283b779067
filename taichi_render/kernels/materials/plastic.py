"""Pigment under a dielectric coat.

Light enters by the coat's transmittance T, bounces between the pigment ρ and the underside of the
coat, which sends back the share R of diffuse light, and leaves:

    f = T(wo)·T(wi)·ρ / (π·η²·(1 − ρR))

The material's albedo table holds T and R.
"""

import taichi as ti

from taichi_render.kernels.lang.types import PI, TINY, Ref, f32, vec3
from taichi_render.kernels.lang.vectors import mean, minimum, square
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials import fresnel
from taichi_render.kernels.materials.albedo import albedo_at, outgoing_albedo
from taichi_render.kernels.materials.common import BsdfEval, FacetWeights

TRANSMITTANCE, SENT_BACK = 0, 1


@ti.func
def facet(bsdf: Ref, cos_theta: f32) -> FacetWeights:
    reflected = bsdf.material.specular_color * fresnel.dielectric(cos_theta, bsdf.eta)
    return FacetWeights(reflected, vec3(0.0))


@ti.func
def facet_pmf(bsdf: Ref, wo: vec3) -> f32:
    entering = outgoing_albedo(bsdf, wo)[TRANSMITTANCE]
    coat = (1.0 - entering) * mean(bsdf.material.specular_color)
    return coat / (coat + entering * mean(bsdf.material.color) + TINY)


@ti.func
def body(bsdf: Ref, wo: vec3, wi: vec3) -> BsdfEval:
    material = bsdf.material
    leaving = outgoing_albedo(bsdf, wo)
    entering = albedo_at(bsdf, wi.z, material.roughness)
    pigment = minimum(material.color, 1.0)
    returned = ti.select(bsdf.has(MaterialFlag.COLOR_SHIFT), pigment, 1.0) * leaving[SENT_BACK]
    pdf = wi.z * (1 / PI)
    through_coat = leaving[TRANSMITTANCE] * entering[TRANSMITTANCE] / square(bsdf.eta)
    return BsdfEval(pigment / (1.0 - returned) * (through_coat * pdf), pdf)
