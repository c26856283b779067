"""The host's side of photon mapping.

Knaus and Zwicker, "Progressive Photon Mapping: A Probabilistic Approach" (2011): the passes are
independent photon maps whose radius shrinks by a fixed rule, and the picture is their plain mean.
So no pixel keeps statistics, and passes can be rendered in any order, anywhere.
"""

import math
from collections.abc import Iterator

import numpy as np

from taichi_render.kernels.integrators.photon import grid
from taichi_render.kernels.integrators.photon.gathering import gather_pixel, measure_distance
from taichi_render.kernels.integrators.photon.grid import BUCKETS_AT_ONCE, SLOTS, Bucket, Photon
from taichi_render.kernels.integrators.photon.tracing import trace_photons
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.integrators.forward import ForwardIntegrator, Workspace

_ALPHA = 2 / 3
"""The share of new photons that a pass keeps. This one makes the error fall fastest."""
_MOST_BYTES = 512 << 20
# Each path has its photons and their places in the list, a count, and up to two buckets.
_BYTES_PER_PATH = 4 * (SLOTS * (Photon.size + 1) + 1 + 2 * Bucket.size)
_RADIUS_IN_SPACINGS = 1.5
"""The first radius, in units of the scene's size over the root of the number of paths."""
_LARGEST_RADIUS = 0.01
"""Of the scene's size."""
_MEASURED_PIXELS = 1021


def radius_of_pass(first_radius: float, index: int) -> float:
    """From r²ᵢ = r²ᵢ₋₁ (i + α) / (i + 1)."""
    shrinking = math.lgamma(index + 1 + _ALPHA) - math.lgamma(1 + _ALPHA) - math.lgamma(index + 2)
    return first_radius * math.exp(shrinking / 2)


class PhotonMapper(ForwardIntegrator):
    jobs = (grid.empty_buckets, trace_photons, grid.place_buckets, grid.list_photons, gather_pixel)

    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        self.warn_of_unlit("it gives direct light only")
        self.view_changed()

    def compile(self) -> None:
        super().compile()
        if self.device.packed.scene.render.photon_radius is None:
            self.device.compile(measure_distance)

    def view_changed(self) -> None:
        room = self.device.session.backend.largest_array - 4096  # less the headers
        self._paths = min(self.pixels, min(_MOST_BYTES, room) // _BYTES_PER_PATH)
        self._buckets = max(1 << (self._paths - 1).bit_length(), BUCKETS_AT_ONCE)
        self._first_radius: float | None = None

    def add_pass(self, index: int) -> Iterator[None]:
        if self._first_radius is None:
            given = self.device.packed.scene.render.photon_radius
            self._first_radius = given or self._default_radius()
            self._lay_out()
        radius = radius_of_pass(self._first_radius, index)
        if self.has_light_to_scatter:
            groups = self._buckets // BUCKETS_AT_ONCE
            yield from self.run(grid.empty_buckets, groups, index)
            yield from self.run(trace_photons, self._paths, index, parameter=radius)
            yield from self.run(grid.place_buckets, groups, index)
            yield from self.run(grid.list_photons, self._paths, index, parameter=radius)
        yield from self.run(gather_pixel, self.pixels, index, parameter=radius)

    def _lay_out(self) -> None:
        workspace = Workspace(self.emission, grid.PhotonMap)
        header, slots = workspace.header, SLOTS * self._paths
        header["paths"], header["bucket_count"] = self._paths, self._buckets
        header["photons"] = workspace.reserve_integers(slots * Photon.size)
        header["stored"] = workspace.reserve_integers(self._paths)
        header["buckets"] = workspace.reserve_integers(self._buckets * Bucket.size)
        header["list"] = workspace.reserve_integers(slots)
        workspace.send(self.device)

    def _default_radius(self) -> float:
        size = min(math.dist(*self.device.packed.bounds), self._size_of_view()) or 1.0
        return size * min(_RADIUS_IN_SPACINGS / math.sqrt(self._paths), _LARGEST_RADIUS)

    def _size_of_view(self) -> float:
        """The picture's diagonal where it meets the scene. A vast floor must not blur it all."""
        pixels = np.linspace(0, self.pixels - 1, _MEASURED_PIXELS).astype(np.int32)
        self.device.write("integers", pixels)
        self.device.launch(measure_distance, 0, len(pixels))
        distances = self.device.read("integers").view(np.float32)
        if not distances.any():
            return math.inf
        settings = self.device.packed.arrays["settings"][0]
        depth = 1.0 if settings["orthographic"] else float(np.median(distances[distances > 0]))
        return 2 * math.hypot(*settings["half_view"]) * depth
