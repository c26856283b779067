"""The wavefront on the CPU: a slot in each SIMD lane.

A thread keeps several groups of lanes going. Each group in turn takes one step and hands in its
next rays; then all those rays are traced together.
"""

from dataclasses import dataclass, replace
from typing import Any

import taichi as ti

from taichi_render.kernels.bvh.stream_lanes import collect, hand_in
from taichi_render.kernels.bvh.traversal_stream import HITS_PER_RAY, Walks, walk_all
from taichi_render.kernels.features import CPU_LAYOUT, Features
from taichi_render.kernels.film import add_sample, pixel_count
from taichi_render.kernels.geometry.points import sphere_in_slot
from taichi_render.kernels.integrators import hybrid
from taichi_render.kernels.integrators.catcher import catch_shadow
from taichi_render.kernels.integrators.path import visit
from taichi_render.kernels.integrators.path_samples import PATH_BUFFERS, PATH_NUMBERS
from taichi_render.kernels.integrators.path_wavefront import step, stored_slot
from taichi_render.kernels.integrators.photon.caustics import choose_photon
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
from taichi_render.kernels.lang.simd.outlining import outlined
from taichi_render.kernels.lang.simd.program import lane_by_lane, run_in_lanes, value_by_value
from taichi_render.kernels.lang.simd.routines import WIDTH, lanes_of
from taichi_render.kernels.lang.types import Ref, i32
from taichi_render.kernels.layouts import NONE, Material
from taichi_render.kernels.learning.cache import add_to_cache
from taichi_render.kernels.learning.trail import note_arrival, note_bounce, tally_trail
from taichi_render.kernels.lights.tree_lanes import FOR_FEW_LIGHTS, FOR_MANY_LIGHTS
from taichi_render.kernels.materials import shading
from taichi_render.kernels.materials.albedo import albedo_at
from taichi_render.kernels.sampling.sampler import draw, sobol_by_bits, sobol_by_bytes
from taichi_render.kernels.textures.bindings import apply_textures, multiply_words
from taichi_render.kernels.textures.image import bilinear, srgb_by_series, srgb_by_table
from taichi_render.kernels.textures.lookup import look_up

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


_OUTLINED = draw, bilinear, albedo_at, shading.evaluate
_OUTLINED_IF_DETAILED = apply_textures, catch_shadow, visit, hybrid.visit
"""This costs a few per cent of speed, and saves a third of the time to compile."""
_REPLACEMENTS = {
    sobol_by_bytes: sobol_by_bits,
    srgb_by_table: srgb_by_series,
    multiply_words: value_by_value(multiply_words, "first"),
    **{each: outlined(each) for each in _OUTLINED},
    sphere_in_slot: lane_by_lane(sphere_in_slot),
    add_sample: lane_by_lane(add_sample),
    note_bounce: lane_by_lane(note_bounce),
    note_arrival: lane_by_lane(note_arrival),
    tally_trail: lane_by_lane(tally_trail),
    add_to_cache: lane_by_lane(add_to_cache),
    choose_photon: lane_by_lane(choose_photon),
    _take_pixel: lane_by_lane(_take_pixel),
}


def _replacements(scene: Any) -> dict[Any, Any]:
    replacements = _REPLACEMENTS | (
        FOR_FEW_LIGHTS if scene.features.few_lights else FOR_MANY_LIGHTS
    )
    if scene.features.detailed:
        replacements |= {each: outlined(each) for each in _OUTLINED_IF_DETAILED}
    if scene.features.footprints:
        replacements[look_up] = lane_by_lane(look_up, changing=("random_state",))
    return replacements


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
    lengths = (
        2 * RAYS * features.stack_depth,
        RAYS * HITS_PER_RAY,
        GROUPS * _rows(features),
        Material.size,
    )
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


def _room_for_material(scene: Any) -> SpreadRow:
    numbers = thread_index() * Material.size, scene.settings.varying_quartets
    return SpreadRow(scene.material_copies, *(wrapped(variable(each)) for each in numbers))


@ti.func
def render_in_lanes(scene: Ref, _: i32) -> None:
    """An index is a block of pixels, but each thread's first goes on until none is left."""
    if scene.cursors[0].pixel < scene.cursors[0].stop:
        for word in range(Material.size):
            shared = scene.materials[0].words[word]
            scene.material_copies[thread_index() * Material.size + word] = filled(
                lanes_of(i32), shared
            )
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
