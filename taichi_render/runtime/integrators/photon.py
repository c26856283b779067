"""The host's side of photon mapping.

Knaus and Zwicker, "Progressive Photon Mapping: A Probabilistic Approach" (2011): the passes are
independent photon maps whose radius shrinks by a fixed rule, and the picture is their plain mean.
So no pixel keeps statistics, and passes can be rendered in any order, anywhere.
"""

import math
from collections.abc import Iterator

import numpy as np

from taichi_render.kernels.integrators.photon.gathering import gather_pixel, measure_distance
from taichi_render.kernels.integrators.photon.tracing import trace_photons
from taichi_render.pack.packing import size_of_view
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.forward import ForwardIntegrator
from taichi_render.runtime.integrators.photon_maps import (
    GRID_JOBS,
    PhotonMaps,
    bytes_per_path,
    filling,
    radius_of_pass,
)

_MOST_BYTES = 512 << 20
_SLOTS = 4
_RADIUS_IN_SPACINGS = 1.5
"""The first radius, in units of the scene's size over the root of the number of paths."""
_LARGEST_RADIUS = 0.01
"""Of the scene's size."""
_MEASURED_PIXELS = 1021


class PhotonMapper(ForwardIntegrator):
    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        self.warn_of_unlit("it gives direct light only")
        self.jobs = [*GRID_JOBS, trace_photons, gather_pixel]
        self.jobs += [measure_distance] * (self.scene.render.photon_radius is None)

    def view_changed(self) -> None:
        room = min(_MOST_BYTES, self.device.session.backend.largest_array)
        self._paths = min(self.pixels, room // bytes_per_path(_SLOTS))
        self._maps = PhotonMaps(self.device, self._paths, _SLOTS)
        self._first_radius = self.scene.render.photon_radius

    def pass_launches(self, index: int) -> Iterator[Launch]:
        self._first_radius = self._first_radius or self._default_radius()
        numbers = self._maps.numbers(index, self._paths, radius_of_pass(self._first_radius, index))
        if self.has_light_to_scatter:
            yield from filling(trace_photons, 1, numbers)
        yield Launch(gather_pixel, self.pixels, numbers)

    def _default_radius(self) -> float:
        size = min(math.dist(*self.device.packed.bounds), self._size_of_view()) or 1.0
        return size * min(_RADIUS_IN_SPACINGS / math.sqrt(self._paths), _LARGEST_RADIUS)

    def _size_of_view(self) -> float:
        """The picture's diagonal where it meets the scene. A vast floor must not blur it all."""
        pixels = np.linspace(0, self.pixels - 1, _MEASURED_PIXELS).astype(np.int32)
        self.device.write("measured_pixels", pixels)
        self.device.write_zeros("distances", pixels.shape, np.float32)
        self.device.launch(measure_distance, 0, len(pixels))
        distances = self.device.read("distances")
        if not distances.any():
            return math.inf
        return size_of_view(self.device.packed, float(np.median(distances[distances > 0])))
