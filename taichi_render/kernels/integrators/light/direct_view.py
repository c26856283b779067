"""What a camera ray meets, for integrators that have worked out the scattered light beforehand."""

import taichi as ti

from taichi_render.kernels.camera import camera_ray
from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.interaction import SurfaceInteraction
from taichi_render.kernels.lang.types import Ref, i32, vec3
from taichi_render.kernels.lights.environment import environment_light
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.media.dispersion import UNDISPERSED
from taichi_render.kernels.media.medium import medium_from, transmittance
from taichi_render.kernels.sampling.sampler import first_random_state, start_sample


@ti.func
def look(scene: Ref, pixel: i32, index: i32) -> tuple[bool, SurfaceInteraction, vec3]:
    """Whether a surface is seen and where, and the radiance that it or the background emits."""
    sampler = start_sample(scene, pixel, index)
    random_state = first_random_state(sampler)
    ray, differentials = camera_ray(scene, pixel, sampler)
    medium, weight = medium_from(scene.settings.camera_medium), vec3(1.0)
    medium.wavelength = UNDISPERSED
    stopped, si = cast(scene, ray, differentials, Purpose.CAMERA, random_state, medium, weight)
    radiance = vec3(0.0)
    if stopped:
        radiance = materials.emitted(scene, si) * transmittance(scene, medium, si.surface.distance)
    elif scene.settings.environment_visible:
        radiance, _ = environment_light(scene, ray.direction)
    return stopped, si, radiance
