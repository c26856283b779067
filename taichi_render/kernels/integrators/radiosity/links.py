"""Form factors by ray casting.

The form factor Fᵢⱼ is the share of cosine-distributed rays from patch i that first meet patch j.
Each pass casts a few such rays from every patch and keeps them as links. They are a sparse, random
matrix whose mean is F, so F itself is never stored.

A floor's patch may run on under a box. Its rays from there meet the inside of the box, and would
spread that darkness to the part in the open. So a survey first finds the backs that no light
reaches, and links that end on one do not count.
"""

import taichi as ti

from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.geometry.surface import spawn_ray
from taichi_render.kernels.integrators.light.walk import (
    arrive,
    bounce_numbers,
    next_ray,
    start_walk,
)
from taichi_render.kernels.integrators.path import power_heuristic
from taichi_render.kernels.integrators.radiosity.patches import (
    locate,
    piece_side,
    solver,
    surface_on,
)
from taichi_render.kernels.integrators.radiosity.reflectance import diffuse_color
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.vectors import (
    PI,
    Ref,
    dot,
    f32,
    i32,
    is_finite,
    max_component,
    mix,
    total,
    vec2,
    vec3,
)
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.lights.common import LightSample, shadow_ray
from taichi_render.kernels.lights.emitters import emitter_of
from taichi_render.kernels.lights.environment import environment_light
from taichi_render.kernels.lights.sampling import LightSampleContext, light_pdf, sample_light
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.sampling.sampler import (
    FIRST_PATH_GROUP,
    draw,
    first_random_state,
    start_sample,
)
from taichi_render.kernels.sampling.warps import cosine_direction, in_triangle
from taichi_render.kernels.workspace import record_at

BURIED = -2
"""In the place of the target of a link that does not count."""
_SURVEY_BOUNCES = 8


class Link(Record):
    side: i32  # of the patch that it leaves
    place: vec2  # on that patch
    direct: vec3  # what a white surface would show there by direct light
    target: i32  # the side of a patch that its ray meets, NONE or BURIED
    reflectance: vec3  # at the point that it meets


def link_at(scene: Expression, index: Expression) -> Expression:
    return record_at(scene, Link, solver(scene).links, index)


@ti.func
def links_of(scene: Ref, side: i32) -> tuple[i32, i32]:
    entry = solver(scene).first_links + side
    return scene.integers[entry], scene.integers[entry + 1]


@ti.func
def survey(scene: Ref, index: i32) -> None:
    """Follow light as if everything were white, and mark the pieces that it reaches."""
    walk = start_walk(scene, 0, index)
    while walk.alive and walk.bounces < _SURVEY_BOUNCES:
        ray = next_ray(scene, walk)
        stopped, si = cast(scene, ray, Differentials(), Purpose.SCATTERED, walk.random_state)
        if stopped:
            side, _ = locate(scene, si.surface)
            scene.integers[solver(scene).reached + piece_side(scene, side)] = 1
        if arrive(scene, walk, stopped, si):
            onward = cosine_direction(bounce_numbers(scene, walk).xy)
            walk.ray = spawn_ray(si.surface, to_world(frame_about(si.surface.normal), onward))
            walk.bounces += 1


@ti.func
def _cosine_pdf(surface: Ref, wi: vec3) -> f32:
    """Also a white matte surface's value."""
    pdf = dot(wi, surface.shading_normal) / PI
    return ti.select(pdf > 0.0 and dot(wi, surface.normal) > 0.0, pdf, 0.0)


@ti.func
def _light_met(scene: Ref, context: Ref, wi: vec3, pdf: f32, stopped: Ref, si: Ref) -> vec3:
    """The part of the direct light that a link's own ray accounts for."""
    radiance, other_pdf = vec3(0.0), 0.0
    if stopped:
        radiance = materials.emitted(si)
        if ti.static(scene.features.emitters):
            emitter = emitter_of(scene, si.surface)
            if emitter != NONE:
                other_pdf = light_pdf(scene, emitter, context, wi, si.surface)
    else:
        radiance, other_pdf = environment_light(scene, wi)
        other_pdf *= scene.settings.environment_pmf
    return radiance * power_heuristic(pdf, other_pdf)


@ti.func
def cast_link(scene: Ref, index: i32) -> None:
    """From a random point of a patch, cast one ray to a light and one by the cosine."""
    features, link = scene.features, link_at(scene, index)
    first, stop = links_of(scene, link.side)
    sample = (scene.launch.first_sample * (stop - first) + index - first) & 0x7FFFFFFF
    sampler = start_sample(scene, ~link.side, sample)
    random_state = first_random_state(sampler)
    u, v = draw(scene, sampler, FIRST_PATH_GROUP), draw(scene, sampler, FIRST_PATH_GROUP + 1)
    time = mix(scene.settings.shutter.x, scene.settings.shutter.y, v.w)
    surface = surface_on(scene, link.side, in_triangle(u.zw), time)

    context, light = LightSampleContext(surface.position, surface.shading_normal), LightSample()
    if ti.static(features.emitters or features.lamps or features.environment_map):
        light = sample_light(scene, context, time, v.xyz)
    wi = to_world(frame_about(surface.shading_normal), cosine_direction(u.xy))
    value, pdf = _cosine_pdf(surface, light.wi), _cosine_pdf(surface, wi)
    lit = light.pdf > 0.0 and value * max_component(light.radiance) > 0.0

    direct, target, reflectance = vec3(0.0), NONE, vec3(0.0)
    for turn in range(ti.select(lit, 0, 1), ti.select(pdf > 0.0, 2, 1)):
        ray, purpose = spawn_ray(surface, wi), Purpose.SCATTERED
        if turn == 0:
            ray = shadow_ray(surface, light)
            purpose = ti.select(light.emitter == NONE, Purpose.SHADOW, Purpose.SCATTERED)
        stopped, si = cast(scene, ray, Differentials(), purpose, random_state)
        if turn == 0:
            weight = power_heuristic(light.pdf, value * light.can_be_hit) / light.pdf
            direct = light.radiance * (value * weight)
            if light.emitter != NONE:
                stopped = not (stopped and emitter_of(scene, si.surface) == light.emitter)
                direct *= materials.emitted(si)
            direct = ti.select(stopped, 0.0, direct)
        else:
            direct += _light_met(scene, context, wi, pdf, stopped, si)
            if stopped:
                target, _ = locate(scene, si.surface)
                reflectance = diffuse_color(scene, si)
                reached = scene.integers[solver(scene).reached + piece_side(scene, target)]
                if not (si.surface.front or reached or max_component(direct) > 0.0):
                    target = BURIED
    # One NaN would spread through the whole solution.
    link.target = ti.select(is_finite(total(direct + reflectance)), target, BURIED)
    link.store("place", in_triangle(u.zw))
    link.store("direct", direct)
    link.store("reflectance", reflectance)
