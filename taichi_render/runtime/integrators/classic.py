"""`raycast`, `whitted` and `distributed`: their tables, their shadow maps and their warnings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from taichi_render.errors import warn
from taichi_render.kernels.integrators.classic.tree import depth_job, pixel_job
from taichi_render.kernels.layouts import Pattern
from taichi_render.pack.classic.packing import occlusion_rays, pack_classic, variant_of
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.base import Integrator

_WARNINGS = {
    "tree_was_cut": (
        "some pixels' trees of rays are too large to trace whole, and their faintest branches "
        "are left out; lower render.bounces, or keep kr + kt within 1"
    ),
    "polygon_is_behind_camera": (
        "polygons that reach behind the camera have no outline on the screen, "
        "so they are interpolated in perspective"
    ),
}


class ClassicIntegrator(Integrator):
    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        self._unreported = dict(_WARNINGS)
        self._pack()

    def _pack(self) -> None:
        self.tables, self._rotation = (
            pack_classic(self.device.packed),
            self.scene.environment.rotation,
        )
        for name, values in self.tables.arrays.items():
            self.device.write(name, values)
        self.device.write_zeros("shadow_depths", (sum(self.tables.map_sizes),), np.float32)
        self._maps_due = list(enumerate(self.tables.map_sizes))

    def view_changed(self) -> None:
        device, render, environment = self.device, self.scene.render, self.scene.environment
        if environment.shows_studio() and environment.rotation != self._rotation:
            self._pack()  # the studio's lamps have turned
        self.tables.arrays["classic"]["occlusion_rays"] = occlusion_rays(self.scene)
        device.write("classic", self.tables.arrays["classic"])
        self.variant = variant_of(device.packed, self.tables)
        self.jobs = [pixel_job(self.variant), *[depth_job(self.variant)] * bool(self._maps_due)]
        # One sample is free of noise only at the pixel's centre.
        is_centred = render.spp == 1 and not self.variant.sampled
        if is_centred and "sampler" not in render.model_fields_set:
            device.features = replace(device.features, pattern=Pattern.REGULAR)

    def shadow_map_launches(self) -> Iterator[Launch]:
        """The maps do not depend on the camera, and are made once."""
        while self._maps_due:
            light, texels = self._maps_due[-1]
            yield Launch(depth_job(self.variant), texels, {"light": light})
            self._maps_due.pop()

    def launches(self, first: int, count: int) -> Iterator[Launch]:
        yield from self.shadow_map_launches()
        yield from super().launches(first, count)
        self.report_notices()

    def report_notices(self) -> None:
        settings = self.device.read("classic")[0]
        for name in [name for name in self._unreported if settings[name]]:
            warn(self._unreported.pop(name))
