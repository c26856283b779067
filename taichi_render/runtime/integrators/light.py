"""The host's side of light tracing."""

from collections.abc import Iterator

import numpy as np

from taichi_render.errors import warn
from taichi_render.kernels.integrators.light.tracing import add_splats, clear_splats, trace_light
from taichi_render.pack.materials.records import has_rough_facets
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.forward import ForwardIntegrator


class LightTracer(ForwardIntegrator):
    jobs = (clear_splats, trace_light, add_splats)

    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        if names := self.materials_where(
            lambda m: m.traits().has_facets and not has_rough_facets(m)
        ):
            warn(
                f"'light' cannot see what is mirrored in or lies behind {names}: no path from a "
                "light meets the camera by way of a smooth surface; 'photon' shows it"
            )
        self.warn_of_unlit("it lights nothing")

    def view_changed(self) -> None:
        self.device.write_zeros("splats", (self.pixels, 4), np.float32)

    def pass_launches(self, index: int) -> Iterator[Launch]:
        yield Launch(clear_splats, self.pixels)
        if self.has_light_to_scatter:
            yield Launch(trace_light, self.pixels)
        yield Launch(add_splats, self.pixels)
