"""Tracing photons. Direct light is sampled from the camera's side, so it leaves none."""

import taichi as ti

from taichi_render.kernels.integrators.light.adjoint import shading_from_light
from taichi_render.kernels.integrators.light.walk import (
    arrive,
    cast_next_ray,
    flux_of,
    scatter,
    start_walk,
)
from taichi_render.kernels.integrators.photon.grid import bucket_holding, photon_job
from taichi_render.kernels.lang.compiler import Changed, Expression, variable, vector
from taichi_render.kernels.lang.types import Ref, f32, i32
from taichi_render.kernels.lang.vectors import mix
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.sampling.sampler import SHUTTER_GROUP, draw, next_random, start_sample

_ROULETTE_START = 2
"""Early, since photons of about equal flux give the least noise."""


def at_one_moment(scene: Expression, sample: Expression) -> Expression:
    """The scene with its shutter open only at the time of this sample's photon map.

    Photons must lie where the camera's rays find the moving surfaces.
    """
    if not scene.features.motion:
        return scene
    time = _time_of_map(scene, sample)
    return Changed(scene, settings=Changed(scene.settings, shutter=variable(vector([time, time]))))


@ti.func
def _time_of_map(scene: Ref, sample: i32) -> f32:
    sampler = start_sample(scene, NONE, sample)
    shutter = scene.settings.shutter
    return mix(shutter.x, shutter.y, draw(scene, sampler, SHUTTER_GROUP).x)


@ti.func
def leave_photon(
    scene: Ref, path: i32, landings: Ref, walk: Ref, surface: Ref, onward: f32
) -> None:
    """A path that lands more often than it has slots keeps a random few (Vitter's reservoir)."""
    slot, slots = landings, scene.launch.photon_slots
    landings += 1
    if slot >= slots:
        slot = int(next_random(walk.random_state) * landings)
    if slot < slots:
        photon = scene.photons[path * slots + slot]
        photon.store("position", surface.position)
        photon.store("normal", surface.normal)
        photon.store("wi", -walk.ray.direction)
        photon.store("flux", flux_of(walk) / scene.launch.photon_paths)
        if ti.static(scene.features.caustic_photons):
            photon.store("onward", onward)
        photon.bounces, photon.from_lamp = walk.bounces, i32(walk.start.lamp != NONE)


@ti.func
def count_photons(scene: Ref, path: i32, landings: i32) -> None:
    """Once the path has ended. Those that it has kept stand for all."""
    first, stored = path * scene.launch.photon_slots, ti.min(landings, scene.launch.photon_slots)
    scene.photon_counts[path] = stored
    for index in range(first, first + stored):
        photon = scene.photons[index]
        photon.store("flux", photon.flux * (f32(landings) / stored))
        ti.atomic_add(scene.buckets[bucket_holding(scene, photon.position, path)].count, 1)


@photon_job
@ti.func
def trace_photons(scene: Ref, path: i32) -> None:
    sample = scene.launch.first_sample
    walk, landings = start_walk(at_one_moment(scene, sample), sample, path), 0
    while walk.alive:
        stopped, si = cast_next_ray(scene, walk)
        if arrive(scene, walk, stopped, si):
            shading = shading_from_light(scene, si, -walk.ray.direction)
            if walk.bounces > 0 and materials.has_non_delta(shading):
                leave_photon(scene, path, landings, walk, si.surface, 0.0)
            scatter(scene, walk, si, shading, _ROULETTE_START)
    count_photons(scene, path, landings)
