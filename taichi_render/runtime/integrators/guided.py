"""The `path` integrator: the path tracer's kernels, and the training that guides them."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from taichi_render.kernels.features import Features
from taichi_render.kernels.learning.study import study_cell
from taichi_render.kernels.learning.tables import (
    FIRST_CACHE_WORD,
    FIRST_TILE,
    GUIDE_CELLS,
    TILES,
    Tile,
    Training,
)
from taichi_render.pack.packing import PackedScene, size_of_view
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.base import Canvas, Integrator
from taichi_render.runtime.integrators.path import GpuWavefront, path_tracer
from taichi_render.runtime.learning.lessons import Lesson, guide_lessons
from taichi_render.runtime.learning.tiles import Tiles
from taichi_render.scene import RenderSettings

_FIRST_GUIDED_SAMPLE = 16
_FIRST_GUIDED_PATH = 1 << 18
"""By default, so that a short render neither trains nor compiles the guide."""
_GUIDE_CELLS_ACROSS = 12
"""The picture's diagonal."""


def has_much_indirect_light(packed: PackedScene) -> bool:
    """Under lamps alone, or under a roof. In the open, sampling the sky leaves little to learn."""
    if packed.scene.render.bounces < 2:
        return False
    if packed.light_bounds.intensity.any() and not packed.environment_brightness:
        return True
    settings = packed.arrays["settings"][0]
    camera, upward = settings["camera_position"], settings["world_from_camera"][:, 1]
    up = int(np.abs(upward).argmax())
    boxes = packed.geometry.bounds
    above_low, below_high = camera > boxes[:, 0], camera < boxes[:, 1]
    (above_low if upward[up] > 0 else below_high)[:, up] = True
    return bool((above_low & below_high).all(axis=1).any())


class GuidedTracer(Integrator):
    _lessons: list[Lesson]

    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        self._tracer, self._has_blank_tables = path_tracer(device), False
        self.can_pause_in_pass = self._tracer.can_pause_in_pass
        # Software Vulkan ends a thread after 65,535 turns of its loops, which branches would reach.
        self._may_split = (
            isinstance(self._tracer, GpuWavefront) or not device.session.backend.software
        )

    def film_layers(self) -> int:
        return self._tracer.film_layers()

    def view_changed(self) -> None:
        self._lessons, self._learned, self.is_draft = self._plan_lessons(), 0, False
        self._specialise(learning=any(each.due < self.most_samples for each in self._lessons))

    def _plan_lessons(self) -> list[Lesson]:
        guiding = self.scene.render.guiding
        if guiding or (guiding is None and has_much_indirect_light(self.device.packed)):
            least = max(_FIRST_GUIDED_SAMPLE, math.ceil(_FIRST_GUIDED_PATH / self.pixels))
            return guide_lessons(self.pixels, 0 if guiding else 1 << (least - 1).bit_length())
        return []

    def _features(self, learning: bool) -> Features:
        return replace(self.device.packed.features, learning=learning)

    def _specialise(self, learning: bool) -> None:
        """Until it has learned anything, the learning kernel gives the samples of the plain one."""
        self.device.features = self._features(learning)
        self._tracer.view_changed()
        self.jobs, self._numbers = self._tracer.jobs, dict[str, float]()
        if learning:
            self.jobs = [*self.jobs, *[study_cell] * self._guides]
            self._forget()

    @property
    def _guides(self) -> bool:
        return self.scene.render.guiding is not False

    def _forget(self) -> None:
        self._learned, self._training_samples = 0, 0
        self._tiles = Tiles(self.device, self._tracer.layers_for(TILES))
        if not self._has_blank_tables:  # as after the drafts of a preview
            self.device.write_zeros("learned", (FIRST_TILE + TILES * Tile.SIZE,), np.float32)
            self.device.write_zeros("tallies", (self._tally_words(),), np.int32)
            self._has_blank_tables = True
        rows, columns = self._tiles.shape
        start = self.scene.render.roulette_start
        self._numbers = {
            "tile_rows": rows,
            "tile_columns": columns,
            "learned_roulette_start": 1 if start == RenderSettings().roulette_start else start,
        }
        self._note_what_is_typical()

    def _tally_words(self) -> int:
        return FIRST_CACHE_WORD

    def launches(self, first: int, count: int) -> Iterator[Launch]:
        lessons, stop = [] if self.is_draft else self._lessons, first + count
        while first < stop:
            known = bisect.bisect_right(lessons, first, key=lambda lesson: lesson.due)
            yield from self._learn(known)
            until = min(stop, lessons[known].due) if known < len(lessons) else stop
            yield from self._samples(self.picture, first, until - first, Training.NONE)
            first = until

    def _learn(self, count: int) -> Iterator[Launch]:
        """Until it knows just the first so many lessons."""
        if count and not self.device.features.learning:  # the plan has been outrun
            self._specialise(learning=True)
        if self._learned > count:
            self._forget()
        for number in range(self._learned, count):
            self._learned = len(self._lessons) + 1  # if this is broken off, all is forgotten
            yield from self._train(self._lessons[number])
            self._learned = number + 1

    def _train(self, lesson: Lesson) -> Iterator[Launch]:
        tiles, first = self._tiles, self._training_samples
        self._training_samples += lesson.spp
        self._has_blank_tables = False
        tiles.clear_film()
        yield from self._samples(tiles.canvas, first, lesson.spp, lesson.training)
        if lesson.training == Training.CACHE:
            return
        is_pilot = lesson.training == Training.TILES
        rows = tiles.study_film(lesson.spp, is_pilot, self._guides and self._may_split)
        self.device.write_part("learned", FIRST_TILE, rows)
        if self._guides and not is_pilot:
            yield Launch(study_cell, GUIDE_CELLS, {"brightness": tiles.brightness})
        self._note_what_is_typical()

    def _note_what_is_typical(self) -> None:
        self._view = size_of_view(self.device.packed, self._tiles.depth)
        self._numbers |= {
            "brightness": self._tiles.brightness,
            "view_depth": self._tiles.depth,
            "guide_cell_size": self._view / _GUIDE_CELLS_ACROSS,
        }

    def _samples(
        self, canvas: Canvas, first: int, count: int, training: Training
    ) -> Iterator[Launch]:
        numbers = self._numbers and self._numbers | {"training": training}
        return self._tracer.launches_on(canvas, first, count, numbers)
