"""A path that starts on a light.

Each step is a `cast` of its `next_ray`, whose result goes to `arrive`.
"""

import taichi as ti

from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.geometry.surface import spawn_ray
from taichi_render.kernels.integrators.common import russian_roulette
from taichi_render.kernels.integrators.light.adjoint import sample_adjoint
from taichi_render.kernels.interaction import SurfaceInteraction
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, u32, vec3, vec4
from taichi_render.kernels.lang.vectors import max_component
from taichi_render.kernels.layouts import NONE, LampKind
from taichi_render.kernels.lights.emission import (
    Emission,
    beyond_inverse_square,
    emit,
    ray_to_emitter,
)
from taichi_render.kernels.lights.emitters import emitter_of
from taichi_render.kernels.lights.lamps import within_flaps
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.media.medium import Medium, medium_from, medium_towards, transmittance
from taichi_render.kernels.sampling.sampler import (
    FIRST_PATH_GROUP,
    Sampler,
    draw,
    first_random_state,
    start_sample,
)

_SOURCE_GROUP, _RAY_GROUP, LENS_GROUP, _FIRST_BOUNCE_GROUP = range(
    FIRST_PATH_GROUP, FIRST_PATH_GROUP + 4
)


class Walk(Struct):
    sampler: Sampler
    random_state: u32
    start: Emission  # its `lamp` is kept only until the first non-delta bounce
    ray: Ray
    throughput: vec3
    bounces: i32
    alive: i32
    travelled: f32  # from the lamp
    falloff: f32  # what the lamp's law makes of that distance
    medium: Medium


@ti.func
def numbers_to_start(scene: Ref, pass_index: i32, index: i32) -> tuple[Sampler, vec4, vec4]:
    """A walk's sampler, and the numbers that `emit` takes."""
    # The pass is the sampler's "pixel", so that the paths of one pass are stratified.
    sampler = start_sample(scene, ~pass_index, index)
    return sampler, draw(scene, sampler, _SOURCE_GROUP), draw(scene, sampler, _RAY_GROUP)


@ti.func
def walk_from(sampler: Ref, start: Ref) -> Walk:
    random_state = first_random_state(sampler)
    alive = max_component(start.flux) > 0.0
    return Walk(
        sampler, random_state, start, start.ray, vec3(1.0), alive=alive, falloff=1.0,
        medium=medium_from(start.medium),
    )  # fmt: skip


@ti.func
def start_walk(scene: Ref, pass_index: i32, index: i32) -> Walk:
    sampler, choice, u = numbers_to_start(scene, pass_index, index)
    return walk_from(sampler, emit(scene, choice, u))


@ti.func
def flux_of(walk: Ref) -> vec3:
    return walk.start.flux * walk.throughput * walk.falloff


@ti.func
def next_ray(scene: Ref, walk: Ref) -> tuple[Ray, i32]:
    """With its `Purpose`. Light that has come through a pane is direct light still."""
    ray, purpose = walk.ray, int(Purpose.SAMPLED)
    if ti.static(scene.features.varying_emitters):
        if walk.start.emitter != NONE:
            ray, purpose = ray_to_emitter(scene, walk.start), int(Purpose.NEAREST)
    return ray, purpose


@ti.func
def cast_next_ray(scene: Ref, walk: Ref) -> tuple[bool, SurfaceInteraction]:
    ray, purpose = next_ray(scene, walk)
    return cast(
        scene, ray, Differentials(), purpose, walk.random_state, walk.medium, walk.throughput
    )


@ti.func
def fall_off(scene: Ref, walk: Ref, surface: Ref) -> None:
    """A lamp's law goes on through mirrors and clear glass. Its flaps act on what it lights."""
    if ti.static(scene.features.lamps):
        if walk.start.lamp != NONE:
            lamp = scene.lamps[walk.start.lamp]
            walk.travelled += surface.distance
            walk.falloff = beyond_inverse_square(lamp, walk.travelled)
            if lamp.kind == LampKind.SPOT and walk.bounces == 0:
                walk.throughput *= within_flaps(lamp, surface.position)


@ti.func
def arrive(scene: Ref, walk: Ref, stopped: Ref, si: Ref) -> bool:
    """Whether light has landed on a surface that scatters it."""
    features, surface = scene.features, si.surface
    landed = stopped and materials.scatters(scene, si)
    walk.alive = landed
    if ti.static(features.varying_emitters):
        if walk.start.emitter != NONE:
            walk.alive = stopped and emitter_of(scene, surface) == walk.start.emitter
            walk.start.flux *= materials.emitted(scene, si)
            walk.start.emitter, landed = NONE, False
    if landed:
        fall_off(scene, walk, surface)
        walk.throughput *= transmittance(scene, walk.medium, surface.distance)
    walk.alive = walk.alive and max_component(flux_of(walk)) > 0.0
    return landed and walk.alive


@ti.func
def bounce_numbers(scene: Ref, walk: Ref) -> vec4:
    return draw(scene, walk.sampler, _FIRST_BOUNCE_GROUP + walk.bounces)


@ti.func
def scatter(scene: Ref, walk: Ref, si: Ref, shading: Ref, roulette_start: i32) -> bool:
    """Turn the path in a new direction, unless light that took it would have too many bounces.

    Returns whether a delta lobe gave that direction.
    """
    u, is_delta = bounce_numbers(scene, walk), False
    walk.bounces += 1
    walk.alive = False
    if walk.bounces < scene.settings.bounces:
        bounce = sample_adjoint(scene, si, shading, -walk.ray.direction, u.xyz)
        walk.throughput *= bounce.weight
        walk.ray = spawn_ray(si.surface, bounce.wi)
        walk.start.lamp = ti.select(bounce.is_delta, walk.start.lamp, NONE)
        walk.medium = medium_towards(scene, walk.medium, si.surface, bounce.wi)
        russian_roulette(walk, max_component(walk.throughput), u.w, walk.bounces >= roulette_start)
        is_delta = bounce.is_delta != 0
    return is_delta
