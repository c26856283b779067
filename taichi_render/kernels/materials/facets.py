"""The geometry of reflection and refraction at smooth and rough interfaces.

Walter et al., "Microfacet Models for Refraction through Rough Surfaces" (2007). A thin wall
transmits as it reflects, mirrored to its other side.
"""

import taichi as ti

from taichi_render.kernels.geometry.frame import reflect
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, u1, vec3
from taichi_render.kernels.lang.vectors import dot, maximum, normalize, square
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials.fresnel import cos_refracted
from taichi_render.kernels.materials.microfacet import d_and_smith_lambdas


class FacetPath(Struct):
    """How the facets that join two directions carry light, their Fresnel weights aside."""

    cos_theta: f32  # between wo and those facets
    pdf: f32  # of wi, once it is decided whether to reflect or transmit
    unshadowed: f32  # the value over that pdf


@ti.func
def join(bsdf: Ref, wo: vec3, wi: vec3) -> FacetPath:
    h = normalize(wo + vec3(wi.x, wi.y, abs(wi.z)))
    jacobian = 0.25 / maximum(dot(wo, h), 1e-10)
    if ti.static(bsdf.features.transmission):
        if wi.z < 0.0 and bsdf.has(MaterialFlag.REFRACTS):
            h = normalize(wo + wi * bsdf.eta)
            h *= ti.select(h.z < 0.0, -1.0, 1.0)
            cos_i = dot(wi, h)
            spread = maximum(square(dot(wo, h) + bsdf.eta * cos_i), 1e-20)
            jacobian = square(bsdf.eta) * maximum(-cos_i, 0.0) / spread
    cos_theta = maximum(dot(wo, h), 0.0)
    density, lambda_out, lambda_in = d_and_smith_lambdas(bsdf, h, wo, wi)
    pdf = density * cos_theta * jacobian / (wo.z * (1.0 + lambda_out))
    return FacetPath(cos_theta, pdf, 1.0 / (1.0 + lambda_in))


@ti.func
def deflect(bsdf: Ref, wo: vec3, h: vec3, transmit: u1) -> vec3:
    """Where the facet `h` sends `wo`; zero if that is the wrong side of the surface."""
    wi = reflect(wo, h)
    if ti.static(bsdf.features.transmission):
        if transmit:
            wi.z = -wi.z
            if bsdf.has(MaterialFlag.REFRACTS):
                cos_o = dot(wo, h)
                wi = h * (cos_o / bsdf.eta - cos_refracted(cos_o, bsdf.eta)) - wo / bsdf.eta
    return ti.select((wi.z < 0.0) == transmit, wi, 0.0)
