"""The path tracer's kernels: a sample to a thread, or a wavefront in SIMD lanes or on a GPU."""

import math
import os
from collections.abc import Iterator, Mapping

import numpy as np

from taichi_render.imaging.choices import check_choice
from taichi_render.kernels.features import Features
from taichi_render.kernels.integrators.path_samples import render_pixel
from taichi_render.kernels.integrators.path_wavefront_cpu import (
    BLOCK_PIXELS,
    RENDER_IN_LANES,
    Cursor,
    scratch_words,
)
from taichi_render.kernels.integrators.path_wavefront_gpu import (
    WAVEFRONT_STEP,
    Counters,
    queue_words,
)
from taichi_render.runtime.choices import GpuKernel, SimdMode
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.base import Canvas, Integrator, sample_range

_FEWEST_BLIND_STEPS = 4
"""Of the wavefront, between two looks at whether it is done."""
_MOST_SLOTS = 1 << 23
_MEMORY_PER_SLOT = 2560
"""Bytes of the card's. A slot takes about a tenth of that."""
_PATHS_WORTH_A_LONG_COMPILE = 1 << 23


def uses_lanes(device: DeviceScene) -> bool:
    """Not by the clock or the cache: the two kernels round differently, and a command must give
    the same picture each time."""
    mode = os.environ.get("TAICHI_RENDER_SIMD", "auto")
    check_choice("TAICHI_RENDER_SIMD", mode, SimdMode)
    if not device.on_cpu or mode != "auto":
        return device.on_cpu and mode == "on"
    scene = device.packed.scene
    paths = scene.film.width * scene.film.height * scene.render.spp
    return not device.features.detailed or paths >= _PATHS_WORTH_A_LONG_COMPILE


class PathTracer(Integrator):
    _has_scratch_for: Features | None = None

    def view_changed(self) -> None:
        self.jobs = [RENDER_IN_LANES if uses_lanes(self.device) else render_pixel]
        if RENDER_IN_LANES in self.jobs and self._has_scratch_for != self.device.features:
            self._has_scratch_for = self.device.features
            self.device.write_zeros("cursors", (1 + self.device.session.threads,), Cursor.dtype)
            for name, words in scratch_words(self.device.features).items():
                self.device.write_zeros(name, (self.device.session.threads, words), np.int32)

    def launches_on(
        self, canvas: Canvas, first: int, count: int, numbers: Mapping[str, float]
    ) -> Iterator[Launch]:
        if RENDER_IN_LANES not in self.jobs:
            yield from super().launches_on(canvas, first, count, numbers)
            return
        # Few samples of many pixels, so that lanes do not wait long for a launch's last pixel.
        blocks, stop = math.ceil(canvas.pixels / BLOCK_PIXELS), first + count
        while first < stop:
            count = min(max(self.device.affordable(RENDER_IN_LANES) // blocks, 1), stop - first)
            yield canvas.launch(RENDER_IN_LANES, blocks, {**numbers, **sample_range(first, count)})
            first += count


class GpuWavefront(Integrator):
    jobs = WAVEFRONT_STEP
    can_pause_in_pass = False

    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        self._allocated: dict[tuple[str, int], int] = {}

    def most_threads(self) -> int:
        """More slots mean fewer launches for each path, so a larger card gets more."""
        memory = self.device.session.backend.memory
        return min(memory // _MEMORY_PER_SLOT, _MOST_SLOTS) or super().most_threads()

    def view_changed(self) -> None:
        device, words = self.device, queue_words(self.device.features)
        room = device.session.backend.largest_array // (4 * words["slots"])
        self._capacity = min(self.pixels * self.film_layers(), self.most_threads(), room)
        device.write_zeros("counters", (1,), Counters.dtype)
        for name, count in words.items():
            if self._capacity != self._allocated.get((name, count)):  # they need no clearing
                device.write_zeros(name, (count, self._capacity), np.int32)
        self._allocated = dict.fromkeys(words.items(), self._capacity)

    def launches_on(
        self, canvas: Canvas, first: int, count: int, numbers: Mapping[str, float]
    ) -> Iterator[Launch]:
        """Only the device knows when all is done, so it is asked now and then."""
        tasks = canvas.pixels * min(canvas.layers, count)
        busy = min(tasks, self._capacity, *map(self.device.affordable, self.jobs))
        numbers = {**numbers, **sample_range(first, count)}
        numbers |= {"slots": busy, "capacity": self._capacity}
        step, until = 0, canvas.pixels * count // busy + 1  # each sample takes at least one step
        while busy:
            while step < until:
                for job in self.jobs:
                    yield canvas.launch(job, busy, numbers | {"step": step})
                step += 1
            busy, until = self.busy_slots(), step + max(step // 8, _FEWEST_BLIND_STEPS)

    def busy_slots(self) -> int:
        return int(self.device.read("counters")["busy"][0])


def path_tracer(device: DeviceScene) -> Integrator:
    kernel = os.environ.get("TAICHI_RENDER_GPU_KERNEL", "wavefront")
    check_choice("TAICHI_RENDER_GPU_KERNEL", kernel, GpuKernel)
    return PathTracer(device) if device.on_cpu or kernel == "single" else GpuWavefront(device)
