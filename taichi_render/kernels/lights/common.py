"""What sampling any light takes and gives, and the ray that checks it."""

import taichi as ti

from taichi_render.kernels.bvh.ties import reaching
from taichi_render.kernels.film import luminance
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.geometry.surface import spawn_ray, spawn_ray_to
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import FAR, PI, TINY, Ref, f32, i32, vec3
from taichi_render.kernels.lang.vectors import minimum
from taichi_render.kernels.layouts import NONE, LampKind


class GlossyLobe(Struct):
    wo: vec3
    alpha: f32
    weight: f32  # its part in the surface's reflection; the rest counts as diffuse


class Ceiling(Struct):
    """With caustic photons: how bright a light may be for a path to find all of it."""

    luminance: f32
    is_sharp: i32  # the bounce towards the light


class Source(Struct):
    """How bright a light is, as a `Ceiling` judges it."""

    luminance: f32  # FAR for a lamp
    intensity: f32  # luminance times area; 0 for a distant light


_GLARE = 16.0
"""A broad bounce stands so much more light than a sharp one."""


@ti.func
def weight_below(ceiling: Ref, source: Ref, distance: f32) -> f32:
    """The part of a light that paths find by this bounce. Photons carry the rest."""
    glare = minimum(source.luminance, source.intensity / (PI * distance * distance + TINY))
    level = ti.select(ceiling.is_sharp, source.luminance, glare * (1 / _GLARE))
    fraction = ti.select(level < FAR, ceiling.luminance / level, 0.0)
    return ti.select(level > ceiling.luminance, fraction, 1.0)


def emitter_source(emitter: Expression) -> Source:
    """Nothing, for one that is never sampled and so sends no photons."""
    is_sampled = emitter.tree_slot != NONE
    return Source(ti.select(is_sampled, luminance(emitter.radiance), 0.0), emitter.object_intensity)


def lamp_source(lamp: Expression) -> Source:
    is_distant = lamp.kind == int(LampKind.DIRECTIONAL)
    return Source(FAR, ti.select(is_distant, 0.0, PI * luminance(lamp.color)))


class LightSampleContext(Struct):
    """The point to be lit."""

    position: vec3
    normal: vec3  # zero if light from behind counts too
    lobe: GlossyLobe
    ceiling: Ceiling


class LightSample(Struct):
    wi: vec3
    radiance: vec3  # zero if nothing arrives; from a lamp, the irradiance of a surface facing it
    pdf: f32  # for a lamp, only the pmf of choosing it
    is_delta: i32  # no scattered ray can hit it, so there is no MIS
    is_distant: i32
    target: vec3  # where the shadow ray ends, unless the light is distant
    emitter: i32  # NONE, or the one whose surface must be read: what it emits multiplies `radiance`
    source: Source  # only with caustic photons
    lamp: i32  # only with media: one more than the index of a point or spot light, or 0


@ti.func
def shadow_ray(scene: Ref, surface: Ref, light: Ref) -> Ray:
    ray = spawn_ray(surface, light.wi)
    if not light.is_distant:
        ray = spawn_ray_to(surface, light.target)
        if light.emitter != NONE:
            ray.t_max = reaching(scene, ray.origin, ray.t_max * 1.0001)  # to read the surface
    return ray
