"""The path tracer: a pixel to a thread, or on the CPU a block of pixels in SIMD lanes."""

import math
import os
from collections.abc import Iterator

import numpy as np

from taichi_render.imaging.choices import check_choice
from taichi_render.kernels.integrators.path import render_pixel
from taichi_render.kernels.integrators.path_wavefront import (
    BLOCK_PIXELS,
    render_block,
    scratch_words,
)
from taichi_render.runtime.choices import SimdMode
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.base import Integrator

_PATHS_WORTH_A_LONG_COMPILE = 100_000_000


def uses_lanes(device: DeviceScene) -> bool:
    """Not by the clock or the cache: the two kernels round differently, and a command must give
    the same picture each time."""
    mode = os.environ.get("TAICHI_RENDER_SIMD", "auto")
    check_choice("TAICHI_RENDER_SIMD", mode, SimdMode)
    if not device.on_cpu or mode != "auto":
        return device.on_cpu and mode == "on"
    features, scene = device.features, device.packed.scene
    # With these, lanes seldom run the same code, and take five times as long to compile.
    detailed = features.normal_maps or features.coats or features.footprints
    detailed = detailed or features.cutouts or features.varying_emitters
    paths = scene.film.width * scene.film.height * scene.render.spp
    return not detailed or paths >= _PATHS_WORTH_A_LONG_COMPILE


class PathTracer(Integrator):
    def view_changed(self) -> None:
        self.jobs = [render_block if uses_lanes(self.device) else render_pixel]
        if render_block in self.jobs:
            for name, words in scratch_words(self.device.features).items():
                self.device.write_zeros(name, (self.device.session.threads, words), np.int32)

    def launches(self, first: int, count: int) -> Iterator[Launch]:
        if render_block in self.jobs:
            blocks = math.ceil(self.pixels / BLOCK_PIXELS)
            yield Launch(render_block, blocks, {"first_sample": first, "sample_count": count})
        else:
            yield from super().launches(first, count)
