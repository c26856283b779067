"""The camera's side of photon mapping.

Direct light is found as the path tracer finds it. Indirect light is shared out by direction:
photons give it where the material scatters broadly, and the path goes on where the material is
peaked, as few photons would arrive from within the peak. So a path ends on a matte surface, passes
through glass, and does some of each on glossy plastic.
"""

import taichi as ti

from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.camera import camera_ray
from taichi_render.kernels.film import add_sample, samples_due
from taichi_render.kernels.geometry.ray import is_found
from taichi_render.kernels.integrators.common import ShadowRay, clamped
from taichi_render.kernels.integrators.light.adjoint import LEAST_COSINE
from taichi_render.kernels.integrators.path import (
    add_emission,
    add_environment,
    follow,
    scatter,
    start_path,
)
from taichi_render.kernels.integrators.photon.grid import (
    bucket_of,
    grid_place,
    kept_fraction,
    photon_job,
)
from taichi_render.kernels.integrators.photon.tracing import at_one_moment
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.types import PI, Ref, f32, i32, ivec3, u1, vec3
from taichi_render.kernels.lang.vectors import dot, length_squared, max_component, maximum, square
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.materials.common import DELTA_PDF
from taichi_render.kernels.sampling.sampler import start_sample

_BROAD_PDF = 1.0
"""Photons carry all the light from directions that a material samples no more densely than this."""
_SAME_SURFACE = 0.7
"""The least cosine between the normals of a photon and of a point on the same surface."""


@ti.func
def _photon_weight(pdf: f32) -> f32:
    return ti.select(pdf == DELTA_PDF, 0.0, _BROAD_PDF / maximum(pdf, _BROAD_PDF))


@ti.func
def _reflected(surface: Ref, shading: Ref, photon: Ref) -> vec3:
    """A photon's flux times the BSDF."""
    wi, normal, result = photon.wi, photon.normal, vec3(0.0)
    # In a corner, photons on the other wall make up for the part of the disk that it cuts off.
    # Those on its far side would be a leak.
    in_corner = dot(normal, surface.position - photon.position) > 0.0
    if abs(dot(normal, surface.normal)) > _SAME_SURFACE or in_corner:
        scattered = materials.evaluate(shading, wi)
        cosine = maximum(maximum(abs(dot(wi, surface.normal)), dot(wi, normal)), LEAST_COSINE)
        weight = ti.select(photon.from_lamp, 1.0, _photon_weight(scattered.pdf))
        weight /= cosine
        result = photon.flux * scattered.value * weight
    return result


@ti.func
def _gather_photons(scene: Ref, path: Ref, surface: Ref, shading: Ref) -> None:
    """Density estimation with Epanechnikov's kernel, 2(1 − d²/r²) / πr²."""
    inverse_r2 = 1.0 / square(scene.launch.radius)
    lowest = ti.cast(grid_place(scene, surface.position) - 0.5, i32)
    for corner in range(8):
        cell = lowest + ivec3(corner & 1, corner >> 1 & 1, corner >> 2)
        bucket = scene.buckets[bucket_of(scene, cell)]
        scale = inverse_r2 * (2 / PI) / kept_fraction(bucket)
        for entry in range(bucket.first, bucket.first + bucket.kept):
            photon = scene.photons[scene.photon_list[entry]]
            weight = 1.0 - length_squared(photon.position - surface.position) * inverse_r2
            if weight > 0.0 and path.bounces + photon.bounces < scene.settings.bounces:
                radiance = path.throughput * _reflected(surface, shading, photon) * (weight * scale)
                path.radiance += clamped(scene, radiance, True)


@ti.func
def _visit(scene: Ref, path: Ref, stopped: u1, si: Ref) -> ShadowRay:
    """As the path tracer's `visit`, but photons bring a share of the indirect light."""
    path.alive, shadow = False, ShadowRay()
    if stopped:
        add_emission(scene, path, si)
        path.throughput *= 1.0 - _photon_weight(path.pdf)
        goes_on = path.bounces < scene.settings.bounces and max_component(path.throughput) > 0.0
        if goes_on and materials.scatters(scene, si):
            shading = materials.Shading(scene, si, -path.ray.direction)
            if materials.has_non_delta(shading):
                _gather_photons(scene, path, si.surface, shading)
            shadow = scatter(scene, path, si, shading)
    else:
        add_environment(scene, path)
    return shadow


@photon_job
@ti.func
def gather_pixel(scene: Ref, item: i32) -> None:
    pixel, first, stop = samples_due(scene, item)
    for index in range(first, stop):
        path = start_path(at_one_moment(scene), pixel, index)
        follow(scene, path, _visit)
        add_sample(scene, pixel, index, path.radiance, path.alpha)


@job({"measured_pixels": i32, "distances": f32})
@ti.func
def measure_distance(scene: Ref, index: i32) -> None:
    """To what a pixel sees; 0 if that is nothing."""
    pixel = scene.measured_pixels[index]
    ray, _ = camera_ray(scene, pixel, start_sample(scene, pixel, 0))
    hit = intersect(scene, ray, False)
    scene.distances[index] = ti.select(is_found(hit), hit.t, 0.0)
