"""Shadow catchers: a ray that meets one sees the background, times the share of light it has left.

That share is the irradiance with shadows over that without. One direction is resampled from several
in proportion to its unshadowed light (Talbot et al., "Importance Resampling for Global
Illumination", 2005), so its visibility alone estimates the share: exactly 1 in the open.
"""

import taichi as ti

from taichi_render.kernels.film import luminance
from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.geometry.placement import placement_of, point_in_object
from taichi_render.kernels.integrators.common import Caught, ShadowRay, unveiled
from taichi_render.kernels.lang.types import PI, Ref, f32, vec3, vec4
from taichi_render.kernels.lang.vectors import clamp, dot, length, maximum
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.lights.common import LightSample, LightSampleContext, shadow_ray
from taichi_render.kernels.lights.environment import environment_light, sample_by_table
from taichi_render.kernels.lights.sampling import sample_light
from taichi_render.kernels.sampling.warps import cosine_direction

_CANDIDATES = 32
_FLOOR_STRENGTH = 0.95
_STEPS = (0.8191725134, 0.6710436067, 0.5497004779)
"""Of Roberts's R3 sequence."""


@ti.func
def _candidate(scene: Ref, surface: Ref, from_lights: Ref, u: vec3) -> tuple[LightSample, f32]:
    """A sample of the lights, or of the sky by the cosine, with its share of the irradiance."""
    normal, light, sky_pdf = surface.shading_normal, LightSample(), 0.0
    if from_lights:
        if ti.static(scene.features.samples_lights):
            light = sample_light(
                scene, LightSampleContext(surface.position, normal), surface.time, u
            )
            if light.is_distant and not light.is_delta:
                sky_pdf = maximum(dot(light.wi, normal), 0.0) / PI
    else:
        wi = to_world(frame_about(normal), cosine_direction(u.xy))
        radiance, pdf = environment_light(scene, wi)
        light = LightSample(wi, radiance, pdf * scene.settings.environment_pmf, is_distant=True)
        sky_pdf = dot(wi, normal) / PI
    cosine, pdf = dot(light.wi, normal), light.pdf + sky_pdf
    light.emitter = NONE
    return light, ti.select(
        pdf > 0.0 and cosine > 0.0, luminance(light.radiance) * cosine / pdf, 0.0
    )


@ti.func
def _resampled(scene: Ref, surface: Ref, u: vec4) -> tuple[LightSample, bool]:
    """Also whether there is any light."""
    chosen, summed, rest = LightSample(), 0.0, u.w
    for index in range(_CANDIDATES):
        shifted = u.xyz + vec3(*_STEPS) * index
        light, weight = _candidate(scene, surface, index & 1, shifted - ti.floor(shifted))
        if weight > 0.0:
            summed += weight
            pmf = weight / summed
            if rest < pmf:
                chosen, rest = light, rest / pmf
            else:
                rest = (rest - pmf) / (1.0 - pmf)
    return chosen, summed > 0.0


@ti.func
def _strength(scene: Ref, surface: Ref) -> f32:
    """The set's own floor fades out before its edge."""
    strength = 1.0
    if scene.objects[surface.object].source == NONE:
        placement = placement_of(scene, surface.object, surface.time)
        fade = clamp(1.25 - 1.25 * length(point_in_object(placement, surface.position)), 0.0, 1.0)
        strength = _FLOOR_STRENGTH * fade * fade * (3.0 - 2.0 * fade)
    return strength


@ti.func
def catch_shadow(scene: Ref, path: Ref, surface: Ref, u: vec4) -> ShadowRay:
    """Adds the light that no shadow can take, and returns the ray that decides on the rest."""
    chosen, is_lit = LightSample(), True
    if ti.static(scene.features.sky_floor):  # its table gives such directions outright
        chosen = sample_by_table(scene, scene.settings.floor_table, u.xy)
        is_lit = dot(chosen.wi, surface.normal) > 0.0
    else:
        chosen, is_lit = _resampled(scene, surface, u)
    strength = ti.select(is_lit, _strength(scene, surface), 0.0)
    background, _ = environment_light(scene, path.ray.direction)
    background *= path.throughput
    caught = Caught(True, vec3(0.0), 0.0)
    if path.bounces == 0:
        background *= scene.settings.environment_visible
        caught.alpha = strength * unveiled(scene, path)
        path.alpha = 1.0 - unveiled(scene, path) + caught.alpha
    path.radiance += background * (1.0 - strength)
    caught.background = background * strength
    ray = shadow_ray(scene, surface, chosen)
    return ShadowRay(strength > 0.0, ray, vec3(1.0), NONE, path.medium, caught)
