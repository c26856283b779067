"""Light from infinitely far away.

A map is sampled by a grid of cells over it. A plain colour is never sampled: a material's own
sampling is already the best for it, and needs no shadow ray.
"""

import taichi as ti

from taichi_render.kernels.geometry.frame import frame_about, to_world
from taichi_render.kernels.lang.compiler import Changed
from taichi_render.kernels.lang.types import BELOW_ONE, PI, Ref, f32, i32, vec2, vec3
from taichi_render.kernels.lang.vectors import (
    apply,
    apply_transposed,
    length,
    length_squared,
    maximum,
    minimum,
    on_circle,
)
from taichi_render.kernels.layouts import NONE, Encoding, Wrap
from taichi_render.kernels.lights.common import LightSample
from taichi_render.kernels.sampling.warps import in_cone, invert_cdf
from taichi_render.kernels.textures.image import bilinear


@ti.func
def map_place(scene: Ref, direction: vec3) -> tuple[vec2, f32]:
    """A direction's place in the map, with t = 0 straight down; and the cosine of its latitude."""
    local = apply(scene.settings.environment_from_world, direction)
    level = length(local.xz)
    angles = vec2(ti.atan2(local.x, -local.z) / (2 * PI), ti.atan2(local.y, level) / PI)
    return angles + 0.5, level


@ti.func
def _map_radiance(scene: Ref, place: vec2) -> vec3:
    image = Changed(scene.images[scene.settings.environment_image], encoding=Encoding.FLOATS)
    value = bilinear(scene, image, place, Wrap.REPEAT, Wrap.CLAMP, False)
    return value.xyz * scene.settings.environment_color


@ti.func
def _row_table(settings: Ref, table: i32, row: i32) -> i32:
    rows_size = settings.environment_rows + 1
    return table + rows_size + row * (settings.environment_columns + 1)


@ti.func
def _cell_pdf(settings: Ref, pmf: f32, level: f32) -> f32:
    cells = settings.environment_rows * settings.environment_columns
    return pmf * cells / (2 * PI * PI * maximum(level, 1e-8))


@ti.func
def environment_light(scene: Ref, direction: vec3) -> tuple[vec3, f32]:
    """The radiance from a direction, and the pdf that `sample_environment` gives it."""
    settings = scene.settings
    radiance, pdf = settings.environment_color, 0.0
    if ti.static(scene.features.environment_map):
        place, level = map_place(scene, direction)
        radiance = _map_radiance(scene, place)
        grid = vec2(settings.environment_columns, settings.environment_rows)
        cell = ti.cast(ti.min(maximum(place * grid, 0.0), grid - 1.0), i32)
        table = settings.environment_table
        row, column = table + cell.y, _row_table(settings, table, cell.y) + cell.x
        pmf = scene.tables[row + 1] - scene.tables[row]
        pmf *= scene.tables[column + 1] - scene.tables[column]
        pdf = _cell_pdf(settings, pmf, level)
    if ti.static(scene.features.sun):
        pdf *= 1.0 - settings.sun_pmf
        # As a chord, since the cosine of so small an angle would be mostly rounding.
        if length_squared(direction - settings.sun_direction) < 2.0 * settings.sun_spread:
            radiance += settings.sun_radiance
            pdf += settings.sun_pmf / (2 * PI * settings.sun_spread)
    return radiance, pdf


@ti.func
def sample_environment(scene: Ref, u: vec2) -> LightSample:
    settings, light = scene.settings, LightSample()
    if ti.static(scene.features.sun):
        if u.x < settings.sun_pmf:
            in_disk = in_cone(settings.sun_spread, vec2(u.x / settings.sun_pmf, u.y))
            light.wi = to_world(frame_about(settings.sun_direction), in_disk)
        else:
            rest = minimum((u.x - settings.sun_pmf) / (1.0 - settings.sun_pmf), BELOW_ONE)
            light.wi = sample_by_table(scene, settings.environment_table, vec2(rest, u.y)).wi
        light.radiance, light.pdf = environment_light(scene, light.wi)
        light.is_distant, light.emitter = True, NONE
    else:
        light = sample_by_table(scene, settings.environment_table, u)
    return light


@ti.func
def sample_by_table(scene: Ref, table: i32, u: vec2) -> LightSample:
    settings = scene.settings
    rows, columns = settings.environment_rows, settings.environment_columns
    row, up, row_pmf = invert_cdf(scene.tables, table, rows, u.y)
    column, across, pmf = invert_cdf(scene.tables, _row_table(settings, table, row), columns, u.x)
    place = vec2((column + across) / columns, (row + up) / rows)
    longitude, latitude = on_circle(place.x), on_circle(0.25 + 0.5 * place.y)
    local = vec3(longitude.y * latitude.x, latitude.y, -longitude.x * latitude.x)
    wi = apply_transposed(settings.environment_from_world, local)
    pdf = _cell_pdf(settings, row_pmf * pmf, latitude.x)
    return LightSample(wi, _map_radiance(scene, place), pdf, False, True, vec3(0.0), NONE)
