"""The wavefront on a GPU (Laine et al., "Megakernels Considered Harmful", 2013).

A step of every busy slot is two kernels: `shade`, and then `trace`, which needs
few registers and so hides its waits for memory behind many threads. Each runs over a queue with no
gaps, so every thread of a warp has work. A *task* is one pixel's samples in one layer of the film.
Of n slots, each takes every nth task.

Slots and hits are stored a word at a time (all the slots' first words, then their second), so that
neighbouring threads load neighbouring words.
"""

from dataclasses import dataclass
from typing import Any

import taichi as ti

from taichi_render.kernels.bvh.traversal import intersect
from taichi_render.kernels.features import Features
from taichi_render.kernels.film import pixel_count
from taichi_render.kernels.geometry.ray import Hit, Ray
from taichi_render.kernels.integrators.path_samples import PATH_BUFFERS, PATH_NUMBERS
from taichi_render.kernels.integrators.path_wavefront import step, stored_slot
from taichi_render.kernels.jobs import Job, Single
from taichi_render.kernels.lang.compiler import (
    CompileTimeObject,
    Expression,
    assign,
    element,
    variable,
)
from taichi_render.kernels.lang.records import Record
from taichi_render.kernels.lang.structs import Flat
from taichi_render.kernels.lang.types import Ref, i32


class Counters(Record):
    stepping: i32  # slots in this step
    busy: i32  # slots for the next
    path_rays: i32
    shadow_rays: i32


QUEUE_BUFFERS = {
    "counters": Single(Counters),
    "slots": i32,
    "hits": i32,  # for each slot those of its two rays
    "queues": i32,  # four of `capacity`: two of busy slots, which take turns, and two of rays
}
_PATH_RAYS = 2
"""Their place among the queues. The shadow rays follow."""


def queue_words(features: Features) -> dict[str, int]:
    """How much of each of those buffers one slot needs."""
    return {
        "slots": len(stored_slot(features).places),
        "hits": 2 * len(Flat(Hit).places),
        "queues": 4,
    }


def _column(scene: Any, array: Any, first_word: Expression, slot: Expression) -> tuple[Any, ...]:
    """Where `Flat` loads and stores."""
    return array, first_word * scene.launch.capacity + slot, scene.launch.capacity


def _hit_column(scene: Any, is_shadow: Expression, slot: Expression) -> tuple[Any, ...]:
    return _column(scene, scene.hits, is_shadow * len(Flat(Hit).places), slot)


def _entry(scene: Any, queue: Expression, place: Expression) -> Expression:
    return element(scene.queues, queue * scene.launch.capacity + place)


def _enqueue(scene: Any, queue: Expression, length: Expression, value: Expression) -> None:
    assign(_entry(scene, queue, variable(ti.atomic_add(length, 1))), value)


@ti.func
def _next_sample(scene: Ref, slot: Ref, first_task: i32) -> None:
    """Tasks are numbered pixel by pixel, and then again for each further sample of the launch."""
    launch, pixels, last_layer = scene.launch, pixel_count(scene), scene.launch.film_layers - 1
    task = ((slot.index - launch.first_sample) & last_layer) * pixels + slot.pixel + launch.slots
    task = ti.select(launch.step == 0, first_task, task)
    slot.index += launch.film_layers
    while slot.index >= slot.stop and task < pixels * ti.min(
        launch.film_layers, launch.sample_count
    ):
        turn = ti.raw_div(task, pixels)
        slot.pixel, slot.stop = task - turn * pixels, launch.first_sample + launch.sample_count
        first = ti.max(launch.first_sample, scene.first_due[slot.pixel])
        slot.index = first + ((launch.first_sample + turn - first) & last_layer)
        task += launch.slots


@dataclass
class _Driver(CompileTimeObject):
    scene: Any
    slot: Expression

    def hand_in(self, is_shadow: bool, ray: Any, any_hit: Any) -> None:
        """`trace` reads the ray from the slot, so the queue holds only the slot and `any_hit`."""
        counters, entry = self.scene.counters, 2 * self.slot + any_hit
        length = counters.shadow_rays if is_shadow else counters.path_rays
        _enqueue(self.scene, _PATH_RAYS + is_shadow, length, entry)

    def collect(self, is_shadow: bool, ray: Any, in_full: bool) -> Any:
        return Flat(Hit).load(*_hit_column(self.scene, is_shadow, self.slot))

    def recall_sample(self, slot: Any) -> None:
        """Loaded only now, these take no registers during shading."""
        stored = stored_slot(self.scene.features)
        for name in ("has_sample", "pixel", "index", "stop"):
            word = stored.offset(name) * self.scene.launch.capacity + self.slot
            assign(getattr(slot, name), element(self.scene.slots, word))

    def next_sample(self, slot: Any) -> None:
        _next_sample(self.scene, slot, self.slot)


@ti.func
def _begin_step(scene: Ref) -> None:
    """Empty the queues. Step 0 starts the slots."""
    counters = scene.counters
    counters.stepping = ti.select(scene.launch.step == 0, scene.launch.slots, counters.busy)
    counters.busy, counters.path_rays, counters.shadow_rays = 0, 0, 0


@ti.func
def shade(scene: Ref, place: i32) -> None:
    starting, queue = scene.launch.step == 0, scene.launch.step & 1
    index = ti.select(starting, place, _entry(scene, queue, place))
    stored = stored_slot(scene.features)
    slot = stored.load(scene.slots, index, scene.launch.capacity)
    step(scene, slot, _Driver(scene, index), starting)
    if slot.has_sample:
        stored.store(slot, scene.slots, index, scene.launch.capacity)
        _enqueue(scene, queue ^ 1, scene.counters.busy, index)


@ti.func
def trace(scene: Ref, place: i32) -> None:
    """The paths' rays and then the shadow rays, so that a warp has rays of one kind."""
    stored, path_rays = stored_slot(scene.features), scene.counters.path_rays
    is_shadow = ti.select(place < path_rays, 0, 1)
    entry = _entry(scene, _PATH_RAYS + is_shadow, place - is_shadow * path_rays)
    first_word = ti.select(is_shadow, stored.offset("shadow.ray"), stored.offset("path.ray"))
    ray = Flat(Ray).load(*_column(scene, scene.slots, first_word, entry >> 1))
    Flat(Hit).store(intersect(scene, ray, entry & 1), *_hit_column(scene, is_shadow, entry >> 1))


_BUFFERS = QUEUE_BUFFERS | PATH_BUFFERS
_NUMBERS = PATH_NUMBERS | {"step": i32, "slots": i32, "capacity": i32}
# Two kernels, as Taichi's SPIR-V compiler fails on one with local arrays in two parallel loops.
WAVEFRONT_STEP = (
    Job(shade, _BUFFERS, _NUMBERS, length=lambda s: s.counters.stepping, setup=_begin_step),
    Job(trace, _BUFFERS, _NUMBERS, length=lambda s: s.counters.path_rays + s.counters.shadow_rays),
)
