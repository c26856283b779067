"""The rays that a surface sends on: kr·C_R + kt·C_T, and what passes through a cut-out.

Whitted, "An Improved Illumination Model for Shaded Display" (1980), sends them in the ideal
directions. Cook, Porter and Carpenter, "Distributed Ray Tracing" (1984), scatter them.
"""

import taichi as ti

from taichi_render.kernels.geometry.differentials import Differentials, deflect
from taichi_render.kernels.geometry.frame import reflect, to_world
from taichi_render.kernels.geometry.surface import spawn_ray
from taichi_render.kernels.integrators.classic.illumination import next_numbers
from taichi_render.kernels.integrators.classic.interactions import just_beyond
from taichi_render.kernels.integrators.classic.journal import Lobe, SpawnEntry, note
from taichi_render.kernels.integrators.classic.pending import push
from taichi_render.kernels.integrators.classic.reflection import (
    Local,
    coat_lobe,
    facet_lobe,
    local_weight,
    phong_transmittance,
    physical_kinds,
    uses,
)
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import FAR, TINY, Ref, f32, i32, u1, vec2, vec3
from taichi_render.kernels.lang.vectors import dot, max_component
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials import coats, facets
from taichi_render.kernels.materials.bsdf import facet_weights
from taichi_render.kernels.materials.common import FacetWeights
from taichi_render.kernels.materials.fresnel import cos_refracted
from taichi_render.kernels.materials.kinds import is_kind, kinds_with
from taichi_render.kernels.materials.microfacet import sample_visible_normal
from taichi_render.kernels.materials.phong import with_total_reflection
from taichi_render.kernels.materials.shading import visible_normal
from taichi_render.kernels.media.medium import medium_towards
from taichi_render.kernels.sampling.sampler import next_random

_FACET_TRIES = 8


class Onward(Struct):
    """One of a surface's rays, in its local frame."""

    wi: vec3
    factor: vec3
    pdf: f32  # as in `Branch`
    blurred: i32


@ti.func
def _phong_weights(scene: Ref, bsdf: Ref, cos_theta: f32) -> FacetWeights:
    kr = bsdf.material.kr * local_weight(scene, bsdf.material)
    return with_total_reflection(bsdf, cos_theta, kr, phong_transmittance(bsdf.material))


@ti.func
def _random_facet(scene: Ref, local: Ref, numbers: Ref) -> vec3:
    """The normal of a facet that the viewer sees.

    Phong's kr and kt hold whatever the roughness, so there a facet that would send a ray to the
    wrong side of the surface is drawn again.
    """
    bsdf, wo = local.bsdf, local.wo
    h, u = vec3(0.0, 0.0, 1.0), next_numbers(scene, numbers).xy
    for _ in range(_FACET_TRIES):
        drawn = sample_visible_normal(bsdf, wo, u)
        fits = reflect(wo, drawn).z > 0.0
        if bsdf.has(MaterialFlag.REFRACTS) and cos_refracted(dot(wo, drawn), bsdf.eta) > 0.0:
            fits = fits and facets.deflect(bsdf, wo, drawn, True).z < 0.0
        if fits or not bsdf.is_kind("phong"):
            h = drawn
            break
        u = vec2(next_random(numbers.state), next_random(numbers.state))
    return h


@ti.func
def _off_facet(scene: Ref, local: Ref, h: vec3, transmit: u1) -> Onward:
    bsdf, wo = local.bsdf, local.wo
    onward = Onward(facets.deflect(bsdf, wo, h, transmit), pdf=FAR)
    weights = FacetWeights()
    if bsdf.is_kind("phong"):
        if ti.static(uses(scene, "phong")):
            weights = _phong_weights(scene, bsdf, dot(wo, h))
    else:
        weights = facet_weights(bsdf, dot(wo, h))
    onward.factor = ti.select(transmit, weights.transmitted, weights.reflected)
    if ti.static(scene.features.rough_facets):
        if not bsdf.is_smooth():
            onward.blurred = scene.variant.sampled
            if ti.static(physical_kinds(scene)):
                if not bsdf.is_kind("phong"):
                    pdf = 0.0
                    if ti.static(scene.variant.sampled):
                        lobe = facet_lobe(bsdf, wo, onward.wi)
                        onward.factor, pdf = lobe.value / (lobe.pdf + TINY), lobe.pdf
                    onward.pdf = ti.select(transmit, FAR, pdf)
    if ti.static(scene.features.coats):
        if coats.is_coated(bsdf):
            onward.factor *= coats.passed_weight(bsdf, coats.albedos(bsdf, wo))
    return onward


@ti.func
def _off_coat(scene: Ref, local: Ref, numbers: Ref) -> Onward:
    bsdf, wo, onward = local.bsdf, local.wo, Onward()
    if coats.is_coated(bsdf):
        albedo = coats.albedos(bsdf, wo)
        onward = Onward(reflect(wo, bsdf.coat_normal), vec3(albedo.x))
        if ti.static(scene.variant.sampled):
            u, pmfs = next_numbers(scene, numbers), coats.pmfs(bsdf, albedo)
            wi = coats.sample(bsdf, wo, u.z * (pmfs.x + pmfs.y) < pmfs.x, u.xy)
            lobe = coat_lobe(bsdf, wo, wi)
            onward = Onward(wi, lobe.value / (lobe.pdf + TINY), lobe.pdf, True)
    return onward


@ti.func
def has_secondary_rays(scene: Ref, material: Ref) -> bool:
    features = scene.features
    has_facets = is_kind(features, material, *kinds_with(features.materials, "facet"))
    if is_kind(features, material, "phong"):
        has_facets = max_component(material.kr + material.kt) > 0.0
    return has_facets


@ti.func
def add_secondary_rays(
    scene: Ref, branch: Ref, si: Ref, weight: vec3, numbers: Ref, pending: Ref, siblings: i32
) -> None:
    """`weight` multiplies their weights."""
    features, surface, to_viewer = scene.features, si.surface, -branch.ray.direction
    normal = visible_normal(surface.shading_normal, surface.normal, to_viewer)
    local = Local(scene, si, normal, to_viewer)
    h = vec3(0.0, 0.0, 1.0)
    if ti.static(scene.variant.sampled and features.rough_facets):
        if not local.bsdf.is_smooth():
            h = _random_facet(scene, local, numbers)
    for lobe in range(ti.static(3 if features.coats else 2 if features.transmission else 1)):
        onward, transmit = Onward(), lobe == Lobe.TRANSMITTED
        if lobe == Lobe.COAT:
            if ti.static(features.coats):
                onward = _off_coat(scene, local, numbers)
        elif not transmit or local.bsdf.has(MaterialFlag.TRANSMITS):
            onward = _off_facet(scene, local, h, transmit)
        wi, factor = to_world(local.frame, onward.wi), onward.factor * weight
        bends = transmit and local.bsdf.has(MaterialFlag.REFRACTS)
        if (
            max_component(factor) > 0.0
            and dot(wi, surface.normal) * ti.select(transmit, -1, 1) > 0.0
        ):
            child = branch
            child.ray, child.weight = spawn_ray(surface, wi), branch.weight * factor
            child.level, child.pdf = branch.level + 1, onward.pdf
            child.travelled += surface.distance
            if ti.static(scene.has_footprints):
                child.differentials = Differentials()
                if not onward.blurred:
                    eta = ti.select(bends, local.bsdf.eta, 1.0)
                    differentials = deflect(scene, si.differentials, surface, to_viewer, wi, eta)
                    child.differentials = differentials
            child.medium = medium_towards(scene, branch.medium, surface, wi)
            child.spawn = note(scene, SpawnEntry, lobe=lobe, direction=wi, factor=factor)
            push(pending, child, siblings)


@ti.func
def add_passing_ray(
    scene: Ref, branch: Ref, distance: f32, weight: f32, medium: Ref, pending: Ref
) -> None:
    """The same ray, beyond a cut-out or a false surface. It stays on its level of the tree."""
    child = branch
    child.medium = medium
    child.ray.t_min, child.weight = just_beyond(distance), branch.weight * weight
    child.spawn = note(
        scene,
        SpawnEntry,
        lobe=int(Lobe.CUT_OUT),
        direction=child.ray.direction,
        factor=vec3(weight),
    )
    push(pending, child, pending.size)
