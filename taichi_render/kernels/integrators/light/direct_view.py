"""What a camera ray meets, for integrators that have worked out the scattered light beforehand."""

import taichi as ti

from taichi_render.kernels.camera import camera_ray
from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.integrators.common import clamped, weigh_light
from taichi_render.kernels.interaction import SurfaceInteraction
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, i32, u32, vec3
from taichi_render.kernels.lights.common import LightSampleContext
from taichi_render.kernels.lights.environment import environment_light
from taichi_render.kernels.lights.sampling import sample_light
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.media.dispersion import UNDISPERSED
from taichi_render.kernels.media.medium import Medium, medium_from, medium_towards, transmittance
from taichi_render.kernels.sampling.sampler import (
    FIRST_PATH_GROUP,
    Sampler,
    draw,
    first_random_state,
    start_sample,
)


class Sight(Struct):
    sampler: Sampler
    random_state: u32
    direction: vec3
    medium: Medium
    transmittance: vec3
    emitted: vec3  # by the surface or the background, as it reaches the camera


@ti.func
def look(scene: Ref, pixel: i32, index: i32) -> tuple[bool, SurfaceInteraction, Sight]:
    """Whether a surface is seen, and where."""
    sampler = start_sample(scene, pixel, index)
    ray, differentials = camera_ray(scene, pixel, sampler)
    medium, weight = medium_from(scene.settings.camera_medium), vec3(1.0)
    medium.wavelength = UNDISPERSED
    sight = Sight(sampler, first_random_state(sampler), ray.direction, medium)
    stopped, si = cast(
        scene, ray, differentials, Purpose.CAMERA, sight.random_state, sight.medium, weight
    )
    if stopped:
        sight.transmittance = transmittance(scene, sight.medium, si.surface.distance)
        sight.emitted = materials.emitted(scene, si) * sight.transmittance
    elif scene.settings.environment_visible:
        sight.emitted, _ = environment_light(scene, ray.direction)
    return stopped, si, sight


@ti.func
def lamplight(scene: Ref, si: Ref, sight: Ref) -> vec3:
    """The direct light of lamps alone, by NEE."""
    shading, radiance = materials.Shading(scene, si, -sight.direction), vec3(0.0)
    context = LightSampleContext(si.surface.position)
    u = draw(scene, sight.sampler, FIRST_PATH_GROUP).xyz
    light = sample_light(scene, context, si.surface.time, u)
    if light.is_delta and materials.has_non_delta(shading):
        shadow = weigh_light(scene, si.surface, context, materials.evaluate, shading, light)
        if shadow.pending:
            medium = medium_towards(scene, sight.medium, si.surface, light.wi)
            shadow.radiance *= sight.transmittance * transmittance(scene, medium, shadow.ray.t_max)
            stopped, _ = cast(
                scene, shadow.ray, Differentials(), Purpose.SHADOW, sight.random_state, medium,
                shadow.radiance,
            )  # fmt: skip
            radiance = ti.select(stopped, 0.0, clamped(scene, shadow.radiance, False))
    return radiance
