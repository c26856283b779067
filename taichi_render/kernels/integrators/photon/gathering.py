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
from taichi_render.kernels.integrators.path import arrive, follow, scatter, start_path
from taichi_render.kernels.integrators.photon.grid import (
    bucket_near,
    kept_fraction,
    listed,
    photon_job,
    photon_weight,
)
from taichi_render.kernels.integrators.photon.tracing import at_one_moment
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.types import Ref, f32, i32, u1
from taichi_render.kernels.lang.vectors import max_component, maximum
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.materials.common import DELTA_PDF
from taichi_render.kernels.sampling.sampler import start_sample

_BROAD_PDF = 1.0
"""Photons carry all the light from directions that a material samples no more densely than this."""


@ti.func
def _left_to_photons(pdf: f32) -> f32:
    return ti.select(pdf == DELTA_PDF, 0.0, _BROAD_PDF / maximum(pdf, _BROAD_PDF))


@ti.func
def _gather_photons(scene: Ref, path: Ref, surface: Ref, shading: Ref) -> None:
    for corner in range(8):
        bucket = scene.buckets[bucket_near(scene, surface.position, corner, 0)]
        for entry in range(bucket.first, bucket.first + bucket.kept):
            photon = scene.photons[listed(scene, entry)]
            weight = photon_weight(scene, photon, surface.position, surface.normal)
            if weight > 0.0 and path.bounces + photon.bounces < scene.settings.bounces:
                scattered = materials.evaluate(shading, photon.wi)
                weight *= ti.select(photon.from_lamp, 1.0, _left_to_photons(scattered.pdf))
                radiance = path.throughput * photon.flux * scattered.value
                path.radiance += clamped(scene, radiance * (weight / kept_fraction(bucket)), True)


@ti.func
def _visit(scene: Ref, path: Ref, stopped: u1, si: Ref) -> ShadowRay:
    """As the path tracer's `visit`, but photons bring a share of the indirect light."""
    shadow = ShadowRay()
    if arrive(scene, path, stopped, si):
        path.throughput *= 1.0 - _left_to_photons(path.pdf)
        if max_component(path.throughput) > 0.0:
            shading = materials.Shading(scene, si, -path.ray.direction)
            if materials.has_non_delta(shading):
                _gather_photons(scene, path, si.surface, shading)
            shadow = scatter(scene, path, si, shading)
    return shadow


@photon_job
@ti.func
def gather_pixel(scene: Ref, item: i32) -> None:
    pixel, first, stop = samples_due(scene, item)
    for index in range(first, stop):
        path = start_path(at_one_moment(scene, index), pixel, index, 0)
        follow(scene, path, _visit)
        add_sample(scene, pixel, index, path.radiance, path.alpha)


@job({"measured_pixels": i32, "distances": f32})
@ti.func
def measure_distance(scene: Ref, index: i32) -> None:
    """To what a pixel sees; 0 if that is nothing."""
    pixel = scene.measured_pixels[index]
    ray, _ = camera_ray(scene, pixel, start_sample(scene, pixel, 0))
    hit = intersect(scene, ray, False)
    scene.distances[index] = ti.select(is_found(hit), scene.settings.lead + hit.t, 0.0)
