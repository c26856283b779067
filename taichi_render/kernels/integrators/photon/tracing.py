"""Tracing photons. Direct light is sampled from the camera's side, so it leaves none."""

import taichi as ti

from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.integrators.light.adjoint import shading_from_light
from taichi_render.kernels.integrators.light.walk import (
    arrive,
    flux_of,
    next_ray,
    scatter,
    start_walk,
)
from taichi_render.kernels.integrators.photon.grid import SLOTS, bucket_holding, photon_job
from taichi_render.kernels.lang.compiler import Changed, Expression, variable, vector
from taichi_render.kernels.lang.types import Ref, f32, i32
from taichi_render.kernels.lang.vectors import mix
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.sampling.sampler import SHUTTER_GROUP, draw, next_random, start_sample

_ROULETTE_START = 2
"""Early, since photons of about equal flux give the least noise."""


def at_one_moment(scene: Expression) -> Expression:
    """The scene with its shutter open only at this pass's time.

    Photons must lie where the camera's rays find the moving surfaces.
    """
    if not scene.features.motion:
        return scene
    time = _time_of_pass(scene)
    return Changed(scene, settings=Changed(scene.settings, shutter=variable(vector([time, time]))))


@ti.func
def _time_of_pass(scene: Ref) -> f32:
    sampler = start_sample(scene, NONE, scene.launch.first_sample)
    shutter = scene.settings.shutter
    return mix(shutter.x, shutter.y, draw(scene, sampler, SHUTTER_GROUP).x)


@ti.func
def _store(scene: Ref, index: i32, walk: Ref, surface: Ref) -> None:
    photon = scene.photons[index]
    photon.store("position", surface.position)
    photon.store("normal", surface.normal)
    photon.store("wi", -walk.ray.direction)
    photon.store("flux", flux_of(walk) / scene.photon_map.paths)
    photon.bounces, photon.from_lamp = walk.bounces, i32(walk.start.lamp != NONE)


@photon_job
@ti.func
def trace_photons(scene: Ref, path: i32) -> None:
    """A path that lands more often than it has slots keeps a random few, which stand for all."""
    walk, landings = start_walk(at_one_moment(scene), scene.launch.first_sample, path), 0
    while walk.alive:
        ray = next_ray(scene, walk)
        stopped, si = cast(scene, ray, Differentials(), Purpose.SCATTERED, walk.random_state)
        if arrive(scene, walk, stopped, si):
            shading = shading_from_light(scene, si, -walk.ray.direction)
            if walk.bounces > 0 and materials.has_non_delta(shading):
                slot = landings
                landings += 1
                if slot >= SLOTS:  # Vitter's reservoir
                    slot = int(next_random(walk.random_state) * landings)
                if slot < SLOTS:
                    _store(scene, path * SLOTS + slot, walk, si.surface)
            scatter(scene, walk, si, shading, _ROULETTE_START)

    stored = ti.min(landings, SLOTS)
    scene.photon_counts[path] = stored
    for index in range(path * SLOTS, path * SLOTS + stored):
        photon = scene.photons[index]
        photon.store("flux", photon.flux * (f32(landings) / stored))
        ti.atomic_add(scene.buckets[bucket_holding(scene, photon.position)].count, 1)
