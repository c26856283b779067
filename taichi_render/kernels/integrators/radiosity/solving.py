"""Solving the radiosity equation over one pass's links, and showing the result.

The unknown is H, the irradiance over π: what a white surface would show. A point then shows its
emission plus its own colour times H, so textures stay sharp however large the patches are.

    Hᵢ = directᵢ + Σⱼ Fᵢⱼ ρⱼ Hⱼ

Each Jacobi step adds one bounce. `scene.launch.stage` is 0 in the first, then 1 and 2 in turn.
"""

import taichi as ti

from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.film import add_sample, samples_due
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.ray import Ray
from taichi_render.kernels.integrators.light.direct_view import look
from taichi_render.kernels.integrators.radiosity.links import BURIED, link_at, links_of
from taichi_render.kernels.integrators.radiosity.patches import (
    corner_weights,
    locate,
    patch_at,
    solver,
    surface_on,
)
from taichi_render.kernels.integrators.radiosity.reflectance import diffuse_color
from taichi_render.kernels.lang.compiler import Expression, components
from taichi_render.kernels.lang.vectors import TINY, Ref, i32, maximum, mix, vec3, vec4
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.sampling.sampler import FIRST_PATH_GROUP, draw, start_sample
from taichi_render.kernels.sampling.warps import in_triangle
from taichi_render.kernels.workspace import add_floats, load_floats, store_floats

_MATERIAL_SAMPLES = 8


def _iterate(scene: Expression, side: Expression, stage: Expression) -> Expression:
    return solver(scene).iterates + 3 * (2 * side + (stage & 1))


def _at_corner(scene: Expression, side: Expression, corner: int) -> Expression:
    """Where the four floats of this corner's vertex stand in a table."""
    return 4 * (2 * components(patch_at(scene, side).vertices)[corner] + (side & 1))


@ti.func
def _brought_by(scene: Ref, link: Ref) -> vec3:
    light, stage = link.direct, scene.launch.stage
    if link.target != NONE and stage > 0:
        light += link.reflectance * load_floats(scene, _iterate(scene, link.target, stage), 3)
    return light


@ti.func
def _spread(scene: Ref, side: i32, weights: vec3, color: vec3) -> None:
    """Add a sample to `latest` at a patch's vertices, to each by how near it is."""
    for corner in ti.static(range(3)):
        start = solver(scene).latest + _at_corner(scene, side, corner)
        add_floats(scene, start, vec4(color, 1.0) * weights[corner])


@ti.func
def jacobi_step(scene: Ref, side: i32) -> None:
    first, stop = links_of(scene, side)
    light, count = vec3(0.0), 0
    for index in range(first, stop):
        link = link_at(scene, index)
        if link.target != BURIED:
            light += _brought_by(scene, link)
            count += 1
    store_floats(scene, _iterate(scene, side, scene.launch.stage + 1), light / ti.max(count, 1))


@ti.func
def clear_latest(scene: Ref, vertex_side: i32) -> None:
    store_floats(scene, solver(scene).latest + 4 * vertex_side, vec4(0.0))


@ti.func
def last_step(scene: Ref, side: i32) -> None:
    """As `jacobi_step`, but to the vertices."""
    first, stop = links_of(scene, side)
    for index in range(first, stop):
        link = link_at(scene, index)
        if link.target != BURIED:
            weights = corner_weights(link.place) * (patch_at(scene, side).area / (stop - first))
            _spread(scene, side, weights, _brought_by(scene, link))


@ti.func
def add_to_solution(scene: Ref, vertex_side: i32) -> None:
    latest = load_floats(scene, solver(scene).latest + 4 * vertex_side, 4)
    start = solver(scene).solution + 4 * vertex_side
    share = 1.0 / (scene.launch.first_sample + 1)
    store_floats(scene, start, mix(load_floats(scene, start, 4), latest, share))


@ti.func
def _interpolated(scene: Ref, table: i32, surface: Ref) -> vec3:
    """Between those of the patch's vertices that have any samples."""
    side, weights = locate(scene, surface)
    light = vec4(0.0)
    for corner in ti.static(range(3)):
        sums = load_floats(scene, table + _at_corner(scene, side, corner), 4)
        if sums.w > 0.0:
            light += sums / sums.w * (weights[corner] + 1e-6)
    return light.xyz / maximum(light.w, TINY)


@ti.func
def show_pixel(scene: Ref, pixel: i32) -> None:
    """From the whole solution, or at stage 1 from the latest pass alone."""
    table = ti.select(scene.launch.stage, solver(scene).latest, solver(scene).solution)
    first, stop = samples_due(scene, pixel)
    for index in range(first, stop):
        stopped, si, radiance = look(scene, pixel, index)
        if stopped:
            radiance += diffuse_color(scene, si) * _interpolated(scene, table, si.surface)
        add_sample(scene, pixel, index, radiance, ti.select(stopped, 1.0, 0.0))


@ti.func
def bake_material(scene: Ref, side: i32) -> None:
    """Sum in `latest` the diffuse colour round each vertex, or at stage 1 the emission."""
    for index in range(_MATERIAL_SAMPLES):
        sampler = start_sample(scene, ~side, index)
        place, random_state = (
            in_triangle(draw(scene, sampler, FIRST_PATH_GROUP).xy),
            sampler.seed + index,
        )
        point = surface_on(scene, side, place, scene.settings.shutter.x)
        above = point.position + point.normal * (4.0 * point.error)
        ray = Ray(above, -point.normal, 0.0, 8.0 * point.error, point.time, NONE, NONE)
        stopped, si = cast(scene, ray, Differentials(), Purpose.SCATTERED, random_state)
        if stopped and si.surface.object == point.object:
            color = ti.select(scene.launch.stage, materials.emitted(si), diffuse_color(scene, si))
            _spread(scene, side, corner_weights(place) * patch_at(scene, side).area, color)
