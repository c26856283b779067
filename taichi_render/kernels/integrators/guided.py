"""What learning adds to the path tracer's steps: guiding, roulette and splitting.

Roulette and splitting follow Rath et al., "EARS" (2022): work goes where the relative error is.
A sample is split at its first vertex, into as many branches as its tile of the picture calls for.
"""

from typing import Any

import taichi as ti

from taichi_render.kernels.film import luminance
from taichi_render.kernels.integrators.common import MOST_SURVIVAL, russian_roulette
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import PI, TINY, Ref, f32, i32, u1
from taichi_render.kernels.lang.vectors import dot, maximum, minimum, mix
from taichi_render.kernels.learning.guide import Guide
from taichi_render.kernels.learning.tables import BINS, GuideRow, Tile, Training, of_tile, tile_of
from taichi_render.kernels.learning.trail import note_bounce, trail_of
from taichi_render.kernels.materials import bsdf as any_material
from taichi_render.kernels.materials.common import DELTA_PDF
from taichi_render.kernels.materials.shading import Shading

_LEAST_SURVIVAL = 0.1
"""What has been learned may be wrong, and then a survivor must not be a firefly."""


class Learning(Struct):
    """A path's own state."""

    tile: i32
    splits: i32
    branch: i32
    importance: f32  # the tile's; 0 for the usual roulette
    gain: f32  # the latest direction's pdf over what it would have been without the guide


def attach_guide(scene: Any, si: Any, shading: Shading) -> None:
    if scene.features.learning:
        shading.bsdf.guide = Guide(scene, si.surface, shading.frame)


@ti.func
def start_learning(scene: Ref, pixel: i32, branch: i32) -> Learning:
    tile, training = tile_of(scene, pixel), scene.launch.training
    splits = ti.select(training == int(Training.NONE), int(of_tile(scene, tile, Tile.SPLITS)), 0)
    fills_cache = training == int(Training.CACHE)
    importance = ti.select(fills_cache, 0.0, of_tile(scene, tile, Tile.IMPORTANCE))
    return Learning(tile, splits, branch, importance, 1.0)


def trail_of_path(scene: Any, path: Expression) -> Expression:
    """In training, a tile is a pixel."""
    return trail_of(scene, path.learning.tile, path.sampler.index)


@ti.func
def learned_roulette(
    scene: Ref, path: Ref, shading: Ref, usual_survival: f32, usual_applies: u1, u: f32
) -> None:
    """After the BSDF has been sampled. A training path that survives notes its bounce."""
    guide = shading.bsdf.guide
    cosine_pdf = maximum(dot(path.ray.direction, shading.frame.z), 0.0) * (1 / PI)
    guide_pmf = (1.0 - shading.of_facets) * any_material.diffuse_pmf(shading.bsdf)
    by_guide = minimum(guide_pmf * guide.density * cosine_pdf / maximum(path.pdf, TINY), 1.0)
    is_broad = path.pdf != DELTA_PDF
    path.learning.gain = ti.select(is_broad, mix(1.0, guide.density, by_guide), 1.0)
    # The guide lowers the throughput just where the light is, so roulette must not go by that.
    strength = luminance(path.throughput) * path.learning.gain * path.relative_ior**2
    expected = strength * guide.value(GuideRow.RMS_RADIANCE) * path.learning.importance
    survival, applies = usual_survival, usual_applies
    if is_broad and expected > 0.0:
        survival = maximum(expected, _LEAST_SURVIVAL)
        applies = applies or (
            survival < MOST_SURVIVAL and path.bounces >= scene.launch.learned_roulette_start
        )
    before = luminance(path.throughput)
    russian_roulette(path, survival, u, applies)
    if scene.launch.training == int(Training.GUIDE):
        if path.alive and is_broad:
            boost = luminance(path.throughput) / maximum(before, TINY)
            density = guide.density * by_guide / boost
            cell_bin = guide.cell * BINS + guide.bin
            note_bounce(scene, trail_of_path(scene, path), cell_bin, density, strength * boost)
