"""What sampling any light gives, and the ray that checks it."""

import taichi as ti

from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.geometry.surface import spawn_ray, spawn_ray_to
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3
from taichi_render.kernels.layouts import NONE


class LightSample(Struct):
    wi: vec3
    radiance: vec3  # zero if nothing arrives; from a lamp, the irradiance of a surface facing it
    pdf: f32  # for a lamp, only the pmf of choosing it
    is_delta: i32  # no scattered ray can hit it, so there is no MIS
    is_distant: i32
    target: vec3  # where the shadow ray ends, unless the light is distant
    emitter: i32  # NONE, or the one whose surface must be read: what it emits multiplies `radiance`


@ti.func
def shadow_ray(surface: Ref, light: Ref) -> Ray:
    ray = spawn_ray(surface, light.wi)
    if not light.is_distant:
        ray = spawn_ray_to(surface, light.target)
        if light.emitter != NONE:
            ray.t_max *= 1.0001  # it has to reach the surface, to read it
    return ray
