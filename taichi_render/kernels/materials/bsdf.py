"""Any material's value, pdf and sampling, from the parts that its module provides.

A material is facets, a body under them, or both. Its module defines some of these:

    facet(bsdf, cos_theta) -> FacetWeights    what one smooth facet reflects and transmits
    body(bsdf, wo, wi) -> BsdfEval             the rest, for wi above the surface
    sample_body(bsdf, wo, u) -> vec3          by default the body is sampled by the cosine
    facet_pmf(bsdf, wo) -> f32             with both: how often to sample the facets

Values here conserve flux. Radiance also changes by 1/η² at a refraction: see `shading`.
"""

from collections.abc import Callable
from types import ModuleType

import taichi as ti

from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.vectors import (
    BELOW_ONE,
    TINY,
    Ref,
    dot,
    f32,
    mean,
    minimum,
    vec2,
    vec3,
)
from taichi_render.kernels.layouts import MaterialKind
from taichi_render.kernels.materials import (
    coats,
    conductor,
    cook_torrance,
    dielectric,
    diffuse,
    facets,
    phong,
    plastic,
    principled,
)
from taichi_render.kernels.materials.common import BsdfEval, BsdfSample, FacetWeights
from taichi_render.kernels.materials.microfacet import sample_visible_normal
from taichi_render.kernels.sampling.warps import cosine_direction

MODULES: dict[MaterialKind, ModuleType] = {
    MaterialKind.DIFFUSE: diffuse,
    MaterialKind.PHONG: phong,
    MaterialKind.COOK_TORRANCE: cook_torrance,
    MaterialKind.CONDUCTOR: conductor,
    MaterialKind.DIELECTRIC: dielectric,
    MaterialKind.PLASTIC: plastic,
    MaterialKind.PRINCIPLED: principled,
}


def providers(bsdf: Expression, verb: str) -> list[tuple[int, Callable[..., Expression]]]:
    """Each kind of material in the scene that has this function, with the function."""
    present = [kind for kind in MODULES if kind in bsdf.features.materials]
    return [(int(k), getattr(MODULES[k], verb)) for k in present if hasattr(MODULES[k], verb)]


def _facets_alone(bsdf: Expression) -> list[int]:
    with_body = [kind for kind, _ in providers(bsdf, "body")]
    return [kind for kind, _ in providers(bsdf, "facet") if kind not in with_body]


@ti.func
def facet_weights(bsdf: Ref, cos_theta: f32) -> FacetWeights:
    weights = FacetWeights()
    for kind, facet in ti.static(providers(bsdf, "facet")):
        if bsdf.material.kind == kind:
            weights = facet(bsdf, cos_theta)
    return weights


@ti.func
def facet_pmf(bsdf: Ref, wo: vec3) -> f32:
    pmf = 0.0
    for kind in ti.static(_facets_alone(bsdf)):
        if bsdf.material.kind == kind:
            pmf = 1.0
    for kind, own_pmf in ti.static(providers(bsdf, "facet_pmf")):
        if bsdf.material.kind == kind:
            pmf = own_pmf(bsdf, wo)
    return pmf


def _transmit_pmf(weights: Expression) -> Expression:
    return mean(weights.transmitted) / (mean(weights.reflected + weights.transmitted) + TINY)


@ti.func
def evaluate(bsdf: Ref, wo: vec3, wi: vec3, of_facets: f32) -> BsdfEval:
    """All but the sharp lobes. `of_facets` is `facet_pmf(bsdf, wo)`."""
    result = BsdfEval()
    if wi.z > 0.0:
        for kind, body in ti.static(providers(bsdf, "body")):
            if bsdf.material.kind == kind:
                result = body(bsdf, wo, wi)
        result.pdf *= 1.0 - of_facets
    if ti.static(bsdf.features.rough_facets):
        if of_facets > 0.0 and not bsdf.is_smooth():
            path = facets.join(bsdf, wo, wi)
            weights = facet_weights(bsdf, path.cos_theta)
            transmit_pmf = _transmit_pmf(weights)
            weight = ti.select(wi.z > 0.0, weights.reflected, weights.transmitted)
            pmf = ti.select(wi.z > 0.0, 1.0 - transmit_pmf, transmit_pmf)
            result.value += weight * (path.pdf * path.unshadowed)
            result.pdf += of_facets * pmf * path.pdf
    if ti.static(bsdf.features.coats):
        if coats.is_coated(bsdf):
            result = coats.cover(bsdf, wo, wi, result)
    return result


@ti.func
def _sample_facets(bsdf: Ref, wo: vec3, u: vec3) -> BsdfSample:
    h, is_delta = vec3(0.0, 0.0, 1.0), bsdf.is_smooth()
    if ti.static(bsdf.features.rough_facets):
        if not is_delta:
            h = sample_visible_normal(bsdf, wo, u.xy)
    weights = facet_weights(bsdf, ti.max(dot(wo, h), 0.0))
    transmit_pmf = _transmit_pmf(weights)
    transmit = u.z < transmit_pmf
    weight = ti.select(transmit, weights.transmitted, weights.reflected)
    pmf = ti.select(transmit, transmit_pmf, 1.0 - transmit_pmf)
    return BsdfSample(facets.deflect(bsdf, wo, h, transmit), is_delta, weight / pmf)


@ti.func
def _sample_uncoated(bsdf: Ref, wo: vec3, of_facets: f32, u: vec3) -> BsdfSample:
    bounce = BsdfSample()
    if u.z < of_facets:
        if ti.static(providers(bsdf, "facet")):
            bounce = _sample_facets(bsdf, wo, vec3(u.xy, minimum(u.z / of_facets, BELOW_ONE)))
            bounce.weight /= of_facets
    else:
        bounce.wi = cosine_direction(u.xy)
        for kind, sample_body in ti.static(providers(bsdf, "sample_body")):
            if bsdf.material.kind == kind:
                wi = sample_body(bsdf, wo, vec3(u.xy, (u.z - of_facets) / (1.0 - of_facets)))
                bounce.wi = ti.select(wi.z > 0.0, wi, 0.0)
    return bounce


@ti.func
def sample(bsdf: Ref, wo: vec3, of_facets: f32, u: vec3) -> BsdfSample:
    """Choose `wi`. Unless the bounce is sharp, `evaluate` gives its value and pdf."""
    bounce = BsdfSample()
    if ti.static(bsdf.features.coats):
        albedo, pmf = vec2(0.0), vec2(0.0)
        if coats.is_coated(bsdf):
            albedo = coats.albedos(bsdf, wo)
            pmf = coats.pmfs(bsdf, albedo)
        of_coats = pmf.x + pmf.y
        if u.z < of_coats:
            wi = coats.sample(bsdf, wo, u.z < pmf.x, u.xy)
            bounce.wi = ti.select(wi.z > 0.0, wi, 0.0)
        else:
            rest = minimum((u.z - of_coats) / (1.0 - of_coats), BELOW_ONE)
            bounce = _sample_uncoated(bsdf, wo, of_facets, vec3(u.xy, rest))
            bounce.weight *= coats.passed_weight(bsdf, albedo) / (1.0 - of_coats)
    else:
        bounce = _sample_uncoated(bsdf, wo, of_facets, u)
    return bounce
