"""The path tracer as a wavefront on the CPU: the steps of `path`, with a path in each SIMD lane.

A thread keeps several groups of lanes going. Each group in turn takes one step and hands in its
next rays; then all those rays are traced together.
"""

from typing import Any

import taichi as ti

from taichi_render.kernels.bvh.stream_lanes import collect, hand_in
from taichi_render.kernels.bvh.traversal_stream import HITS_PER_RAY, Walks, walk_all
from taichi_render.kernels.cast import blank_interaction, copy_material, examine, finished
from taichi_render.kernels.features import CPU_LAYOUT, Features
from taichi_render.kernels.film import add_sample, samples_due
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.ray import is_found
from taichi_render.kernels.integrators.common import ShadowRay, shadow_purpose, unoccluded_light
from taichi_render.kernels.integrators.path import Path, add_light, purpose_of, start_path, visit
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.compiler import thread_index
from taichi_render.kernels.lang.simd import banks, flow
from taichi_render.kernels.lang.simd.program import lane_by_lane, lane_numbers, run_in_lanes
from taichi_render.kernels.lang.simd.routines import WIDTH
from taichi_render.kernels.lang.structs import Struct
from taichi_render.kernels.lang.types import Ref, i32
from taichi_render.kernels.layouts import NONE, Material
from taichi_render.kernels.lights.tree import choose_light, slot_pmf
from taichi_render.kernels.sampling.sampler import sobol_by_bits, sobol_by_bytes
from taichi_render.kernels.textures.bindings import multiply_words
from taichi_render.kernels.textures.lookup import look_up

GROUPS = 4
PATHS = GROUPS * WIDTH
RAYS = 2 * PATHS
"""Each path may have a shadow ray under way beside its own."""
BLOCK_PIXELS = 4 * PATHS
"""Each lane takes several pixels in turn, so that the lanes finish at about the same time."""

_REPLACEMENTS = {
    sobol_by_bytes: sobol_by_bits,
    copy_material: lane_by_lane(copy_material),
    multiply_words: lane_by_lane(multiply_words),
    choose_light: lane_by_lane(choose_light),
    slot_pmf: lane_by_lane(slot_pmf),
    add_sample: lane_by_lane(add_sample),
}
_WITH_AREA_FILTERS = _REPLACEMENTS | {look_up: lane_by_lane(look_up, changing=("random_state",))}


def _replacements(scene: Any) -> dict[Any, Any]:
    return _WITH_AREA_FILTERS if scene.features.footprints else _REPLACEMENTS


class Lane(Struct):
    path: Path
    shadow: ShadowRay
    shadow_any_hit: i32  # off once it has met a cut-out, and has to take its hits in order
    has_sample: i32
    pixel: i32
    index: i32
    stop: i32  # of the pixel's samples


LANE_ROWS = len(list(banks.scalar_kinds(Lane)))


SCRATCH_BUFFERS = {
    "stacks": ti.types.vector(2 * CPU_LAYOUT.node_width, i32),
    "leaf_hits": ti.types.vector(4 * CPU_LAYOUT.leaf_width, i32),
    "lane_states": ti.types.vector(WIDTH, i32),
    "material_copies": ti.types.vector(Material.size, i32),
}


def scratch_words(features: Features) -> dict[str, int]:
    """How much of each of those buffers one thread needs."""
    lengths = RAYS * features.stack_depth, RAYS * HITS_PER_RAY, GROUPS * LANE_ROWS, WIDTH
    return {name: n * kind.n for (name, kind), n in zip(SCRATCH_BUFFERS.items(), lengths)}


@ti.func
def _follow_shadow_ray(scene: Ref, walks: Ref, group: Ref, lane: Ref) -> None:
    path, shadow = ti.static(lane.path, lane.shadow)
    has_to_look = ti.static(scene.features.cutouts or scene.features.varying_emitters)
    hit = collect(scene, walks, group + GROUPS, shadow.ray, has_to_look)
    si, settled = blank_interaction(scene), True
    if ti.static(has_to_look):
        settled = examine(
            scene, shadow.ray, hit, Differentials(), shadow_purpose(shadow), path.random_state,
            lane.shadow_any_hit, si,
        )  # fmt: skip
    if settled:
        shadow.pending = False
        add_light(scene, path, unoccluded_light(scene, shadow, is_found(hit), finished(scene, si)))


@ti.func
def _follow_path(scene: Ref, walks: Ref, group: Ref, lane: Ref) -> None:
    path = ti.static(lane.path)
    hit, si, any_hit = collect(scene, walks, group, path.ray, True), blank_interaction(scene), False
    if examine(
        scene,
        path.ray,
        hit,
        path.differentials,
        purpose_of(path),
        path.random_state,
        any_hit,
        si,
    ):
        lane.shadow = visit(scene, path, is_found(hit), finished(scene, si))
        lane.shadow_any_hit = lane.shadow.emitter == NONE


@ti.func
def _start_next_sample(scene: Ref, lane: Ref, last_pixel: Ref) -> None:
    if lane.has_sample:
        add_sample(scene, lane.pixel, lane.index, lane.path.radiance, lane.path.alpha)
    lane.index += 1
    while lane.index >= lane.stop and lane.pixel + PATHS <= last_pixel:
        lane.pixel += PATHS
        lane.index, lane.stop = samples_due(scene, lane.pixel)
    lane.has_sample = lane.index < lane.stop
    if lane.has_sample:
        lane.path = start_path(scene, lane.pixel, lane.index)


@ti.func
def _step(
    scene: Ref,
    walks: Ref,
    group: Ref,
    first_row: Ref,
    first_pixel: Ref,
    last_pixel: Ref,
    starting: Ref,
    busy: Ref,
) -> None:
    lane = banks.restore(Lane, scene.lane_states, first_row)
    if starting:
        lane.path.alive, lane.shadow.pending, lane.has_sample, lane.index, lane.stop = 0, 0, 0, 0, 0
        lane.pixel = first_pixel + group * WIDTH + lane_numbers() - PATHS
    if lane.shadow.pending:
        _follow_shadow_ray(scene, walks, group, lane)
    if lane.path.alive and not lane.shadow.pending:
        _follow_path(scene, walks, group, lane)
    if (lane.has_sample or starting) and not (lane.path.alive or lane.shadow.pending):
        _start_next_sample(scene, lane, last_pixel)

    if lane.path.alive:
        hand_in(scene, walks, group, lane.path.ray, False)
    if lane.shadow.pending:
        hand_in(scene, walks, group + GROUPS, lane.shadow.ray, lane.shadow_any_hit)
    flow.set_if_any(busy, lane.has_sample)
    banks.save(lane, scene.lane_states, first_row)


@job(SCRATCH_BUFFERS, block=1)
@ti.func
def render_block(scene: Ref, block: i32) -> None:
    first_pixel = block * BLOCK_PIXELS
    last_pixel = (
        ti.min(first_pixel + BLOCK_PIXELS, scene.settings.width * scene.settings.height) - 1
    )
    walks = Walks(scene, RAYS, thread_index() * RAYS)
    starting, busy = 1, 1
    while busy:
        busy = 0
        for group in range(GROUPS):
            first_row = (thread_index() * GROUPS + group) * LANE_ROWS
            run_in_lanes(
                _step,
                scene,
                walks,
                group,
                first_row,
                first_pixel,
                last_pixel,
                starting,
                busy,
                replacing=_replacements(scene),
                copies=scene.material_copies,
            )
        starting = 0
        walk_all(scene, walks)
