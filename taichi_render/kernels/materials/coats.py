"""The clearcoat and sheen that may lie on a principled material.

Each dims what is under it by its own albedo, taken at whichever of the two directions has more:
that is reciprocal, and never returns more light than arrived.
"""

from typing import Any

import taichi as ti

from taichi_render.kernels.geometry.frame import frame_about, reflect, to_local, to_world
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.types import PI, Ref, f32, u1, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    dot,
    max_component,
    maximum,
    minimum,
    normalize,
    square,
)
from taichi_render.kernels.materials.albedo import albedo_at
from taichi_render.kernels.materials.common import BsdfEval
from taichi_render.kernels.materials.fresnel import schlick
from taichi_render.kernels.materials.microfacet import ggx_d, ggx_smith_lambda, sample_ggx
from taichi_render.kernels.materials.principled import OF_F0, OF_F90, SHEEN
from taichi_render.kernels.sampling.warps import cosine_direction

_COAT_F0 = 0.04
# A coat is never a perfect mirror, so that point lights show in it.
_LEAST_COAT_ALPHA = 2e-3
LEAST_SHEEN_ROUGHNESS = 0.2


def is_coated(bsdf: Expression) -> Expression:
    return bsdf.material.clearcoat + max_component(bsdf.material.sheen_color) > 0.0


def _coat_alpha(material: Expression) -> Expression:
    return maximum(square(material.clearcoat_roughness), _LEAST_COAT_ALPHA)


@ti.func
def albedos(bsdf: Ref, w: vec3) -> vec2:
    """The clearcoat's, and that of a white sheen."""
    material, found = bsdf.material, vec2(0.0)
    if material.clearcoat > 0.0:
        coat = albedo_at(bsdf, abs(dot(w, bsdf.coat_normal)), material.clearcoat_roughness)
        found.x = material.clearcoat * (_COAT_F0 * coat[OF_F0] + coat[OF_F90])
    if max_component(material.sheen_color) > 0.0:
        found.y = albedo_at(bsdf, abs(w.z), material.sheen_roughness)[SHEEN]
    return found


def outgoing_albedos(bsdf: Any, wo: Expression) -> Expression:
    return albedos(bsdf, wo) if bsdf.outgoing is None else bsdf.outgoing.of_coats


@ti.func
def passed_weight(bsdf: Ref, albedo: vec2) -> f32:
    """Of the light that the material under the coats would return."""
    sheen = minimum(max_component(bsdf.material.sheen_color) * minimum(albedo.y, 1.0), 1.0)
    return (1.0 - albedo.x) * (1.0 - sheen)


@ti.func
def pmfs(bsdf: Ref, albedo_out: vec2) -> vec2:
    """Of sampling the clearcoat, and the sheen."""
    material = bsdf.material
    coat = maximum(albedo_out.x, 0.25 * material.clearcoat)
    sheen = minimum(max_component(material.sheen_color) * (0.1 + albedo_out.y), 0.5)
    return vec2(minimum(coat, 0.9), sheen * (1.0 - minimum(coat, 0.9)))


@ti.func
def cover(bsdf: Ref, wo: vec3, wi: vec3, under: Ref) -> BsdfEval:
    """The whole material, given the part `under` the coats."""
    material = bsdf.material
    albedo_out = outgoing_albedos(bsdf, wo)
    albedo, pmf = maximum(albedo_out, albedos(bsdf, wi)), pmfs(bsdf, albedo_out)
    result = BsdfEval(under.value * passed_weight(bsdf, albedo), under.pdf * (1.0 - pmf.x - pmf.y))
    if wi.z > 0.0:
        h = normalize(wo + wi)
        # Estevez and Kulla's "Charlie" distribution (2017) with Neubelt and Pettineo's masking
        # (2013). At grazing angles its albedo passes 1, and we divide that out.
        exponent = 1.0 / square(maximum(material.sheen_roughness, LEAST_SHEEN_ROUGHNESS))
        fibres = (2.0 + exponent) / (2 * PI) * ti.pow(h.x * h.x + h.y * h.y, 0.5 * exponent)
        sheen = fibres * wi.z / (4.0 * (wo.z + wi.z - wo.z * wi.z) * maximum(albedo.y, 1.0))
        result.value += material.sheen_color * (sheen * (1.0 - albedo.x))
        result.pdf += pmf.y * wi.z * (1 / PI)

        frame, alpha = frame_about(bsdf.coat_normal), _coat_alpha(material)
        coat_wo, coat_wi = to_local(frame, wo), to_local(frame, wi)
        if coat_wo.z > 0.0:
            d = ggx_d(to_local(frame, h), alpha) * (dot(h, frame.z) > 0.0)
            pdf = d / (4.0 * coat_wo.z * (1.0 + ggx_smith_lambda(coat_wo, alpha)))
            result.pdf += pmf.x * pdf
            if coat_wi.z > 0.0:
                weight = schlick(dot(wo, h), _COAT_F0, 1.0) / (
                    1.0 + ggx_smith_lambda(coat_wi, alpha)
                )
                result.value += material.clearcoat * weight * pdf
    return result


@ti.func
def sample(bsdf: Ref, wo: vec3, clearcoat: u1, u: vec2) -> vec3:
    """A direction from the clearcoat, or else from the sheen."""
    wi = cosine_direction(u)
    if clearcoat:
        frame = frame_about(bsdf.coat_normal)
        coat_wo = to_local(frame, wo)
        h = sample_ggx(coat_wo, _coat_alpha(bsdf.material), u)
        wi = to_world(frame, reflect(coat_wo, h)) * (coat_wo.z > 0.0)
    return wi
