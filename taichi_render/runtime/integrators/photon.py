"""The host's side of photon mapping.

Knaus and Zwicker, "Progressive Photon Mapping: A Probabilistic Approach" (2011): the passes are
independent photon maps whose radius shrinks by a fixed rule, and the picture is their plain mean.
So no pixel keeps statistics, and passes can be rendered in any order, anywhere.
"""

import math
from collections.abc import Iterator

import numpy as np

from taichi_render.kernels.integrators.photon.gathering import gather_pixel, measure_distance
from taichi_render.kernels.integrators.photon.grid import (
    BUCKETS_AT_ONCE,
    SLOTS,
    Bucket,
    Photon,
    PhotonMap,
    empty_buckets,
    list_photons,
    place_buckets,
)
from taichi_render.kernels.integrators.photon.tracing import trace_photons
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.integrators.forward import ForwardIntegrator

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
    def __init__(self, device: DeviceScene) -> None:
        super().__init__(device)
        self.warn_of_unlit("it gives direct light only")
        self.jobs = [empty_buckets, trace_photons, place_buckets, list_photons, gather_pixel]
        self.jobs += [measure_distance] * (self.scene.render.photon_radius is None)

    def view_changed(self) -> None:
        device = self.device
        room = min(_MOST_BYTES, device.session.backend.largest_array)
        self._paths = paths = min(self.pixels, room // _BYTES_PER_PATH)
        self._buckets = buckets = max(1 << (paths - 1).bit_length(), BUCKETS_AT_ONCE)
        self._first_radius = self.scene.render.photon_radius
        device.write(
            "photon_map", PhotonMap.from_fields([{"paths": paths, "bucket_count": buckets}])
        )
        device.write_zeros("photons", (SLOTS * paths,), Photon.dtype)
        device.write_zeros("photon_counts", (paths,), np.int32)
        device.write_zeros("buckets", (buckets,), Bucket.dtype)
        device.write_zeros("photon_list", (SLOTS * paths,), np.int32)

    def pass_launches(self, index: int) -> Iterator[Launch]:
        self._first_radius = self._first_radius or self._default_radius()
        radius = {"radius": radius_of_pass(self._first_radius, index)}
        if self.has_light_to_scatter:
            yield Launch(empty_buckets, self._buckets // BUCKETS_AT_ONCE)
            yield Launch(trace_photons, self._paths, radius)
            yield Launch(place_buckets, self._buckets // BUCKETS_AT_ONCE)
            yield Launch(list_photons, self._paths, radius)
        yield Launch(gather_pixel, self.pixels, radius)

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
        settings = self.device.packed.arrays["settings"][0]
        depth = 1.0 if settings["orthographic"] else float(np.median(distances[distances > 0]))
        return 2 * math.hypot(*settings["half_view"]) * depth
