"""A material in world space, where the shading normal and the true surface may disagree."""

from enum import Enum
from typing import Any

import taichi as ti

from taichi_render.kernels.geometry.frame import frame_about, reflect, to_local, to_world
from taichi_render.kernels.geometry.surface import is_above
from taichi_render.kernels.lang.compiler import CompileTimeObject, Expression, element, variable
from taichi_render.kernels.lang.types import Ref, f32, vec3
from taichi_render.kernels.lang.vectors import (
    dot,
    max_component,
    maximum,
    minimum,
    normalize,
    square,
)
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.materials import bsdf as any_material
from taichi_render.kernels.materials import coats
from taichi_render.kernels.materials.common import DELTA_PDF, Bsdf, BsdfEval, BsdfSample
from taichi_render.kernels.materials.kinds import is_kind

_LEAST_MATTE_ALBEDO = 0.02


@ti.func
def visible_normal(shading_normal: vec3, geometric_normal: vec3, wo: vec3) -> vec3:
    """Bend a shading normal just until the mirror image of `wo` clears the true surface.

    Otherwise glossy things go black at their silhouettes and in the dents of their normal maps
    (Keller et al., "The Iray Light Transport Simulation and Rendering System", 2017, A.3).
    """
    normal = shading_normal
    mirrored = reflect(wo, normal)
    lack = minimum(0.9 * dot(wo, geometric_normal), 0.01) - dot(mirrored, geometric_normal)
    if lack > 0.0 or dot(wo, normal) <= 0.0:
        normal = normalize(wo + normalize(mirrored + geometric_normal * maximum(lack, 0.0)))
    return normal


class TransportMode(Enum):
    """What a path carries. Of the two, only radiance changes by 1/η² when it is refracted."""

    RADIANCE = 0  # the path starts at the camera
    IMPORTANCE = 1  # it starts on a light


class Shading(CompileTimeObject):
    """All that is fixed once a ray has arrived at a vertex."""

    def __init__(
        self, scene: Any, si: Any, wo: Expression, mode: TransportMode = TransportMode.RADIANCE
    ) -> None:
        surface, features = si.surface, scene.features
        self.surface, self.geometric_normal, self.mode = surface, surface.normal, mode
        normal = surface.shading_normal
        if set(features.materials) - {"diffuse", "unlit"}:
            # Only mirror-like lobes need the bent normal, so a matte surface keeps its own.
            bent = visible_normal(normal, surface.normal, wo)
            normal = ti.select(is_kind(features, si.material, "diffuse"), normal, bent)
        self.frame = frame_about(normal)
        self.wo = variable(maximum(to_local(self.frame, wo), vec3(-1.0, -1.0, 1e-6)))
        coat_normal = vec3(0.0, 0.0, 1.0)
        if features.coats and features.normal_maps:
            bent = visible_normal(si.coat_normal, surface.normal, wo)
            coat_normal = to_local(self.frame, bent)
        tangent = to_local(self.frame, si.tangent) if features.anisotropy else None
        self.bsdf = Bsdf(scene, si.material, surface.front, coat_normal, tangent=tangent)
        self.bsdf.outgoing = any_material.outgoing_of(self.bsdf, self.wo)
        self.of_facets = any_material.facet_pmf(self.bsdf, self.wo)


@ti.func
def scatters(scene: Ref, si: Ref) -> bool:
    """Whether any light goes on from here."""
    material = si.material
    black_back = not si.surface.front and (material.flags & MaterialFlag.BACK_BLACK) != 0
    return not (black_back or is_kind(scene.features, material, "unlit"))


@ti.func
def pane_transmittance(scene: Ref, si: Ref, wo: vec3) -> vec3:
    """The weight of a pane's delta lobe that goes straight on; zero where the pane is rough."""
    shading, passed = Shading(scene, si, wo), vec3(0.0)
    if shading.bsdf.is_smooth():
        passed = any_material.facet_weights(shading.bsdf, shading.wo.z).transmitted
        if ti.static(scene.features.coats):
            if coats.is_coated(shading.bsdf):
                passed *= coats.passed_weight(shading.bsdf, shading.bsdf.outgoing.of_coats)
    return passed


@ti.func
def straight_transmittance(scene: Ref, si: Ref, direction: vec3, kinds: Ref) -> vec3:
    """For a ray that glass does not bend: as from outside, since it leaves a ball as it entered."""
    bsdf = Bsdf(scene, si.material, 1, vec3(0.0, 0.0, 1.0), kinds)
    return any_material.facet_weights(
        bsdf, abs(dot(direction, si.surface.shading_normal))
    ).transmitted


@ti.func
def has_non_delta(shading: Ref) -> bool:
    """Whether `evaluate` can be other than zero, so that sampling a light is worth a ray."""
    non_delta = shading.of_facets < 1.0 or not shading.bsdf.is_smooth()
    if ti.static(shading.bsdf.features.coats):
        non_delta = non_delta or coats.is_coated(shading.bsdf)
    return non_delta


@ti.func
def relative_ior(shading: Ref, wi: vec3) -> f32:
    """The index on `wi`'s side over that on `wo`'s."""
    ratio = 1.0
    if ti.static(shading.bsdf.features.transmission):
        if dot(wi, shading.geometric_normal) < 0.0 and shading.bsdf.has(MaterialFlag.REFRACTS):
            ratio = shading.bsdf.eta
    return ratio


def _in_transport_mode(shading: Shading, wi: Expression, flux: Expression) -> Expression:
    if shading.mode is TransportMode.RADIANCE and shading.bsdf.features.transmission:
        return flux / square(relative_ior(shading, wi))
    return flux


def _agrees(local: Expression, is_reflected: Expression) -> Expression:
    return ti.select(is_reflected, element(local, 2), -element(local, 2)) > 0.0


def _folded(shading: Shading, wi: Expression) -> Expression:
    return wi - shading.surface.horizon * (2.0 * dot(wi, shading.surface.horizon))


@ti.func
def evaluate(shading: Ref, wi: vec3) -> BsdfEval:
    """Light does not leak: both normals must agree on whether `wi` crosses the surface.

    A normal map would lose much light by that. So what it sends to the wrong side is mirrored in
    the surface, and counts for the direction that it then has.
    """
    result, is_reflected = BsdfEval(), is_above(shading.surface, wi)
    local = to_local(shading.frame, wi)
    if ti.static(shading.bsdf.features.normal_maps):
        mirrored = _folded(shading, wi)
        other = to_local(shading.frame, mirrored)
        has_other = is_above(shading.surface, mirrored) != is_reflected
        has_other = has_other and _agrees(other, is_reflected)
        has_other = has_other and shading.bsdf.has(MaterialFlag.NORMAL_MAPPED)
        stop = ti.select(_agrees(local, is_reflected), 2, 1)
        for turn in range(ti.select(has_other, 0, 1), stop):
            direction = ti.select(turn == 0, other, local)
            part = any_material.evaluate(shading.bsdf, shading.wo, direction, shading.of_facets)
            result = BsdfEval(result.value + part.value, result.pdf + part.pdf)
    elif _agrees(local, is_reflected):
        result = any_material.evaluate(shading.bsdf, shading.wo, local, shading.of_facets)
    result.value = _in_transport_mode(shading, wi, result.value)
    return result


@ti.func
def sample_direction(shading: Ref, u: vec3) -> BsdfSample:
    """`sample`, without the pdf, and with the weight only of a delta lobe."""
    sampled = any_material.sample(shading.bsdf, shading.wo, shading.of_facets, u)
    wi = to_world(shading.frame, sampled.wi)
    agrees = _agrees(sampled.wi, is_above(shading.surface, wi))
    if ti.static(shading.bsdf.features.normal_maps):
        if not agrees and shading.bsdf.has(MaterialFlag.NORMAL_MAPPED):
            wi = _folded(shading, wi)
            agrees = _agrees(sampled.wi, is_above(shading.surface, wi))
    weight = ti.select(agrees, _in_transport_mode(shading, wi, sampled.weight), 0.0)
    return BsdfSample(wi, sampled.is_delta, weight, DELTA_PDF)


@ti.func
def sample(shading: Ref, u: vec3) -> BsdfSample:
    sampled = sample_direction(shading, u)
    if not sampled.is_delta:
        scattered = evaluate(shading, sampled.wi)
        sampled.pdf = scattered.pdf
        sampled.weight = ti.select(scattered.pdf > 0.0, scattered.value / scattered.pdf, 0.0)
    return sampled


@ti.func
def emitted(scene: Ref, si: Ref) -> vec3:
    """The radiance that the surface sends back along the ray."""
    material = si.material
    radiance = vec3(0.0)
    if si.surface.front or material.flags & MaterialFlag.EMITS_BOTH_SIDES:
        radiance = material.emission
    if is_kind(scene.features, material, "unlit"):
        radiance += material.color
    return radiance


@ti.func
def diffuse_color(scene: Ref, si: Ref) -> vec3:
    bsdf = Bsdf(scene, si.material, si.surface.front, vec3(0.0, 0.0, 1.0))
    return ti.select(scatters(scene, si), any_material.diffuse_albedo(bsdf), 0.0)


@ti.func
def is_sharp(shading: Ref) -> bool:
    """Whether it is bare metal or glass, however rough. This is the same from every direction."""
    sharp = shading.bsdf.has(MaterialFlag.CASTS_CAUSTICS)
    if sharp:
        sharp = max_component(any_material.diffuse_albedo(shading.bsdf)) < _LEAST_MATTE_ALBEDO
    return sharp
