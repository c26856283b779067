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
from taichi_render.kernels.lang.vectors import max_component, maximum, mean, minimum, mix, square
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials.albedo import albedo_at, average_albedo
from taichi_render.kernels.materials.common import BsdfEval, FacetWeights
from taichi_render.kernels.materials.fresnel import cos_refracted, schlick

OF_F0, OF_F90, SHEEN = 0, 1, 2


def _dielectric_f0(material: Expression) -> Expression:
    bare = square((material.ior - 1.0) / (material.ior + 1.0))
    return minimum(material.specular_color * bare, 1.0) * material.specular


def _reflected(albedo: Expression, f0: Expression, f90: Expression) -> Expression:
    return f0 * element(albedo, OF_F0) + f90 * element(albedo, OF_F90)


@ti.func
def facet(bsdf: Ref, cos_theta: f32) -> FacetWeights:
    material = bsdf.material
    dielectric = schlick(cos_theta, _dielectric_f0(material), material.specular)
    transmitted = vec3(0.0)
    if ti.static(bsdf.features.transmission):
        if bsdf.has(MaterialFlag.REFRACTS) and bsdf.eta < 1.0:
            # Schlick's term goes by the angle on the thinner side.
            cos_outside = cos_refracted(cos_theta, bsdf.eta)
            dielectric = schlick(cos_outside, _dielectric_f0(material), material.specular)
            if cos_outside == 0.0:
                dielectric = mix(dielectric, 1.0, material.transmission)
        weight = (1.0 - material.metallic) * material.transmission
        transmitted = material.color * (weight * (1.0 - max_component(dielectric)))
    metal = schlick(cos_theta, material.color, 1.0)
    return FacetWeights(mix(dielectric, metal, material.metallic), transmitted)


@ti.func
def facet_pmf(bsdf: Ref, wo: vec3) -> f32:
    material = bsdf.material
    albedo, color = albedo_at(bsdf, wo.z, material.roughness), mean(material.color)
    dielectric = _reflected(albedo, max_component(_dielectric_f0(material)), material.specular)
    under = (1.0 - dielectric) * color
    # A dielectric's highlight is small and bright, so it is sampled at twice its albedo.
    facets = mix(
        2.0 * dielectric + under * material.transmission,
        _reflected(albedo, color, 1.0),
        material.metallic,
    )
    between = color * color * maximum(1.0 - _reflected(albedo, 1.0, 1.0), 0.0)
    matte = mix(under * (1.0 - material.transmission), between, material.metallic)
    return facets / (facets + matte + TINY)


@ti.func
def body(bsdf: Ref, wo: vec3, wi: vec3) -> BsdfEval:
    material = bsdf.material
    leaving = albedo_at(bsdf, wo.z, material.roughness)
    entering = albedo_at(bsdf, wi.z, material.roughness)
    average = average_albedo(bsdf, material.roughness)
    of_f0 = vec3(leaving[OF_F0], entering[OF_F0], average[OF_F0])
    of_f90 = vec3(leaving[OF_F90], entering[OF_F90], average[OF_F90])

    left = maximum(
        1.0 - of_f0 * max_component(_dielectric_f0(material)) - of_f90 * material.specular, 0.0
    )
    diffuse = (1.0 - material.transmission) * left.x * left.y / maximum(left.z, 1e-4)

    lost = maximum(1.0 - of_f0 - of_f90, 0.0)
    f_average = minimum(mix(material.color, 1.0, 1 / 21), 1.0)
    tint = f_average * f_average * (1.0 - lost.z) / (1.0 - f_average * lost.z)
    between = tint * (lost.x * lost.y / maximum(lost.z, 1e-4))

    pdf = wi.z * (1 / PI)
    return BsdfEval(mix(material.color * diffuse, between, material.metallic) * pdf, pdf)


@ti.func
def diffuse_albedo(bsdf: Ref) -> vec3:
    material = bsdf.material
    return material.color * ((1.0 - material.metallic) * (1.0 - material.transmission))
