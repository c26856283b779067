"""glTF's metallic-roughness material, below its clearcoat and sheen (see `coats`).

GGX facets reflect by Schlick's term. The diffuse part gets what they leave, on the way in and on
the way out, where glTF's own sketch can return more light than it received. A metal gets back the
light that bounces between its facets (Kulla and Conty, "Revisiting Physically Based Shading at
Imageworks", 2017), so that rough metal does not go dark.

The albedo table holds the facets' albedo as the parts that multiply F(0°) and F(90°).
"""

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression, element
from taichi_render.kernels.lang.types import PI, TINY, Ref, f32, vec3
from taichi_render.kernels.lang.vectors import max_component, maximum, mean, minimum, mix
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials import thin_film
from taichi_render.kernels.materials.albedo import albedo_at, average_albedo, outgoing_albedo
from taichi_render.kernels.materials.common import BsdfEval, FacetWeights
from taichi_render.kernels.materials.fresnel import cos_refracted, head_on, schlick

OF_F0, OF_F90, SHEEN = 0, 1, 2


def _bare_f0(material: Expression) -> Expression:
    return minimum(material.specular_color * head_on(material.ior), 1.0)


@ti.func
def _greatest_f0(bsdf: Ref) -> f32:
    """Of the dielectric, in any channel. The diffuse part gets what that leaves."""
    material, f0 = bsdf.material, _bare_f0(bsdf.material)
    if ti.static(bsdf.features.iridescence):
        if material.iridescence > 0.0:
            f0 = mix(f0, thin_film.brightest(material, f0), material.iridescence)
    return max_component(f0) * material.specular


@ti.func
def _fresnel(bsdf: Ref, cos_theta: f32, f0: vec3) -> vec3:
    material, reflected = bsdf.material, schlick(cos_theta, f0, 1.0)
    if ti.static(bsdf.features.iridescence):
        if material.iridescence > 0.0:
            film = thin_film.reflectance(material, cos_theta, f0)
            reflected = mix(reflected, film, material.iridescence)
    return reflected


def _reflected(albedo: Expression, f0: Expression, f90: Expression) -> Expression:
    return f0 * element(albedo, OF_F0) + f90 * element(albedo, OF_F90)


@ti.func
def facet(bsdf: Ref, cos_theta: f32) -> FacetWeights:
    material = bsdf.material
    cos_outside, is_inside, transmitted = cos_theta, False, vec3(0.0)
    if ti.static(bsdf.features.transmission):
        is_inside = (
            bsdf.has(MaterialFlag.REFRACTS) and bsdf.eta < 1.0 and material.transmission > 0.0
        )
        if is_inside:  # Schlick's term goes by the angle on the thinner side
            cos_outside = cos_refracted(cos_theta, bsdf.eta)
    dielectric = _fresnel(bsdf, cos_outside, _bare_f0(material)) * material.specular
    if ti.static(bsdf.features.transmission):
        if is_inside and cos_outside == 0.0:
            dielectric = mix(dielectric, 1.0, material.transmission)
        weight = (1.0 - material.metallic) * material.transmission
        transmitted = material.color * (weight * (1.0 - max_component(dielectric)))
    metal = _fresnel(bsdf, cos_theta, material.color)
    return FacetWeights(mix(dielectric, metal, material.metallic), transmitted)


@ti.func
def facet_pmf(bsdf: Ref, wo: vec3) -> f32:
    material = bsdf.material
    albedo, color = outgoing_albedo(bsdf, wo), mean(material.color)
    dielectric = _reflected(albedo, _greatest_f0(bsdf), material.specular)
    under = (1.0 - dielectric) * color
    # A dielectric's highlight is small and bright, so it is sampled at twice its albedo.
    facets = mix(
        2.0 * dielectric + under * material.transmission,
        _reflected(albedo, color, 1.0),
        material.metallic,
    )
    between = color * color * maximum(1.0 - _reflected(albedo, 1.0, 1.0), 0.0)
    if ti.static(bsdf.features.subsurface):
        under *= 1.0 - material.subsurface
    if ti.static(bsdf.features.translucency):
        behind = (1.0 - dielectric) * mean(material.diffuse_transmission_color)
        under = mix(under, behind, material.diffuse_transmission)
    matte = mix(under * (1.0 - material.transmission), between, material.metallic)
    return facets / (facets + matte + TINY)


@ti.func
def body(bsdf: Ref, wo: vec3, wi: vec3) -> BsdfEval:
    material = bsdf.material
    leaving = outgoing_albedo(bsdf, wo)
    entering = albedo_at(bsdf, abs(wi.z), bsdf.roughness)
    average = average_albedo(bsdf, bsdf.roughness)
    of_f0 = vec3(leaving[OF_F0], entering[OF_F0], average[OF_F0])
    of_f90 = vec3(leaving[OF_F90], entering[OF_F90], average[OF_F90])

    left = maximum(1.0 - of_f0 * _greatest_f0(bsdf) - of_f90 * material.specular, 0.0)
    diffuse = (1.0 - material.transmission) * left.x * left.y / maximum(left.z, 1e-4)

    lost = maximum(1.0 - of_f0 - of_f90, 0.0)
    f_average = minimum(mix(material.color, 1.0, 1 / 21), 1.0)
    tint = f_average * f_average * (1.0 - lost.z) / (1.0 - f_average * lost.z)
    between = tint * (lost.x * lost.y / maximum(lost.z, 1e-4))

    color, pmf, cosine = material.color, 1.0, abs(wi.z) * (1 / PI)
    if ti.static(bsdf.features.subsurface):
        color *= 1.0 - material.subsurface
    if ti.static(bsdf.features.translucency):
        share, is_behind = material.diffuse_transmission, wi.z < 0.0
        color = ti.select(
            is_behind, material.diffuse_transmission_color * share, color * (1.0 - share)
        )
        between = ti.select(is_behind, 0.0, between)
        pmf = ti.select(is_behind, translucent_pmf(bsdf), 1.0 - translucent_pmf(bsdf))
    return BsdfEval(mix(color * diffuse, between, material.metallic) * cosine, pmf * cosine)


@ti.func
def subsurface_weight(bsdf: Ref, wo: vec3) -> f32:
    """The share of light that goes under the surface, which `body` leaves out."""
    material, albedo = bsdf.material, outgoing_albedo(bsdf, wo)
    left = maximum(1.0 - _reflected(albedo, _greatest_f0(bsdf), material.specular), 0.0)
    diffuse = (1.0 - material.metallic) * (1.0 - material.transmission)
    return left * diffuse * (1.0 - material.diffuse_transmission) * material.subsurface


@ti.func
def translucent_pmf(bsdf: Ref) -> f32:
    material = bsdf.material
    behind = material.diffuse_transmission * mean(material.diffuse_transmission_color)
    before = mean(material.color) * mix(1.0 - material.diffuse_transmission, 1.0, material.metallic)
    return behind * (1.0 - material.metallic) / (behind + before + TINY)


@ti.func
def diffuse_albedo(bsdf: Ref) -> vec3:
    material = bsdf.material
    return material.color * ((1.0 - material.metallic) * (1.0 - material.transmission))
