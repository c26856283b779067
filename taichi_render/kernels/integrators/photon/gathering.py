"""The camera's side of photon mapping.

Direct light is found as the path tracer finds it. Indirect light is shared out by direction:
photons give it where the material scatters broadly, and the path goes on where the material is
peaked, as few photons would arrive from within the peak. So a path ends on a matte surface, passes
through glass, and does some of each on glossy plastic.
"""

import taichi as ti

from taichi_render.kernels.camera import camera_ray
from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.film import add_sample, samples_due
from taichi_render.kernels.geometry.ray import is_found
from taichi_render.kernels.geometry.traversal import intersect
from taichi_render.kernels.integrators.light.adjoint import LEAST_COSINE
from taichi_render.kernels.integrators.path import (
    _SHARP,
    Path,
    Shadow,
    _arrive,
    _escape,
    _gather,
    _scatter,
)
from taichi_render.kernels.integrators.photon.grid import (
    bucket_at,
    bucket_of,
    grid_place,
    kept_share,
    photon_at,
    photon_map,
)
from taichi_render.kernels.integrators.photon.tracing import at_one_moment
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.lights.emitters import emitter_of
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.sampler import start_sample
from taichi_render.kernels.vectors import (
    PI,
    Ref,
    dot,
    f32,
    i32,
    ivec3,
    larger,
    largest,
    length_squared,
    square,
    u32,
    vec3,
)

_BROAD_PDF = 1.0
"""Photons carry all the light from directions that a material samples no more densely than this."""
_SAME_SURFACE = 0.7
"""The least cosine between the normals of a photon and of a point on the same surface."""


@ti.func
def _photons_share(pdf: f32) -> f32:
    return ti.select(pdf == _SHARP, 0.0, _BROAD_PDF / larger(pdf, _BROAD_PDF))


@ti.func
def _reflected(surface: Ref, shading: Ref, photon: Ref) -> vec3:
    """A photon's flux times the BSDF."""
    wi, normal, result = photon.wi, photon.normal, vec3(0.0)
    # In a corner, photons on the other wall make up for the part of the disk that it cuts off.
    # Those on its far side would be a leak.
    in_corner = dot(normal, surface.position - photon.position) > 0.0
    if abs(dot(normal, surface.normal)) > _SAME_SURFACE or in_corner:
        scatter = materials.evaluate(shading, wi)
        cosine = larger(larger(abs(dot(wi, surface.normal)), dot(wi, normal)), LEAST_COSINE)
        share = ti.select(photon.from_lamp, 1.0, _photons_share(scatter.pdf))
        share /= cosine * square(materials.index_ratio(shading, wi))
        result = photon.flux * scatter.value * share
    return result


@ti.func
def _gather_photons(scene: Ref, path: Ref, surface: Ref, shading: Ref) -> None:
    """Density estimation with Epanechnikov's kernel, 2(1 − d²/r²) / πr²."""
    inverse_r2 = 1.0 / square(scene.launch.parameter)
    lowest = ti.cast(grid_place(scene, surface.position) - 0.5, i32)
    for corner in range(8):
        cell = lowest + ivec3(corner & 1, corner >> 1 & 1, corner >> 2)
        bucket = bucket_at(scene, bucket_of(scene, cell))
        first, scale = (
            photon_map(scene).list + bucket.first,
            inverse_r2 * (2 / PI) / kept_share(bucket),
        )
        for entry in range(first, first + bucket.kept):
            photon = photon_at(scene, scene.integers[entry])
            weight = 1.0 - length_squared(photon.position - surface.position) * inverse_r2
            if weight > 0.0 and path.bounces + photon.bounces < scene.settings.bounces:
                radiance = path.throughput * _reflected(surface, shading, photon) * (weight * scale)
                path.radiance += radiance * (
                    scene.settings.clamp / larger(largest(radiance), scene.settings.clamp)
                )


@ti.func
def _trace(scene: Ref, pixel: i32, index: i32) -> tuple[vec3, f32]:
    sampler = start_sample(scene, pixel, index)
    random_state = sampler.seed + u32(index) * 0x61C88647
    ray, differentials = camera_ray(at_one_moment(scene), pixel, sampler)
    path = Path(ray, differentials, vec3(1.0), alive=True, pdf=_SHARP, index_ratio=1.0)
    shadow, alpha = Shadow(), 1.0
    while path.alive or shadow.pending:
        ray, purpose = path.ray, ti.select(path.bounces == 0, Purpose.CAMERA, Purpose.SCATTERED)
        if shadow.pending:
            ray = shadow.ray
            purpose = ti.select(shadow.emitter == NONE, Purpose.SHADOW, Purpose.SCATTERED)
        stopped, vertex = cast(scene, ray, path.differentials, purpose, random_state)

        if shadow.pending:
            shadow.pending, arriving = False, vec3(not stopped)
            if shadow.emitter != NONE:
                reached = stopped and emitter_of(scene, vertex.surface) == shadow.emitter
                arriving = materials.emitted(vertex) * reached
            _gather(scene, path, shadow.radiance * arriving)
        elif stopped:
            path.alive = False
            _gather(scene, path, _arrive(scene, path, vertex))
            path.throughput *= 1.0 - _photons_share(path.pdf)
            goes_on = path.bounces < scene.settings.bounces and largest(path.throughput) > 0.0
            if goes_on and materials.scatters(vertex):
                shading = materials.Shading(scene, vertex, -path.ray.direction)
                if materials.has_broad_lobe(shading):
                    _gather_photons(scene, path, vertex.surface, shading)
                shadow = _scatter(scene, path, vertex, sampler)
        else:
            path.alive, alpha = False, ti.select(path.bounces == 0, 0.0, alpha)
            _gather(scene, path, _escape(scene, path))
    return ti.select(path.alive, ti.math.nan, path.radiance), alpha


@ti.func
def gather_pixel(scene: Ref, pixel: i32) -> None:
    first, stop = samples_due(scene, pixel)
    for index in range(first, stop):
        radiance, alpha = _trace(scene, pixel, index)
        add_sample(scene, pixel, index, radiance, alpha)


@ti.func
def measure_distance(scene: Ref, index: i32) -> None:
    """Replace a pixel's number in `scene.integers` by the bits of the distance seen there, or 0."""
    pixel = scene.integers[index]
    ray, _ = camera_ray(scene, pixel, start_sample(scene, pixel, 0))
    hit = intersect(scene, ray, False)
    scene.integers[index] = ti.bit_cast(ti.select(is_found(hit), hit.t, 0.0), i32)
