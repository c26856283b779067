"""`raycast`, `whitted` and `distributed`: their tables, their shadow maps and their warnings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from taichi_render.errors import warn
from taichi_render.kernels.integrators.classic.tables import Notice, notice_word
from taichi_render.kernels.integrators.classic.tree import depth_job, pixel_job
from taichi_render.kernels.layouts import Pattern
from taichi_render.pack.classic.packing import pack_classic, variant_of, view_settings
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.integrators.base import Integrator

_WARNINGS = {
    Notice.TREE_CUT: (
        "some pixels' trees of rays are too large to trace whole, and their faintest branches "
        "are left out; lower render.bounces, or keep kr + kt within 1"
    ),
    Notice.BEHIND_CAMERA: (
        "polygons that reach behind the camera have no outline on the screen, "
        "so they are interpolated in perspective"
    ),
}


class ClassicIntegrator(Integrator):
    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        self.tables = tables = pack_classic(device.packed)
        self._maps_due = list(enumerate(tables.map_sizes))
        self._unreported = set(Notice)
        size = len(tables.pmfs) + sum(tables.map_sizes)
        device.check_size("shadow maps", 4 * size)
        numbers = np.zeros(size, np.float32)
        numbers[: len(tables.pmfs)] = tables.pmfs
        device.write("floats", numbers)
        self.view_changed()

    def view_changed(self) -> None:
        device, render = self.device, self.device.packed.scene.render
        for key, value in view_settings(device.packed.scene).items():
            self.tables.settings[key] = value
        device.write("integers", self.tables.integers)
        self.variant = variant_of(device.packed, self.tables)
        self.job = pixel_job(self.variant)
        # One sample is free of noise only at the pixel's centre.
        is_centred = render.spp == 1 and not self.variant.sampled
        device.features = device.packed.features
        if is_centred and "sampler" not in render.model_fields_set:
            device.features = replace(device.features, pattern=Pattern.REGULAR)

    def compile(self) -> None:
        super().compile()
        if self._maps_due:
            self.device.compile(depth_job(self.variant))

    def render_shadow_maps(self) -> Iterator[None]:
        """Yields after each launch. The maps do not depend on the camera, and are made once."""
        while self._maps_due:
            light, texels = self._maps_due[-1]
            for _ in self.device.launch_in_parts(depth_job(self.variant), 0, texels, stage=light):
                yield
            self._maps_due.pop()

    def add_samples(self, first: int, count: int) -> Iterator[None]:
        yield from self.render_shadow_maps()
        yield from super().add_samples(first, count)
        self.report_notices()

    def report_notices(self) -> None:
        """A GPU's tables are fetched only if a kernel may have left a notice in them."""
        settings = self.tables.settings[0]
        may_branch = self.variant.pending_rays > 1
        if self._unreported and (may_branch or settings["screen_interpolation"]):
            words = self.device.read("integers")
            for notice in sorted(self._unreported):
                if words[notice_word(notice)]:
                    self._unreported.remove(notice)
                    warn(_WARNINGS[notice])
