"""The photons of `hybrid`, which follow glare and sharp bounces alone.

Few rays from a light meet glass or a mirror. So the numbers that choose a light and a ray from it
are drawn from a histogram, the *aim*, which the host makes from where earlier photons came from.
"""

import taichi as ti

from taichi_render.kernels.film import luminance
from taichi_render.kernels.geometry.surface import point_in_volume
from taichi_render.kernels.integrators.light.adjoint import shading_from_light
from taichi_render.kernels.integrators.light.walk import (
    Walk,
    arrive,
    cast_next_ray,
    fall_off,
    flux_of,
    numbers_to_start,
    scatter,
    walk_from,
)
from taichi_render.kernels.integrators.photon.fences import fence_in, is_within_fences
from taichi_render.kernels.integrators.photon.grid import (
    PHOTON_BUFFERS,
    PHOTON_NUMBERS,
    bucket_near,
    kept_fraction,
    listed,
    photon_weight,
    place_in_launch,
)
from taichi_render.kernels.integrators.photon.tracing import (
    at_one_moment,
    count_photons,
    leave_photon,
)
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.types import (
    BELOW_ONE,
    FAR,
    TINY,
    Ref,
    f32,
    i32,
    u1,
    vec2,
    vec3,
    vec4,
)
from taichi_render.kernels.lang.vectors import maximum, minimum
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.lights.common import Ceiling, weight_below
from taichi_render.kernels.lights.emission import emit
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.media.flight import fly
from taichi_render.kernels.media.medium import across
from taichi_render.kernels.media.stretch import stretch_of
from taichi_render.kernels.sampling.sampler import next_random
from taichi_render.kernels.sampling.warps import invert_cdf

_AIM_BUFFERS = {"aim_cdf": f32, "aim_bins": i32}
"""The second is for the host to learn from: the bin that each path drew."""


@ti.func
def _start_aimed_walk(scene: Ref, path: i32) -> Walk:
    """The bins are `aim_layers` ranges of lights, each a square of rays `aim_side` wide."""
    sample, number = place_in_launch(scene, path)
    sampler, choice, u = numbers_to_start(scene, sample, number)
    layers, side = scene.launch.aim_layers, scene.launch.aim_side
    index, within, pmf = invert_cdf(scene.aim_cdf, 0, layers * side * side, u.x)
    scene.aim_bins[path] = index
    cell = vec3(index % side, index // side % side, index // (side * side))
    aimed = minimum((cell + vec3(within, u.y, choice.x)) / vec3(side, side, layers), BELOW_ONE)
    start = emit(at_one_moment(scene, sample), vec4(aimed.z, choice.yzw), vec4(aimed.xy, u.zw))
    start.flux *= (start.source.luminance > scene.launch.ceiling) / (pmf * (layers * side * side))
    return walk_from(sampler, start)


@ti.func
def _above_ceiling(scene: Ref, walk: Ref, travelled: f32, is_sharp: u1) -> f32:
    ceiling = Ceiling(scene.launch.ceiling, is_sharp)
    return 1.0 - weight_below(ceiling, walk.start.source, travelled)


@ti.func
def _cross_volume(
    scene: Ref, path: i32, landings: Ref, walk: Ref, reached: Ref, stopped: u1, si: Ref
) -> bool:
    """Whether it gets to the end of its ray. Paths find what it would do after a collision."""
    end, arrives = ti.select(stopped, si.surface.distance, FAR), True
    stretch = stretch_of(scene, walk.medium, walk.ray, reached, end, stopped)
    reached = 0.0
    if stretch.volume != 0 and walk.start.emitter == NONE:
        u = vec2(next_random(walk.random_state), next_random(walk.random_state))
        flight = fly(scene, stretch, flux_of(walk), False, u, walk.random_state)
        walk.throughput *= flight.weight
        if flight.scatters:
            point = point_in_volume(walk.ray.origin, walk.ray.time)
            point.distance = stretch.start + flight.distance
            point.position += walk.ray.direction * point.distance
            fall_off(scene, walk, point)
            # Whoever gathers it multiplies by the coefficient where they stand.
            walk.throughput /= maximum(flight.scattering, TINY)
            if walk.bounces > 0:
                leave_photon(scene, path, landings, walk, point, 0.0)
            walk.alive, arrives = False, False
    if arrives and stopped and si.is_boundary:
        walk.ray.t_min, reached, arrives = si.t, si.surface.distance, False
        walk.medium = across(scene, walk.medium, si.surface)
    return arrives


@job(PHOTON_BUFFERS | _AIM_BUFFERS, aim_layers=i32, aim_side=i32, **PHOTON_NUMBERS)
@ti.func
def trace_caustics(scene: Ref, path: i32) -> None:
    """Each path has one slot."""
    walk, landings, travelled = _start_aimed_walk(scene, path), 0, 0.0
    # Light from afar has crossed the air before its ray starts.
    reached = ti.select(walk.start.source.intensity > 0.0, 0.0, -FAR)
    while walk.alive:
        stopped, si = cast_next_ray(scene, walk)
        arrives = True
        if ti.static(scene.features.media):
            arrives = _cross_volume(scene, path, landings, walk, reached, stopped, si)
        if arrives:  # Taichi runs a function after `and` whatever stands before it
            arrives = arrive(scene, walk, stopped, si)
        if arrives:
            travelled += si.surface.distance
            shading = shading_from_light(scene, si, -walk.ray.direction)
            # The parts of its light that it takes on through a delta lobe, and through the others.
            if_delta = ti.select(walk.bounces == 0, _above_ceiling(scene, walk, 0.0, True), 1.0)
            is_sharp = materials.is_sharp(shading)
            onward = ti.select(is_sharp, if_delta, _above_ceiling(scene, walk, travelled, False))
            is_wanted = walk.bounces > 0 and (not is_sharp or walk.start.lamp != NONE)
            if is_wanted and materials.has_non_delta(shading):
                leave_photon(scene, path, landings, walk, si.surface, onward)
            walk.alive = onward > 0.0 or (shading.of_facets > 0.0 and shading.bsdf.is_smooth())
            if walk.alive:
                is_delta = scatter(scene, walk, si, shading, scene.settings.roulette_start)
                walk.start.flux *= ti.select(is_delta, if_delta, onward)
                walk.alive = walk.alive and (is_delta or onward > 0.0)
    count_photons(scene, path, landings)
    if landings:
        fence_in(scene, scene.photons[path], walk.ray.time)


@ti.func
def choose_photon(
    scene: Ref, position: vec3, normal: vec3, photon_map: i32, bounces_left: i32,
    is_sharp: u1, is_past_broad: u1, u: f32,
) -> tuple[vec3, vec3]:  # fmt: skip
    """One of those near a point, by its luminance, so that the BSDF is evaluated only once.

    Returns its `wi`, and a radiance × solid angle that stands for them all.
    """
    wi, color, summed, rest = vec3(0.0), vec3(0.0), 0.0, u
    for corner in range(8):
        bucket = scene.buckets[bucket_near(scene, position, corner, photon_map)]
        for entry in range(bucket.first, bucket.first + bucket.kept):
            photon = scene.photons[listed(scene, entry)]
            weight = photon_weight(scene, photon, position, normal)
            if is_past_broad:  # what goes on has been gathered at the vertex before
                weight *= 1.0 - photon.onward
            counts = photon.bounces < bounces_left and (photon.from_lamp or not is_sharp)
            if weight > 0.0 and counts and is_within_fences(scene, photon, position, normal):
                brightness = maximum(luminance(photon.flux), TINY)
                weight *= brightness / kept_fraction(bucket)
                summed += weight
                pmf = weight / summed
                if rest < pmf:
                    wi, color, rest = photon.wi, photon.flux / brightness, rest / pmf
                else:
                    rest = (rest - pmf) / (1.0 - pmf)
    return wi, color * summed
