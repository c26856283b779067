"""Metal: facets with the Fresnel term of a complex index, or with Schlick's from a colour."""

import taichi as ti

from taichi_render.kernels.lang.types import Ref, f32, vec3
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials import fresnel
from taichi_render.kernels.materials.common import FacetWeights


@ti.func
def facet(bsdf: Ref, cos_theta: f32) -> FacetWeights:
    material = bsdf.material
    reflected = material.color
    if bsdf.has(MaterialFlag.COMPLEX_IOR):
        reflected *= fresnel.conductor(cos_theta, material.eta, material.k)
    else:
        reflected = fresnel.schlick(cos_theta, reflected, 1.0)
    return FacetWeights(reflected, vec3(0.0))


@ti.func
def base_color(material: Ref) -> vec3:
    color = material.color
    if material.flags & MaterialFlag.COMPLEX_IOR:
        color *= fresnel.conductor(1.0, material.eta, material.k)
    return color
