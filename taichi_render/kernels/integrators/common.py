"""What the physical integrators share: next-event estimation (NEE), multiple importance sampling
(MIS), Russian roulette and clamping.

Direct light is found twice: by a ray to a point on a light (NEE), and by the BSDF's own ray if it
happens to meet one. MIS weighs the two so that they sum to one estimate (Veach and Guibas 1995).
"""

from typing import Any

import taichi as ti

from taichi_render.kernels.cast import Purpose
from taichi_render.kernels.film import luminance
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, u1, vec3
from taichi_render.kernels.lang.vectors import length, max_component, minimum, square
from taichi_render.kernels.layouts import NONE, MaterialFlag
from taichi_render.kernels.lights.common import Source, emitter_source, shadow_ray, weight_below
from taichi_render.kernels.lights.emitters import emitter_of
from taichi_render.kernels.lights.environment import environment_light
from taichi_render.kernels.lights.sampling import light_pdf, sample_light
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.materials.common import DELTA_PDF
from taichi_render.kernels.media.medium import AIR, Medium

MOST_SURVIVAL = 0.95
"""So that even a path between perfect mirrors ends."""


class Caught(Struct):
    """What the ray of a shadow catcher decides on. Its `radiance` is then just a transmittance."""

    applies: i32
    background: vec3
    alpha: f32


class ShadowRay(Struct):
    """Light that counts if nothing is in the ray's way."""

    pending: i32
    ray: Ray
    radiance: vec3
    emitter: i32  # if set, the ray must end on it, and what it emits there multiplies `radiance`
    medium: Medium
    caught: Caught
    reached: f32  # with media: the distance that `radiance` has been attenuated over


@ti.func
def power_heuristic(pdf: f32, other_pdf: f32) -> f32:
    return ti.select(pdf == DELTA_PDF, 1.0, 1.0 / (1.0 + square(other_pdf / pdf)))


@ti.func
def weigh_light(
    scene: Ref, surface: Ref, context: Ref, evaluate: Ref, bsdf: Ref, light: Ref
) -> ShadowRay:
    """`evaluate(bsdf, wi)` gives the surface's `BsdfEval`."""
    shadow = ShadowRay()
    if light.pdf > 0.0 and max_component(light.radiance) > 0.0:
        scattered = evaluate(bsdf, light.wi)
        if max_component(scattered.value) > 0.0:
            bsdf_pdf = ti.select(light.is_delta, 0.0, scattered.pdf)
            weight = power_heuristic(light.pdf, bsdf_pdf) / light.pdf
            if ti.static(scene.features.caustic_photons):
                distance = length(light.target - context.position)
                weight *= weight_below(context.ceiling, light.source, distance)
            radiance = scattered.value * light.radiance * weight
            shadow = ShadowRay(True, shadow_ray(scene, surface, light), radiance, light.emitter)
    return shadow


def next_event(
    scene: Any, surface: Any, context: Any, evaluate: Any, bsdf: Any, u: Expression
) -> ShadowRay:
    """NEE: sample one light, and weigh it."""
    if not scene.features.samples_lights:
        return ShadowRay()
    light = sample_light(scene, context, surface.time, u)
    return weigh_light(scene, surface, context, evaluate, bsdf, light)


def takes_any_hit(scene: Any, shadow: Expression) -> Expression:
    """Not if it must read its emitter, or will hardly get there without leaving a volume."""
    takes = shadow.emitter == NONE
    return takes & (shadow.medium.inside == AIR) if scene.features.media else takes


def shadow_purpose(scene: Any, shadow: Expression) -> Expression:
    purpose = ti.select(takes_any_hit(scene, shadow), int(Purpose.SHADOW), int(Purpose.TO_LIGHT))
    return purpose | ti.select(shadow.caught.applies, int(Purpose.CAUGHT), 0)


@ti.func
def unoccluded_light(scene: Ref, shadow: Ref, stopped: u1, si: Ref) -> vec3:
    """What a shadow ray brings, given the result of casting it."""
    arriving = vec3(not stopped)
    if ti.static(scene.features.varying_emitters):
        if shadow.emitter != NONE:
            arriving = vec3(0.0)
            if stopped and emitter_of(scene, si.surface) == shadow.emitter:
                arriving = materials.emitted(scene, si)
    return shadow.radiance * arriving


@ti.func
def emitted_light(scene: Ref, si: Ref, context: Ref, wi: vec3, bsdf_pdf: f32) -> vec3:
    """The glow that a ray from `context` has met, weighted against NEE from there."""
    radiance = vec3(0.0)
    if si.material.flags & MaterialFlag.EMITS:
        radiance = materials.emitted(scene, si)
        if ti.static(scene.features.emitters):
            emitter = emitter_of(scene, si.surface)
            if emitter != NONE and bsdf_pdf != DELTA_PDF:
                nee_pdf = light_pdf(scene, emitter, context, wi, si.surface)
                radiance *= power_heuristic(bsdf_pdf, nee_pdf)
            if ti.static(scene.features.caustic_photons):
                if emitter != NONE:
                    source = emitter_source(scene.emitters[emitter])
                    radiance *= weight_below(context.ceiling, source, si.surface.distance)
    return radiance


@ti.func
def escaped_light(scene: Ref, context: Ref, wi: vec3, bsdf_pdf: f32) -> vec3:
    """The same for a ray that has met nothing, and sees the environment."""
    radiance, pdf = environment_light(scene, wi)
    if ti.static(scene.features.caustic_photons):
        radiance *= weight_below(context.ceiling, Source(luminance(radiance)), 1.0)
    return radiance * power_heuristic(bsdf_pdf, pdf * scene.settings.environment_pmf)


@ti.func
def russian_roulette(path: Ref, wanted_survival: f32, u: f32, applies: u1) -> None:
    """End the path at random. If it survives, it stands also for those that did not."""
    survival = minimum(wanted_survival, MOST_SURVIVAL)
    path.alive = survival > 0.0
    if applies:
        path.alive = u < survival
        path.throughput /= survival


@ti.func
def clamped(scene: Ref, radiance: vec3, is_indirect: u1) -> vec3:
    """Within `render.clamp`, which leaves direct light alone."""
    scale = 1.0
    if max_component(radiance) > scene.settings.clamp and is_indirect:
        scale = scene.settings.clamp / max_component(radiance)
    return radiance * scale


def unveiled(scene: Any, path: Expression) -> Expression:
    """How much of what lies behind shows through the media that a camera ray has passed."""
    return luminance(path.throughput) if scene.features.media else 1.0
