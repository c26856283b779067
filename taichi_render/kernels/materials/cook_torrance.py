"""Cook and Torrance, "A Reflectance Model for Computer Graphics" (1982).

    f = kd·color/π + ks·F·D·G / (4 (N·L)(N·V))

Its roughness m is α itself, and its masking is that of V-shaped grooves.
"""

import taichi as ti

from taichi_render.kernels.geometry.frame import reflect
from taichi_render.kernels.lang.compiler import Expression, element
from taichi_render.kernels.lang.types import PI, TINY, Ref, f32, vec3
from taichi_render.kernels.lang.vectors import dot, maximum, mean, minimum, mix, normalize
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials import fresnel
from taichi_render.kernels.materials.common import BsdfEval
from taichi_render.kernels.materials.microfacet import beckmann_d, ggx_d
from taichi_render.kernels.sampling.warps import about_z

_LEAST_SLOPE = 1e-3


@ti.func
def _highlight_pmf(bsdf: Ref) -> f32:
    material = bsdf.material
    # F0 counts as at least 0.25, since the Fresnel term rises at grazing angles.
    highlight = mean(material.ks * maximum(material.f0, 0.25))
    return highlight / (highlight + mean(material.kd * material.color) + TINY)


@ti.func
def d_g_f(bsdf: Ref, wo: vec3, wi: vec3) -> tuple[f32, f32, vec3]:
    """The distribution, masking and Fresnel terms."""
    material, h = bsdf.material, normalize(wo + wi)
    m, cos_h = maximum(material.roughness, _LEAST_SLOPE), maximum(dot(wo, h), 1e-10)
    d = ggx_d(h, m)
    if bsdf.has(MaterialFlag.BECKMANN):
        d = beckmann_d(h, m)
    g = minimum(1.0, 2.0 * h.z * minimum(wo.z, wi.z) / cos_h)
    root = minimum(ti.sqrt(material.f0), 0.999999)
    return d, g, fresnel.dielectric(cos_h, (1.0 + root) / (1.0 - root))


def highlight(bsdf: Expression, wo: Expression, d: f32, g: f32, f: vec3) -> Expression:
    """The specular term times N·L."""
    return bsdf.material.ks * f * (d * g / (4.0 * element(wo, 2)))


@ti.func
def body(bsdf: Ref, wo: vec3, wi: vec3) -> BsdfEval:
    d, g, f = d_g_f(bsdf, wo, wi)
    h, diffuse_pdf = normalize(wo + wi), wi.z * (1 / PI)
    highlight_pdf = d * h.z / (4.0 * maximum(dot(wo, h), 1e-10))
    value = diffuse_albedo(bsdf) * diffuse_pdf + highlight(bsdf, wo, d, g, f)
    return BsdfEval(value, mix(diffuse_pdf, highlight_pdf, _highlight_pmf(bsdf)))


@ti.func
def diffuse_pmf(bsdf: Ref) -> f32:
    return 1.0 - _highlight_pmf(bsdf)


@ti.func
def sample_body(bsdf: Ref, wo: vec3, u: vec3) -> vec3:
    wi = bsdf.sample_diffuse(u.xy)
    if u.z < _highlight_pmf(bsdf):
        m = maximum(bsdf.material.roughness, _LEAST_SLOPE)
        slope_squared = u.x / (1.0 - u.x)
        if bsdf.has(MaterialFlag.BECKMANN):
            slope_squared = -ti.log(1.0 - u.x)
        wi = reflect(wo, normalize(about_z(1.0, m * ti.sqrt(slope_squared), u.y)))
    return wi


@ti.func
def base_color(material: Ref) -> vec3:
    return material.kd * material.color


@ti.func
def diffuse_albedo(bsdf: Ref) -> vec3:
    return base_color(bsdf.material)
