"""Any material's value, pdf and sampling, from the parts that its module provides (see `kinds`).

Values here conserve flux. Radiance also changes by 1/η² at a refraction: see `shading`.
"""

from typing import Any

import taichi as ti

from taichi_render.kernels.lang.compiler import Changed, Expression
from taichi_render.kernels.lang.types import BELOW_ONE, PI, TINY, Ref, f32, vec2, vec3
from taichi_render.kernels.lang.vectors import dot, mean, minimum
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials import coats, facets
from taichi_render.kernels.materials.albedo import outgoing_albedo
from taichi_render.kernels.materials.common import BsdfEval, BsdfSample, FacetWeights, Outgoing
from taichi_render.kernels.materials.kinds import is_kind, kinds_with, module_of, providers
from taichi_render.kernels.materials.microfacet import sample_visible_normal
from taichi_render.kernels.sampling.warps import cosine_direction

_MEAN_DIRECTION = (5**0.5 / 3, 0.0, 2 / 3)
"""Diffuse light arrives at a mean cosine of 2/3."""


def _facets_alone(bsdf: Expression) -> list[str]:
    return [k for k in kinds_with(bsdf.kinds, "facet") if k not in kinds_with(bsdf.kinds, "body")]


@ti.func
def facet_weights(bsdf: Ref, cos_theta: f32) -> FacetWeights:
    weights = FacetWeights()
    for kind, facet in ti.static(providers(bsdf.kinds, "facet")):
        if bsdf.is_kind(kind):
            weights = facet(bsdf, cos_theta)
    if ti.static(bsdf.features.panes):
        if bsdf.has(MaterialFlag.PASSED_OVER):
            weights.transmitted = vec3(0.0)
    return weights


@ti.func
def outgoing_of(bsdf: Ref, wo: vec3) -> Outgoing:
    outgoing = Outgoing()
    users = ti.static(kinds_with(bsdf.kinds, "outgoing_albedo"))  # whose modules import it
    if ti.static(users):
        if bsdf.is_kind(*users):
            outgoing.albedo = outgoing_albedo(bsdf, wo)
    if ti.static(bsdf.features.coats):
        outgoing.of_coats = coats.albedos(bsdf, wo)
    return outgoing


def _from_anywhere(bsdf: Any) -> Any:
    return Changed(bsdf, outgoing=None)


@ti.func
def facet_pmf(bsdf: Ref, wo: vec3) -> f32:
    pmf = 0.0
    if bsdf.is_kind(*_facets_alone(bsdf)):
        pmf = 1.0
    for kind, own_pmf in ti.static(providers(bsdf.kinds, "facet_pmf")):
        if bsdf.is_kind(kind):
            pmf = own_pmf(bsdf, wo)
    return pmf


def _transmit_pmf(weights: Expression) -> Expression:
    return mean(weights.transmitted) / (mean(weights.reflected + weights.transmitted) + TINY)


@ti.func
def evaluate_body(bsdf: Ref, wo: vec3, wi: vec3) -> BsdfEval:
    result = BsdfEval()
    for kind, body in ti.static(providers(bsdf.kinds, "body")):
        if bsdf.is_kind(kind):
            result = body(bsdf, wo, wi)
    return result


@ti.func
def diffuse_pmf(bsdf: Ref) -> f32:
    """How often a sample of the body comes from `sample_diffuse`."""
    pmf = ti.select(bsdf.is_kind(*kinds_with(bsdf.kinds, "sample_body")), 0.0, 1.0)
    for kind, own_pmf in ti.static(providers(bsdf.kinds, "diffuse_pmf")):
        if bsdf.is_kind(kind):
            pmf = own_pmf(bsdf)
    return pmf


@ti.func
def _translucent_pmf(bsdf: Ref) -> f32:
    pmf = 0.0
    if ti.static(bsdf.features.translucency):
        for kind, own_pmf in ti.static(providers(bsdf.kinds, "translucent_pmf")):
            if bsdf.is_kind(kind):
                pmf = own_pmf(bsdf)
    return pmf


@ti.func
def evaluate(bsdf: Ref, wo: vec3, wi: vec3, of_facets: f32) -> BsdfEval:
    """All but the delta lobes. `of_facets` is `facet_pmf(bsdf, wo)`."""
    result, behind_pmf = BsdfEval(), _translucent_pmf(bsdf)
    if wi.z > 0.0 or behind_pmf > 0.0:
        result = evaluate_body(bsdf, wo, wi)
        if ti.static(bool(bsdf.guide)):
            if wi.z > 0.0:
                bsdf.guide.look_up(wi)
                guided_pmf = diffuse_pmf(bsdf) * (1.0 - behind_pmf)
                result.pdf += guided_pmf * (bsdf.guide.density - 1.0) * (wi.z * (1 / PI))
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
        if ti.static(providers(bsdf.kinds, "facet")):
            bounce = _sample_facets(bsdf, wo, vec3(u.xy, minimum(u.z / of_facets, BELOW_ONE)))
            bounce.weight /= of_facets
    else:
        bounce.wi = bsdf.sample_diffuse(u.xy)
        for kind, sample_body in ti.static(providers(bsdf.kinds, "sample_body")):
            if bsdf.is_kind(kind):
                wi = sample_body(bsdf, wo, vec3(u.xy, (u.z - of_facets) / (1.0 - of_facets)))
                bounce.wi = ti.select(wi.z > 0.0, wi, 0.0)
        if ti.static(bsdf.features.translucency):
            if 1.0 - u.z < (1.0 - of_facets) * _translucent_pmf(bsdf):
                bounce.wi = -cosine_direction(u.xy)
    return bounce


@ti.func
def sample(bsdf: Ref, wo: vec3, of_facets: f32, u: vec3) -> BsdfSample:
    """Choose `wi`. Unless its lobe is a delta, `evaluate` gives its value and pdf."""
    bounce = BsdfSample()
    if ti.static(bsdf.features.coats):
        albedo, pmf = vec2(0.0), vec2(0.0)
        if coats.is_coated(bsdf):
            albedo = coats.outgoing_albedos(bsdf, wo)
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


@ti.func
def diffuse_albedo(bsdf: Ref) -> vec3:
    """Of the diffuse part, which is all of a material that radiosity knows."""
    albedo = vec3(0.0)
    for kind, body in ti.static(providers(bsdf.kinds, "body")):
        if bsdf.is_kind(kind):
            if ti.static(kinds_with([kind], "diffuse_albedo")):
                albedo = module_of(kind).diffuse_albedo(bsdf)
            else:
                mean_direction = vec3(*_MEAN_DIRECTION)
                albedo = body(_from_anywhere(bsdf), mean_direction, mean_direction).value
                albedo *= PI / mean_direction.z
    return albedo


@ti.func
def base_color(features: Ref, material: Ref) -> vec3:
    """The colour that a material shows head on, without its highlights."""
    color = material.color
    for kind, own_color in ti.static(providers(features.materials, "base_color")):
        if is_kind(features, material, kind):
            color = own_color(material)
    return minimum(color, 1.0)
