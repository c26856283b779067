"""Subsurface scattering, as a random walk through a homogeneous volume.

Light enters and leaves by Lambert's law (Chiang et al., "Practical and Controllable Subsurface
Scattering for Production Path Tracing", 2016).
"""

import taichi as ti

from taichi_render.kernels.bvh.ties import reaching
from taichi_render.kernels.geometry.ray import free_ray
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import TINY, Ref, f32, i32, u1, vec2, vec3
from taichi_render.kernels.lang.vectors import clamp, dot, max_component, maximum, square
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.media.homogeneous import beer, of_channel
from taichi_render.kernels.media.phase import sample_henyey_greenstein
from taichi_render.kernels.media.stretch import channel_pmfs
from taichi_render.kernels.sampling.sampler import next_random
from taichi_render.slabs import single_scattering_albedo

_STEPS_PER_DOUBLING, _DOUBLINGS = 16, 16
_FAINT = 0.2
"""A weaker path plays Russian roulette."""


class SubsurfaceWalk(Struct):
    steps: i32  # 0 unless the path is under a surface
    extinction: vec3
    albedo: vec3
    anisotropy: f32
    distance: f32  # to the next collision
    entered_front: i32


@ti.func
def _aim(scene: Ref, path: Ref, walk: Ref) -> None:
    """The ray need be traced only as far as its collision."""
    rate = of_channel(
        walk.extinction, channel_pmfs(path.throughput), next_random(path.random_state)
    )
    walk.distance = -ti.log(1.0 - next_random(path.random_state)) / rate
    path.ray.t_max = reaching(scene, path.ray.origin, walk.distance)


@ti.func
def begin_walk(scene: Ref, path: Ref, si: Ref) -> None:
    """The path's ray has just entered the surface."""
    material, g = si.material, si.material.subsurface_anisotropy
    color = ti.select(material.subsurface_color < 0.0, material.color, material.subsurface_color)
    # Forward scattering takes more steps to go as far.
    extinction = 1.0 / maximum(material.subsurface_radius * (1.0 - g), 1e-12)
    albedo = clamp(single_scattering_albedo(clamp(color, 0.0, 1.0), g, ti.sqrt), 0.0, 1.0)
    path.walk = SubsurfaceWalk(1, extinction, albedo, g, 0.0, si.surface.front)
    _aim(scene, path, path.walk)


@ti.func
def _collide(scene: Ref, path: Ref, walk: Ref) -> None:
    """Past its budget a walk's steps grow, and absorb as much more as diffusion says."""
    u = vec2(next_random(path.random_state), next_random(path.random_state))
    wi = sample_henyey_greenstein(walk.anisotropy, path.ray.direction, u)
    path.ray = free_ray(path.ray.origin + path.ray.direction * walk.distance, wi, path.ray.time)
    walk.steps += 1
    excess = walk.steps - scene.settings.subsurface_steps
    if excess >= 0 and excess % _STEPS_PER_DOUBLING == 0:
        walk.extinction, walk.albedo = 0.5 * walk.extinction, square(square(walk.albedo))
    strength = max_component(path.throughput) * square(path.relative_ior) * (1 / _FAINT)
    survives = next_random(path.random_state) < strength
    path.alive = survives and excess < _STEPS_PER_DOUBLING * _DOUBLINGS
    path.throughput /= clamp(strength, TINY, 1.0)
    _aim(scene, path, walk)


@ti.func
def step_walk(scene: Ref, path: Ref, walk: Ref, stopped: u1, si: Ref) -> tuple[bool, bool]:
    """Whether the walk ends at this surface, and whether it is to pass it, as another object's."""
    is_reached = stopped and si.surface.distance < walk.distance + 4.0 * si.surface.error
    leaves = is_reached and (si.material.flags & MaterialFlag.SUBSURFACE) != 0
    leaves = leaves and si.surface.front != walk.entered_front
    if leaves or not is_reached:
        pdfs = beer(walk.extinction * ti.select(leaves, si.surface.distance, walk.distance))
        pdfs *= ti.select(leaves, 1.0, walk.extinction)
        weight = pdfs / maximum(dot(channel_pmfs(path.throughput), pdfs), TINY)
        path.throughput *= weight * ti.select(leaves, 1.0, walk.albedo)
        if leaves:
            walk.steps = 0
        else:
            _collide(scene, path, walk)
    return leaves, is_reached and not leaves
