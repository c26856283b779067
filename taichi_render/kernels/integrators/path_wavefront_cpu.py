"""The wavefront on the CPU: a slot in each SIMD lane.

A thread keeps several groups of lanes going. Each group in turn takes one step and hands in its
next rays; then all those rays are traced together.
"""

from dataclasses import dataclass, replace
from typing import Any

import taichi as ti

from taichi_render.kernels.bvh.stream_lanes import collect, hand_in
from taichi_render.kernels.bvh.traversal_stream import HITS_PER_RAY, STACK_ROWS, Walks, walk_all
from taichi_render.kernels.features import CPU_LAYOUT, Features
from taichi_render.kernels.film import pixel_count
from taichi_render.kernels.integrators.path_replacements import replacements_for
from taichi_render.kernels.integrators.path_samples import PATH_BUFFERS, PATH_NUMBERS
from taichi_render.kernels.integrators.path_wavefront import step, stored_slot
from taichi_render.kernels.jobs import Job
from taichi_render.kernels.lang.compiler import (
    Changed,
    CompileTimeObject,
    filled,
    thread_index,
    variable,
)
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.simd import banks, flow
from taichi_render.kernels.lang.simd.memory import SpreadRow, wrapped
from taichi_render.kernels.lang.simd.program import lane_by_lane, run_in_lanes
from taichi_render.kernels.lang.simd.routines import WIDTH, lanes_of
from taichi_render.kernels.lang.types import Ref, i32
from taichi_render.kernels.layouts import NONE, Material

GROUPS = 4
PATHS = GROUPS * WIDTH
RAYS = 2 * PATHS
"""Each path may have a shadow ray under way beside its own."""
BLOCK_PIXELS = PATHS
"""A thread takes so many at a time, and deals them to its lanes as those become free."""


class Cursor(Record, size=32):
    """The pixels that are left to deal: first of the launch, and then of each thread's block.

    Each has a cache line of its own.
    """

    pixel: i32
    stop: i32


@ti.func
def _take_pixel(scene: Ref) -> i32:
    """The next that is due any samples, or NONE."""
    whole, own = scene.cursors[0], scene.cursors[1 + thread_index()]
    pixel, stop_sample = NONE, scene.launch.first_sample + scene.launch.sample_count
    while pixel == NONE:
        if own.pixel >= own.stop:
            own.pixel = ti.atomic_add(whole.pixel, BLOCK_PIXELS)
            own.stop = ti.min(own.pixel + BLOCK_PIXELS, whole.stop)
            if own.pixel >= own.stop:
                break
        pixel = ti.select(scene.first_due[own.pixel] < stop_sample, own.pixel, NONE)
        own.pixel = own.pixel + 1
    return pixel


@ti.func
def _begin_dealing(scene: Ref) -> None:
    whole = scene.cursors[0]
    whole.pixel = scene.launch.start * BLOCK_PIXELS
    whole.stop = ti.min(scene.launch.stop * BLOCK_PIXELS, pixel_count(scene))


SCRATCH_BUFFERS = {
    "stacks": ti.types.vector(CPU_LAYOUT.node_width, i32),
    "leaf_hits": ti.types.vector(4 * CPU_LAYOUT.leaf_width, i32),
    "lane_states": lanes_of(i32),
    "material_copies": lanes_of(i32),
}


def _rows(features: Features) -> int:
    """Of `lane_states`, for one group."""
    return len(stored_slot(features).places)


def scratch_words(features: Features) -> dict[str, int]:
    """How much of each of those buffers one thread needs."""
    stacks, hits = RAYS * features.stack_depth * STACK_ROWS, RAYS * HITS_PER_RAY
    lengths = stacks, hits, GROUPS * _rows(features), Material.size
    return {name: n * kind.n for (name, kind), n in zip(SCRATCH_BUFFERS.items(), lengths)}


@ti.func
def _next_sample(scene: Ref, slot: Ref) -> None:
    slot.index += 1
    if slot.index >= slot.stop:
        slot.pixel = _take_pixel(scene)
        if slot.pixel != NONE:
            slot.index = ti.max(scene.launch.first_sample, scene.first_due[slot.pixel])
            slot.stop = scene.launch.first_sample + scene.launch.sample_count


@dataclass
class _Driver(CompileTimeObject):
    scene: Any
    walks: Walks
    group: Any

    def hand_in(self, is_shadow: bool, ray: Any, any_hit: Any) -> None:
        hand_in(self.scene, self.walks, self.group + GROUPS * is_shadow, ray, any_hit)

    def collect(self, is_shadow: bool, ray: Any, in_full: bool) -> Any:
        return collect(self.scene, self.walks, self.group + GROUPS * is_shadow, ray, in_full)

    def recall_sample(self, slot: Any) -> None:
        pass

    def next_sample(self, slot: Any) -> None:
        _next_sample(self.scene, slot)


@ti.func
def _step_group(
    scene: Ref, walks: Ref, group: Ref, first_row: Ref, starting: Ref, busy: Ref
) -> None:
    slot = banks.restore(stored_slot(scene.features), scene.lane_states, first_row)
    step(scene, slot, _Driver(scene, walks, group), starting)
    flow.set_if_any(busy, slot.has_sample)
    banks.save(stored_slot(scene.features), slot, scene.lane_states, first_row)


def _in_lanes(scene: Any) -> Any:
    return Changed(scene, features=replace(scene.features, in_lanes=True))


def _replacements(scene: Any) -> dict[Any, Any]:
    return replacements_for(scene.features) | {_take_pixel: lane_by_lane(_take_pixel)}


@ti.func
def _spread_first_material(scene: Ref) -> None:
    """Then what all materials have in common need not be copied at each hit."""
    for word in range(Material.size):
        lanes = filled(lanes_of(i32), scene.materials[0].words[word])
        scene.material_copies[thread_index() * Material.size + word] = lanes


def _room_for_material(scene: Any) -> SpreadRow:
    numbers = thread_index() * Material.size, scene.settings.varying_quartets
    return SpreadRow(scene.material_copies, *(wrapped(variable(each)) for each in numbers))


@ti.func
def render_in_lanes(scene: Ref, _: i32) -> None:
    """An index is a block of pixels, but each thread's first goes on until none is left."""
    if scene.cursors[0].pixel < scene.cursors[0].stop:
        _spread_first_material(scene)
        walks = Walks(scene, RAYS, thread_index() * RAYS)
        starting, busy = 1, 1
        while busy:
            busy = 0
            for group in range(GROUPS):
                first_row = (thread_index() * GROUPS + group) * _rows(scene.features)
                run_in_lanes(
                    _step_group, _in_lanes(scene), walks, group, first_row, starting, busy,
                    replacing=_replacements(scene), room=_room_for_material(scene),
                )  # fmt: skip
            starting = 0
            walk_all(scene, walks)


RENDER_IN_LANES = Job(
    render_in_lanes,
    SCRATCH_BUFFERS | PATH_BUFFERS | {"cursors": Cursor},
    PATH_NUMBERS,
    block=1,
    setup=_begin_dealing,
)
