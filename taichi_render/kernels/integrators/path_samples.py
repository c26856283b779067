"""From paths to a pixel's samples, for `path` and `hybrid`, whichever kernel runs them."""

from typing import Any

import taichi as ti

from taichi_render.kernels.film import add_sample, luminance, samples_due
from taichi_render.kernels.integrators import hybrid
from taichi_render.kernels.integrators.guided import trail_of_path
from taichi_render.kernels.integrators.path import Path, follow, start_path, visit
from taichi_render.kernels.integrators.photon.grid import GATHERING_BUFFERS, PHOTON_NUMBERS
from taichi_render.kernels.integrators.photon.tracing import at_one_moment
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.compiler import Expression
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3
from taichi_render.kernels.learning.cache import add_to_cache
from taichi_render.kernels.learning.tables import (
    LEARNING_BUFFERS,
    LEARNING_NUMBERS,
    Tile,
    Training,
    of_tile,
)
from taichi_render.kernels.learning.trail import tally_trail

PATH_BUFFERS = LEARNING_BUFFERS | GATHERING_BUFFERS
PATH_NUMBERS = LEARNING_NUMBERS | PHOTON_NUMBERS


def visit_of(scene: Any) -> Any:
    return hybrid.visit if scene.features.radiance_cache else visit


def has_more_branches(scene: Any, path: Expression) -> Expression:
    if not scene.features.learning:
        return False
    return (path.learning.branch + 1) >> path.learning.splits == 0


@ti.func
def start_branch(scene: Ref, pixel: i32, index: i32, branch: i32, gathered: vec3) -> Path:
    """`gathered` is the radiance of the sample's earlier branches."""
    path = start_path(_as_photons_saw_it(scene, index), pixel, index, branch)
    path.radiance = gathered
    if ti.static(scene.features.caustic_photons):
        path.blur.photon_map = index - scene.launch.first_photon_map
    return path


def _as_photons_saw_it(scene: Any, index: Expression) -> Any:
    return at_one_moment(scene, index) if scene.features.caustic_photons else scene


@ti.func
def mean_of_branches(scene: Ref, path: Ref) -> vec3:
    radiance = path.radiance
    if ti.static(scene.features.learning):
        radiance /= f32(1 << path.learning.splits)
    return radiance


@ti.func
def finish_sample(scene: Ref, pixel: i32, index: i32, path: Ref) -> None:
    """Once its last branch has ended."""
    radiance = mean_of_branches(scene, path)
    if ti.static(scene.features.learning):
        if scene.launch.training == int(Training.GUIDE):
            brightness = of_tile(scene, path.learning.tile, Tile.BRIGHTNESS)
            tally_trail(scene, trail_of_path(scene, path), luminance(radiance), brightness)
    if ti.static(scene.features.radiance_cache):
        if scene.launch.training == int(Training.CACHE):
            darkest = of_tile(scene, path.learning.tile, Tile.DARKEST)
            add_to_cache(scene, path.deposit, radiance, darkest)
    add_sample(scene, pixel, index, radiance, path.alpha)


@job(PATH_BUFFERS, **PATH_NUMBERS)
@ti.func
def render_pixel(scene: Ref, item: i32) -> None:
    pixel, index, stop = samples_due(scene, item)
    branch, gathered = 0, vec3(0.0)
    while index < stop:
        path = start_branch(scene, pixel, index, branch, gathered)
        follow(scene, path, visit_of(scene))
        branch, gathered = branch + 1, path.radiance
        if not has_more_branches(scene, path):
            finish_sample(scene, pixel, index, path)
            index, branch, gathered = index + 1, 0, vec3(0.0)
