"""The path tracer (Kajiya 1986), with Veach's multiple importance sampling and Russian roulette.

At each vertex a path samples one light, and one direction to go on in.
"""

import taichi as ti

from taichi_render.kernels.camera import camera_ray
from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.film import add_sample, samples_due
from taichi_render.kernels.geometry.differentials import Differentials, deflect
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.geometry.surface import spawn_ray
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.vectors import (
    Ref,
    dot,
    f32,
    i32,
    max_component,
    minimum,
    square,
    u1,
    u32,
    vec3,
)
from taichi_render.kernels.layouts import NONE, MaterialFlag
from taichi_render.kernels.lights.common import LightSample, shadow_ray
from taichi_render.kernels.lights.emitters import emitter_of
from taichi_render.kernels.lights.environment import environment_light
from taichi_render.kernels.lights.sampling import LightSampleContext, light_pdf, sample_light
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.materials.common import BsdfEval
from taichi_render.kernels.sampling.sampler import (
    FIRST_PATH_GROUP,
    Sampler,
    draw,
    first_random_state,
    start_sample,
)

DELTA_PDF = -1.0
"""In the place of the pdf of a direction that no light sample could have given."""
_MOST_SURVIVAL = 0.95


class Path(Struct):
    sampler: Sampler
    random_state: u32
    ray: Ray
    differentials: Differentials
    throughput: vec3
    radiance: vec3
    alpha: f32
    bounces: i32
    alive: i32
    pdf: f32  # with which the ray's direction was chosen
    context: LightSampleContext  # the vertex that it left
    index_ratio: f32  # of the medium that it is in to the camera's
    absorption: vec3  # of that medium


class Shadow(Struct):
    """Light that counts if nothing is in the ray's way."""

    pending: i32
    ray: Ray
    radiance: vec3
    emitter: i32  # if set, the ray must end on it, and what it emits there multiplies `radiance`


@ti.func
def power_heuristic(pdf: f32, other_pdf: f32) -> f32:
    return ti.select(pdf == DELTA_PDF, 1.0, 1.0 / (1.0 + square(other_pdf / pdf)))


@ti.func
def gather(scene: Ref, path: Ref, radiance: vec3) -> None:
    """Add light that has come along the whole path. Only indirect light is clamped."""
    scale = 1.0
    if max_component(radiance) > scene.settings.clamp and path.bounces > 1:
        scale = scene.settings.clamp / max_component(radiance)
    path.radiance += radiance * scale


@ti.func
def escape(scene: Ref, path: Ref) -> None:
    """Gather the environment's light, for a ray that has met nothing."""
    radiance, pdf = environment_light(scene, path.ray.direction)
    weight = power_heuristic(path.pdf, pdf * scene.settings.environment_pmf)
    if path.bounces == 0:
        path.alpha = 0.0
        weight *= scene.settings.environment_visible
    gather(scene, path, path.throughput * radiance * weight)


@ti.func
def arrive(scene: Ref, path: Ref, si: Ref) -> vec3:
    """Apply Beer's law to the ray just cast, and give the light that the surface sends along it."""
    material, surface = si.material, si.surface
    if ti.static(scene.features.absorption):
        # Meeting glass from behind shows that the ray was inside it, however it got there.
        if not surface.front and material.flags & MaterialFlag.REFRACTS:
            path.absorption = material.absorption
        if max_component(path.absorption) > 0.0:
            path.throughput *= ti.exp(path.absorption * -surface.distance)
    radiance = vec3(0.0)
    if material.flags & MaterialFlag.EMITS:
        radiance = path.throughput * materials.emitted(si)
        if ti.static(scene.features.emitters):
            emitter = emitter_of(scene, surface)
            if emitter != NONE and path.pdf != DELTA_PDF:
                pdf = light_pdf(scene, emitter, path.context, path.ray.direction, surface)
                radiance *= power_heuristic(path.pdf, pdf)
    return radiance


@ti.func
def medium_towards(path: Ref, si: Ref, wi: vec3) -> vec3:
    """The absorption of what `wi` runs through."""
    absorption = path.absorption
    if dot(wi, si.surface.normal) < 0.0 and si.material.flags & MaterialFlag.REFRACTS:
        absorption = ti.select(si.surface.front, si.material.absorption, 0.0)
    return absorption


@ti.func
def scatter(scene: Ref, path: Ref, si: Ref) -> Shadow:
    """Sample a light, then turn the path in a new direction."""
    features, surface, wo = scene.features, si.surface, -path.ray.direction
    shading = materials.Shading(scene, si, wo)
    group = FIRST_PATH_GROUP + 2 * path.bounces
    path.bounces += 1
    transmits = (si.material.flags & MaterialFlag.TRANSMITS) != 0
    path.context = LightSampleContext(surface.position, ti.select(transmits, 0.0, shading.frame.z))

    light = LightSample()
    if ti.static(features.emitters or features.lamps or features.environment_map):
        if materials.has_non_delta(shading):
            light = sample_light(
                scene, path.context, surface.time, draw(scene, path.sampler, group).xyz
            )
    u = draw(scene, path.sampler, group + 1)
    bounce = materials.sample(shading, u.xyz)

    to_light = BsdfEval()
    if light.pdf > 0.0 and max_component(light.radiance) > 0.0:
        to_light = materials.evaluate(shading, light.wi)
    shadow = Shadow(max_component(to_light.value) > 0.0)
    if shadow.pending:
        share = power_heuristic(light.pdf, to_light.pdf * light.can_be_hit) / light.pdf
        share /= square(materials.index_ratio(shading, light.wi))
        shadow.ray, shadow.emitter = shadow_ray(surface, light), light.emitter
        shadow.radiance = path.throughput * to_light.value * light.radiance * share
        if ti.static(features.absorption):
            shadow.radiance *= ti.exp(medium_towards(path, si, light.wi) * -shadow.ray.t_max)

    ratio = materials.index_ratio(shading, bounce.wi)
    path.pdf, path.differentials = DELTA_PDF, Differentials()
    if not bounce.is_delta:
        onward = materials.evaluate(shading, bounce.wi)
        path.pdf = onward.pdf
        bounce.weight = ti.select(onward.pdf > 0.0, onward.value / onward.pdf, 0.0)
    elif ti.static(features.footprints):
        path.differentials = deflect(scene, si.differentials, surface, wo, bounce.wi, ratio)
    path.throughput *= bounce.weight / square(ratio)
    path.index_ratio *= ratio
    path.ray = spawn_ray(surface, bounce.wi)
    if ti.static(features.absorption):
        path.absorption = medium_towards(path, si, bounce.wi)

    # What refraction takes from the throughput, it gives back when the path comes out again.
    weight = max_component(path.throughput) * square(path.index_ratio)
    # The root spares more dim paths than the usual rule, and they repay their time.
    survival = minimum(1.5 * ti.sqrt(weight), _MOST_SURVIVAL)
    path.alive = survival > 0.0
    if path.bounces >= scene.settings.roulette_start:
        path.alive = u.w < survival
        path.throughput /= survival
    return shadow


def purpose_of(path: Expression) -> Expression:
    return ti.select(path.bounces == 0, int(Purpose.CAMERA), int(Purpose.SCATTERED))


def shadow_purpose(shadow: Expression) -> Expression:
    return ti.select(shadow.emitter == NONE, int(Purpose.SHADOW), int(Purpose.SCATTERED))


@ti.func
def gather_direct(scene: Ref, path: Ref, shadow: Ref, stopped: u1, si: Ref) -> None:
    """Add what the shadow ray has found to be let through."""
    arriving = vec3(not stopped)
    if ti.static(scene.features.varying_emitters):
        if shadow.emitter != NONE:
            arriving = vec3(0.0)
            if stopped and emitter_of(scene, si.surface) == shadow.emitter:
                arriving = materials.emitted(si)
    gather(scene, path, shadow.radiance * arriving)


@ti.func
def start_path(scene: Ref, pixel: i32, index: i32) -> Path:
    sampler = start_sample(scene, pixel, index)
    random_state = first_random_state(sampler)
    ray, differentials = camera_ray(scene, pixel, sampler)
    return Path(
        sampler, random_state, ray, differentials, throughput=vec3(1.0), alpha=1.0, alive=True,
        pdf=DELTA_PDF, index_ratio=1.0,
    )  # fmt: skip


@ti.func
def visit(scene: Ref, path: Ref, stopped: u1, si: Ref) -> Shadow:
    """Gather the light where the path's ray has ended, and go on from there if it may."""
    path.alive, shadow = False, Shadow()
    if not stopped:
        escape(scene, path)
    else:
        gather(scene, path, arrive(scene, path, si))
        if path.bounces < scene.settings.bounces and materials.scatters(si):
            shadow = scatter(scene, path, si)
    return shadow


@ti.func
def follow(scene: Ref, path: Ref, at_vertex: Ref) -> None:
    """Cast the path's rays until it ends. `at_vertex` is `visit`, or stands in for it.

    Shadow rays go through the same call of `cast` as the path's own: each call is compiled anew,
    and a GPU's threads then walk the tree together whichever kind of ray they have.
    """
    shadow = Shadow()
    while path.alive or shadow.pending:
        ray, differentials, purpose = path.ray, path.differentials, purpose_of(path)
        if shadow.pending:
            ray, differentials, purpose = shadow.ray, Differentials(), shadow_purpose(shadow)
        stopped, si = cast(scene, ray, differentials, purpose, path.random_state)
        if shadow.pending:
            shadow.pending = False
            gather_direct(scene, path, shadow, stopped, si)
        else:
            shadow = at_vertex(scene, path, stopped, si)
    # Some drivers end a long loop on their own. Report the sample, not a part of it.
    path.radiance = ti.select(path.alive, ti.math.nan, path.radiance)


@ti.func
def render_pixel(scene: Ref, pixel: i32) -> None:
    first, stop = samples_due(scene, pixel)
    for index in range(first, stop):
        path = start_path(scene, pixel, index)
        follow(scene, path, visit)
        add_sample(scene, pixel, index, path.radiance, path.alpha)
