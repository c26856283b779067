"""The path tracer with a radiance cache for deep light, and photons for caustics.

A surface is *sharp* if it is glass or a mirror, or nearly; a delta lobe is sharp on any surface.
All else is *broad*. Each kind of path is counted once:

- Light that reaches a broad surface by sharp bounces alone is a caustic. Photons carry what its
  source has above the `ceiling`, which is all of a lamp's. Paths find the rest as usual.
- So is the glare of a surface next to a strong light, such as a lamp shade. Paths would seldom
  meet so small a thing.
- A lamp's light that reaches a sharp surface by delta bounces cannot be found by any path. Photons
  carry it too, until the camera's path has met a broad surface: then it is part of a caustic.
- Once bounces have blurred a path, the cache gives all that a broad surface scatters, caustics
  included. Where it has no answer to be trusted, the path goes on.
"""

import taichi as ti

from taichi_render.kernels.film import luminance
from taichi_render.kernels.integrators.common import ShadowRay, clamped
from taichi_render.kernels.integrators.path import arrive, scatter
from taichi_render.kernels.integrators.photon.caustics import choose_photon
from taichi_render.kernels.lang.types import FAR, TINY, Ref, f32, i32, u1, vec3
from taichi_render.kernels.lang.vectors import clamp, max_component, maximum, minimum
from taichi_render.kernels.layouts import MaterialFlag
from taichi_render.kernels.learning.cache import Deposit, cache_key, read_cache
from taichi_render.kernels.learning.cells import power_of_two_below
from taichi_render.kernels.learning.tables import Tile, Training, of_tile
from taichi_render.kernels.lights.common import Ceiling
from taichi_render.kernels.materials import shading as materials
from taichi_render.kernels.materials.bsdf import base_color
from taichi_render.kernels.materials.common import DELTA_PDF
from taichi_render.kernels.sampling.sampler import next_random

_LEAST_COLOR = 0.03
"""Added to a surface's colour, as even black has a highlight."""
_DEPOSIT_PMF = 0.8
"""That a training path gathers for the first cell that it could, and not a later one."""
_MOST_CONTRAST, _MOST_IF_CROWDED = 200.0, 8.0
"""How much brighter than the reader's pixel those that filled a cell may be. So a dark room takes
no light from a cell that reaches through its wall. A test of the light itself would favour the
cells whose noise made them dark."""


@ti.func
def visit(scene: Ref, path: Ref, stopped: u1, si: Ref) -> ShadowRay:
    shadow = ShadowRay()
    if arrive(scene, path, stopped, si):
        _widen_blur(path, si)
        shading = materials.Shading(scene, si, -path.ray.direction)
        is_sharp, is_cached = materials.is_sharp(shading), False
        if not is_sharp and path.blur.width > 0.0 and scene.launch.cache_cells > 0:
            is_cached = _use_cache(scene, path, si, shading)
        if not is_cached:
            if ti.static(scene.features.caustic_photons):
                _add_caustics(scene, path, si.surface, shading, is_sharp)
                _set_ceiling(scene, path, is_sharp)
            shadow = scatter(scene, path, si, shading)
            _note_bounce(scene, path, is_sharp)
            if scene.launch.training == int(Training.CACHE):
                shadow.pending = shadow.pending and path.deposit.key != 0
    return shadow


@ti.func
def _widen_blur(path: Ref, si: Ref) -> None:
    distance, is_opaque = si.surface.distance, (si.material.flags & MaterialFlag.TRANSMITS) == 0
    path.blur.width += path.blur.angle * distance
    path.deposit.is_crowded |= i32(is_opaque and distance < path.deposit.cell_size)
    path.deposit.cell_size = 0.0


@ti.func
def _note_bounce(scene: Ref, path: Ref, is_sharp: u1) -> None:
    is_delta = path.pdf == DELTA_PDF
    if not is_delta:
        # A direction of pdf p stands for a solid angle of 1/p. Diffuse ones all count alike.
        angle = minimum(0.5 * ti.sqrt(path.learning.gain / maximum(path.pdf, TINY)), 1.0)
        path.blur.angle = maximum(path.blur.angle, angle)
    if ti.static(scene.features.caustic_photons):
        _set_ceiling(scene, path, is_sharp or is_delta)
        path.blur.is_past_broad |= i32(not (is_sharp or is_delta))


@ti.func
def _set_ceiling(scene: Ref, path: Ref, is_sharp: u1) -> None:
    most = ti.select(path.blur.is_past_broad, scene.launch.ceiling, FAR)
    path.context.ceiling = Ceiling(most, is_sharp)


@ti.func
def _add_caustics(scene: Ref, path: Ref, surface: Ref, shading: Ref, is_sharp: u1) -> None:
    is_wanted = not (is_sharp and path.blur.is_past_broad)
    # Splitting does nothing for a first vertex's photons, so training is not to see their noise.
    is_wanted = is_wanted and (path.bounces > 0 or scene.launch.training == int(Training.NONE))
    if is_wanted and scene.launch.radius > 0.0 and materials.has_non_delta(shading):
        wi, irradiance = choose_photon(
            scene, surface.position, surface.normal, path.blur.photon_map,
            scene.settings.bounces - path.bounces, is_sharp, path.blur.is_past_broad,
            next_random(path.random_state),
        )  # fmt: skip
        if max_component(irradiance) > 0.0:
            radiance = path.throughput * materials.evaluate(shading, wi).value * irradiance
            path.radiance += clamped(scene, radiance, True)


@ti.func
def _cell_size(scene: Ref, path: Ref) -> f32:
    """By the root of the footprint: short rays are few, and could not fill cells in proportion."""
    width = path.blur.width
    size = minimum(width, ti.sqrt(width * scene.launch.view_depth) / scene.launch.cache_fineness)
    return power_of_two_below(size * ti.select(path.bounces > 1, 2.0, 1.0))


@ti.func
def _use_cache(scene: Ref, path: Ref, si: Ref, shading: Ref) -> bool:
    """Whether the cache has ended the path. A path that fills the cache may begin to here."""
    fineness, is_cached = scene.launch.cache_fineness, False
    size = _cell_size(scene, path)
    # The glossier a surface, the more its cells are divided by the direction of view.
    glossiness = ti.select(shading.bsdf.is_kind("diffuse"), 0.0, 0.02 + 0.15 * shading.of_facets)
    direction_bin = path.ray.direction * ti.floor(glossiness * fineness)
    key = cache_key(
        scene, si.surface, size, direction_bin, 2 * path.bounces + path.blur.is_past_broad
    )
    color = base_color(scene.features, si.material) + _LEAST_COLOR
    if scene.launch.training == int(Training.CACHE):
        if next_random(path.random_state) < _DEPOSIT_PMF and path.deposit.key == 0:
            weight = clamp(luminance(path.throughput * color), 1e-3, 4.0)
            path.deposit = Deposit(key, weight, size, False)
            path.radiance, path.throughput = vec3(0.0), 1.0 / color
    else:
        cached = read_cache(scene, key)
        radiance = path.throughput * color * cached.radiance
        most = ti.select(cached.is_crowded, _MOST_IF_CROWDED, _MOST_CONTRAST)
        most *= of_tile(scene, path.learning.tile, Tile.DARKEST)
        is_cached = cached.is_known and cached.pixel_brightness <= most
        if is_cached:
            path.radiance += clamped(scene, radiance, True)
    return is_cached
