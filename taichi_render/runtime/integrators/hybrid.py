"""The `hybrid` integrator's host side: the guided path tracer, with a cache to fill and photons."""

from collections.abc import Iterator
from dataclasses import replace

from taichi_render.kernels.features import Features
from taichi_render.kernels.lang.types import FAR
from taichi_render.kernels.learning.cache import Word
from taichi_render.kernels.learning.tables import FIRST_CACHE_WORD, Training
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.base import Canvas
from taichi_render.runtime.integrators.caustics import CAUSTIC_JOBS, Caustics, may_need_photons
from taichi_render.runtime.integrators.guided import GuidedTracer
from taichi_render.runtime.learning.lessons import Lesson, cache_lessons, guide_lessons

_CACHE_CELLS = 1 << 20


class HybridTracer(GuidedTracer):
    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        self._caustics = Caustics(device) if may_need_photons(device.packed) else None

    def _plan_lessons(self) -> list[Lesson]:
        """Pilots come first. The cache comes before a guide that is due with it, which reads it."""
        pilot, *guide = guide_lessons(self.pixels, 0)
        later = sorted([*cache_lessons(self.pixels), *guide], key=lambda lesson: lesson.due)
        return [pilot] * (2 if self._caustics else 1) + later

    def _features(self, learning: bool) -> Features:
        features = super()._features(learning)
        return replace(features, radiance_cache=True, caustic_photons=bool(self._caustics))

    def _specialise(self, learning: bool) -> None:
        super()._specialise(learning)
        self.jobs = [*self.jobs, *CAUSTIC_JOBS * bool(self._caustics)]

    def _forget(self) -> None:
        super()._forget()
        self._numbers["ceiling"] = FAR
        if self._caustics:
            self._caustics.forget()

    def _tally_words(self) -> int:
        return FIRST_CACHE_WORD + _CACHE_CELLS * Word.SIZE

    def _train(self, lesson: Lesson) -> Iterator[Launch]:
        if lesson.training == Training.CACHE:
            self._numbers |= {"cache_cells": _CACHE_CELLS, "cache_fineness": lesson.fineness}
        yield from super()._train(lesson)
        if self._caustics and not self._caustics.is_aimed:
            yield from self._caustics.aim(self._tiles.brightness, self._view, self.pixels)
        if self._caustics:
            self._caustics.balance(self._tiles.variance)

    def _samples(
        self, canvas: Canvas, first: int, count: int, training: Training
    ) -> Iterator[Launch]:
        if not (self._caustics and self._caustics.are_used):
            yield from super()._samples(canvas, first, count, training)
            return
        stop, numbers = first + count, self._numbers | {"training": training}
        while first < stop:
            batch = self._caustics.batch(canvas.pixels, first, stop, training == Training.CACHE)
            yield from batch.launches
            yield from self._tracer.launches_on(
                canvas, first, batch.samples, numbers | batch.numbers
            )
            first += batch.samples
