"""Light tracing (Dutré et al. 1993): each vertex of a path from a light is joined to the camera.

A pass clears the splats, traces one path for each pixel, and adds the splats to the film.
"""

import taichi as ti

from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.film import add_sample, samples_due
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.geometry.surface import spawn_ray_to
from taichi_render.kernels.integrators.common import clamped
from taichi_render.kernels.integrators.light.adjoint import evaluate_adjoint, shading_from_light
from taichi_render.kernels.integrators.light.direct_view import lamplight, look
from taichi_render.kernels.integrators.light.projection import filter_radius, filter_weight, project
from taichi_render.kernels.integrators.light.walk import (
    LENS_GROUP,
    arrive,
    flux_of,
    next_ray,
    scatter,
    start_walk,
)
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, vec2, vec3, vec4
from taichi_render.kernels.lang.vectors import atomic_add_each, dot, max_component
from taichi_render.kernels.layouts import NONE, MaterialFlag, ObjectFlag
from taichi_render.kernels.lights.emission import EMISSION_BUFFERS
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.media.medium import Medium, medium_from, medium_towards, transmittance
from taichi_render.kernels.sampling.sampler import draw

SPLAT_BUFFERS = {"splats": vec4}


class Connection(Struct):
    """What the picture gains if nothing is in the ray's way."""

    pending: i32
    ray: Ray
    place: vec2
    radiance: vec3
    medium: Medium


@ti.func
def _connect(scene: Ref, walk: Ref, si: Ref, u: vec4) -> Connection:
    settings, surface, connection = scene.settings, si.surface, Connection()
    seen = project(scene, surface.position, surface.time, u)
    shows_front = (dot(seen.direction, surface.normal) > 0.0) == (surface.front != 0)
    if seen.importance > 0.0 and (shows_front or not si.material.flags & MaterialFlag.BACK_CULLED):
        radiance = flux_of(walk) * evaluate_adjoint(scene, si, -walk.ray.direction, seen.direction)
        radiance *= seen.importance / (f32(settings.width) * f32(settings.height))
        ray = spawn_ray_to(surface, seen.target)
        medium = medium_towards(scene, walk.medium, si.surface, seen.direction)
        radiance = clamped(
            scene, radiance * transmittance(scene, medium, ray.t_max), walk.bounces > 0
        )
        if ti.static(scene.features.culling):  # cast it as the camera would, through back faces
            ray.origin, ray.direction = seen.target, -ray.direction
            medium = medium_from(settings.camera_medium)
        is_pending = not max_component(radiance) <= 0.0
        connection = Connection(is_pending, ray, seen.place, radiance, medium)
    return connection


@ti.func
def _splat(scene: Ref, place: vec2, radiance: vec3) -> None:
    """Add to each pixel whose filter covers the place."""
    settings, center, radius = scene.settings, place - 0.5, filter_radius(scene)
    first, stop = ti.floor(center - radius) + 1.0, ti.floor(center + radius) + 1.0
    for y in range(ti.max(int(first.y), 0), ti.min(int(stop.y), settings.height)):
        along_row = radiance * filter_weight(scene, center.y - y)
        for x in range(ti.max(int(first.x), 0), ti.min(int(stop.x), settings.width)):
            value = along_row * filter_weight(scene, center.x - x)
            atomic_add_each(scene.splats[y * settings.width + x], value)


@ti.func
def _is_rounded(scene: Ref, surface: Ref) -> bool:
    """A lamp's rays would meet its facets, and leave steps. So the camera's side lights it."""
    return (scene.objects[surface.object].flags & ObjectFlag.ROUNDED) != 0


@job(SPLAT_BUFFERS)
@ti.func
def clear_splats(scene: Ref, pixel: i32) -> None:
    scene.splats[pixel] = vec4(0.0)


@job(EMISSION_BUFFERS | SPLAT_BUFFERS)
@ti.func
def trace_light(scene: Ref, index: i32) -> None:
    walk, connection = start_walk(scene, scene.launch.first_sample, index), Connection()
    on_lens = draw(scene, walk.sampler, LENS_GROUP)
    while walk.alive or connection.pending:
        ray, purpose = next_ray(scene, walk)
        medium = walk.medium
        if connection.pending:
            ray, medium = connection.ray, connection.medium
            purpose = ti.select(scene.features.culling, Purpose.CAMERA, Purpose.ANY_HIT)
        stopped, si = cast(
            scene, ray, Differentials(), purpose, walk.random_state, medium, walk.throughput
        )

        if connection.pending:
            connection.pending = False
            if not stopped:
                _splat(scene, connection.place, connection.radiance)
        else:
            walk.medium = medium
            if arrive(scene, walk, stopped, si):
                is_from_lamp = walk.bounces == 0 and walk.start.lamp != NONE
                if not (is_from_lamp and _is_rounded(scene, si.surface)):
                    connection = _connect(scene, walk, si, on_lens)
                shading = shading_from_light(scene, si, -walk.ray.direction)
                scatter(scene, walk, si, shading, scene.settings.roulette_start)


@job(SPLAT_BUFFERS)
@ti.func
def add_splats(scene: Ref, item: i32) -> None:
    """A camera ray supplies the emitters, the background and the alpha."""
    pixel, first, stop = samples_due(scene, item)
    for index in range(first, stop):
        stopped, si, sight = look(scene, pixel, index)
        radiance = sight.emitted + scene.splats[pixel].xyz
        if ti.static(scene.features.lamps):
            if stopped and scene.settings.bounces > 0:
                if _is_rounded(scene, si.surface) and materials.scatters(scene, si):
                    radiance += lamplight(scene, si, sight)
        add_sample(scene, pixel, index, radiance, ti.select(stopped, 1.0, 0.0))
