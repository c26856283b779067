"""Solving the radiosity equation over one pass's links, and showing the result.

The unknown is H, the irradiance over π: what a white surface would show. A point then shows its
emission plus its own colour times H, so textures stay sharp however large the patches are.

    Hᵢ = directᵢ + Σⱼ Fᵢⱼ ρⱼ Hⱼ

Each Jacobi step adds one bounce. `scene.launch.step` counts them from 0.
"""

import taichi as ti

from taichi_render.kernels.cast import Purpose, cast, ray_onto
from taichi_render.kernels.film import add_sample, samples_due
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.integrators.light.direct_view import look
from taichi_render.kernels.integrators.radiosity.links import BURIED, LINK_BUFFERS, links_of
from taichi_render.kernels.integrators.radiosity.patches import (
    corner_weights,
    locate,
    patch_at,
    surface_on,
)
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.compiler import Expression, components
from taichi_render.kernels.lang.types import TINY, Ref, i32, vec3, vec4
from taichi_render.kernels.lang.vectors import atomic_add_each, maximum, mix
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.materials.shading import diffuse_color
from taichi_render.kernels.media.medium import Medium
from taichi_render.kernels.sampling.sampler import FIRST_PATH_GROUP, draw, start_sample
from taichi_render.kernels.sampling.warps import in_triangle

_MATERIAL_SAMPLES = 8


SOLVER_BUFFERS = LINK_BUFFERS | {
    "iterates": vec4,  # for each side of a patch, two colours that take turns
    "latest": vec4,  # for each side of a vertex, one pass's weighted sum of colours and its weight
    "solution": vec4,  # the mean of those over the passes
}


def _at_corner(scene: Expression, side: Expression, corner: int) -> Expression:
    """The side of this corner's vertex."""
    return 2 * components(patch_at(scene, side).vertices)[corner] + (side & 1)


@ti.func
def _brought_by(scene: Ref, link: Ref) -> vec3:
    light, step = link.direct, scene.launch.step
    if link.target != NONE and step > 0:
        light += link.reflectance * scene.iterates[2 * link.target + (step & 1)].xyz
    return light


@ti.func
def _spread(scene: Ref, side: i32, weights: vec3, color: vec3) -> None:
    """Add a sample to `latest` at a patch's vertices, to each by how near it is."""
    for corner in ti.static(range(3)):
        vertex_side = _at_corner(scene, side, corner)
        atomic_add_each(scene.latest[vertex_side], vec4(color, 1.0) * weights[corner])


@job(SOLVER_BUFFERS, step=i32)
@ti.func
def jacobi_step(scene: Ref, side: i32) -> None:
    first, stop = links_of(scene, side)
    light, count = vec3(0.0), 0
    for index in range(first, stop):
        link = scene.links[index]
        if link.target != BURIED:
            light += _brought_by(scene, link)
            count += 1
    scene.iterates[2 * side + (~scene.launch.step & 1)] = vec4(light / ti.max(count, 1), 0.0)


@job(SOLVER_BUFFERS)
@ti.func
def clear_latest(scene: Ref, vertex_side: i32) -> None:
    scene.latest[vertex_side] = vec4(0.0)


@job(SOLVER_BUFFERS, step=i32)
@ti.func
def last_step(scene: Ref, side: i32) -> None:
    """As `jacobi_step`, but to the vertices."""
    first, stop = links_of(scene, side)
    for index in range(first, stop):
        link = scene.links[index]
        if link.target != BURIED:
            weights = corner_weights(link.place) * (patch_at(scene, side).area / (stop - first))
            _spread(scene, side, weights, _brought_by(scene, link))


@job(SOLVER_BUFFERS)
@ti.func
def add_to_solution(scene: Ref, vertex_side: i32) -> None:
    weight = 1.0 / (scene.launch.first_sample + 1)
    scene.solution[vertex_side] = mix(
        scene.solution[vertex_side], scene.latest[vertex_side], weight
    )


@ti.func
def _interpolated(scene: Ref, surface: Ref) -> vec3:
    """Between those of the patch's vertices that have any samples."""
    side, weights = locate(scene, surface)
    light = vec4(0.0)
    for corner in ti.static(range(3)):
        index = _at_corner(scene, side, corner)
        sums = ti.select(scene.launch.from_latest, scene.latest[index], scene.solution[index])
        if sums.w > 0.0:
            light += sums / sums.w * (weights[corner] + 1e-6)
    return light.xyz / maximum(light.w, TINY)


@job(SOLVER_BUFFERS, from_latest=i32)
@ti.func
def show_pixel(scene: Ref, item: i32) -> None:
    """From the whole solution, or from the latest pass alone."""
    pixel, first, stop = samples_due(scene, item)
    for index in range(first, stop):
        stopped, si, sight = look(scene, pixel, index)
        radiance = sight.emitted
        if stopped:
            radiance += diffuse_color(scene, si) * _interpolated(scene, si.surface)
        add_sample(scene, pixel, index, radiance, ti.select(stopped, 1.0, 0.0))


@job(SOLVER_BUFFERS, emission=i32)
@ti.func
def bake_material(scene: Ref, side: i32) -> None:
    """Sum in `latest` the diffuse colour round each vertex, or else the emission."""
    for index in range(_MATERIAL_SAMPLES):
        sampler = start_sample(scene, ~side, index)
        place, random_state = (
            in_triangle(draw(scene, sampler, FIRST_PATH_GROUP).xy),
            sampler.seed + index,
        )
        point = surface_on(scene, side, place, scene.settings.shutter.x)
        ray = ray_onto(scene, point.position, point.normal, point.error, point.time)
        medium, weight = Medium(), vec3(1.0)
        stopped, si = cast(
            scene, ray, Differentials(), Purpose.NEAREST, random_state, medium, weight
        )
        if stopped and si.surface.object == point.object:
            color = ti.select(
                scene.launch.emission, materials.emitted(scene, si), diffuse_color(scene, si)
            )
            _spread(scene, side, corner_weights(place) * patch_at(scene, side).area, color)
