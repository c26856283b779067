"""Phong and Blinn, scaled to conserve energy, for the physical integrators.

    f = kd·color/π + ks·(n + 2)/(2π)·(R·V)ⁿ                          Phong
    f = kd·color/π + ks·(n + 2)(n + 4)/(8π(2^(−n/2) + n))·(N·H)ⁿ     Blinn

The facets reflect kr and transmit kt at every angle. Weights that sum past 1 are scaled down.
"""

import taichi as ti

from taichi_render.kernels.geometry.frame import frame_about, reflect, to_world
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import PI, TINY, Ref, f32, vec3
from taichi_render.kernels.lang.vectors import (
    dot,
    max_component,
    maximum,
    mean,
    minimum,
    mix,
    normalize,
    safe_sqrt,
)
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials.common import BsdfEval, FacetWeights
from taichi_render.kernels.materials.fresnel import cos_refracted
from taichi_render.kernels.sampling.warps import about_z


class Lobes(Struct):
    diffuse: vec3
    highlight: vec3
    mirror: vec3
    transmitted: vec3


@ti.func
def lobes_of(bsdf: Ref) -> Lobes:
    material = bsdf.material
    color, kt = material.color, material.kt
    tint = ti.select(bsdf.has(MaterialFlag.METALLIC), color, material.specular_color)
    local = ti.select(bsdf.has(MaterialFlag.INTERPOLATED), maximum(1.0 - kt, 0.0), 1.0)
    diffuse, highlight, mirror = (
        material.kd * color * local,
        material.ks * tint * local,
        material.kr * local,
    )
    transmitted = ti.select(bsdf.has(MaterialFlag.FILTERED), kt * color, kt)
    scale = 1.0 / maximum(max_component(diffuse + highlight + mirror + transmitted), 1.0)
    return Lobes(diffuse * scale, highlight * scale, mirror * scale, transmitted * scale)


@ti.func
def _highlight_pmf(lobes: Ref) -> f32:
    return mean(lobes.highlight) / (mean(lobes.highlight + lobes.diffuse) + TINY)


@ti.func
def with_total_reflection(bsdf: Ref, cos_theta: f32, kr: vec3, kt: vec3) -> FacetWeights:
    """Beyond the critical angle the transmitted light is reflected too."""
    weights = FacetWeights(kr, kt)
    if bsdf.has(MaterialFlag.REFRACTS) and cos_refracted(cos_theta, bsdf.eta) == 0.0:
        weights = FacetWeights(kr + kt, vec3(0.0))
    return weights


@ti.func
def facet(bsdf: Ref, cos_theta: f32) -> FacetWeights:
    lobes = lobes_of(bsdf)
    return with_total_reflection(bsdf, cos_theta, lobes.mirror, lobes.transmitted)


@ti.func
def facet_pmf(bsdf: Ref, wo: vec3) -> f32:
    lobes = lobes_of(bsdf)
    facets = mean(lobes.mirror + lobes.transmitted)
    return facets / (facets + mean(lobes.diffuse + lobes.highlight) + TINY)


@ti.func
def body(bsdf: Ref, wo: vec3, wi: vec3) -> BsdfEval:
    lobes, n = lobes_of(bsdf), bsdf.material.shininess
    cosine = dot(vec3(-wo.x, -wo.y, wo.z), wi)
    normalisation, jacobian = (n + 2.0) / (2 * PI), 1.0
    if bsdf.has(MaterialFlag.BLINN):
        h = normalize(wo + wi)
        cosine, jacobian = h.z, 0.25 / maximum(dot(wo, h), 1e-10)
        normalisation *= (n + 4.0) / (4.0 * (ti.exp(n * -0.34657359) + n))
    shape = ti.select(cosine > 0.0, ti.pow(minimum(abs(cosine), 1.0), n), 0.0)
    value = (lobes.diffuse * (1 / PI) + lobes.highlight * (normalisation * shape)) * wi.z
    highlight_pdf = (n + 1.0) / (2 * PI) * shape * jacobian
    return BsdfEval(value, mix(wi.z * (1 / PI), highlight_pdf, _highlight_pmf(lobes)))


@ti.func
def diffuse_pmf(bsdf: Ref) -> f32:
    return 1.0 - _highlight_pmf(lobes_of(bsdf))


@ti.func
def sample_body(bsdf: Ref, wo: vec3, u: vec3) -> vec3:
    lobes = lobes_of(bsdf)
    wi = bsdf.sample_diffuse(u.xy)
    if u.z < _highlight_pmf(lobes):
        cosine = ti.pow(1.0 - u.x, 1.0 / (bsdf.material.shininess + 1.0))
        about_axis = about_z(cosine, safe_sqrt(1.0 - cosine * cosine), u.y)
        if bsdf.has(MaterialFlag.BLINN):
            wi = reflect(wo, about_axis)
        else:
            wi = to_world(frame_about(vec3(-wo.x, -wo.y, wo.z)), about_axis)
    return wi


@ti.func
def diffuse_albedo(bsdf: Ref) -> vec3:
    return lobes_of(bsdf).diffuse


@ti.func
def base_color(material: Ref) -> vec3:
    return material.kd * material.color
