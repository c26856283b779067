"""The extra layers of a picture and the guides of its denoiser, traced beside the render."""

import functools
import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from taichi_render.imaging.arrays import Floats
from taichi_render.kernels.integrators.aovs import CENTRAL, AovRequest, AovSample, aov_job
from taichi_render.kernels.lang.structs import Flat
from taichi_render.pack.geometry.arrangement import for_each_copy
from taichi_render.runtime.device.scene import DeviceScene, Launch
from taichi_render.runtime.post.flow import Sightings, optical_flow
from taichi_render.scene.ids import ID_LAYERS, first_ids
from taichi_render.scene.values import floats

Indices = NDArray[np.intp]
Seen = Callable[[str], Floats]
"""Fetches a field of `AovSample`, until the next band is traced."""
_SAMPLE = Flat(AovSample)

UNBLENDED = {
    **{name: (name,) for name in ("object_id", "depth", "position", "uv", "geometric_normal")},
    "material_id": (),
    "instance_id": ("row",),
    "flow": ("position", "row", "face", "barycentric"),
}
"""With the fields that each is made of. Between two objects an average would describe neither."""

MOST_SAMPLES = 64
"""Further samples would change nothing that shows, but at the edges of lamps."""
_MOST_REQUESTS = 1 << 18
_SAMPLES_AT_ONCE = 16
"""But one on software Vulkan, which ends a thread after 65,535 turns of its loops."""


def look(
    device: DeviceScene,
    pixels: Indices,
    first: ArrayLike = CENTRAL,
    stop: ArrayLike = CENTRAL + 1,
    for_denoiser: bool = False,
    apart: bool = False,
) -> Iterator[tuple[Indices, Seen]]:
    """What these pixels see in a range of their samples, for one band of them after another.

    Samples that are `apart` are not the picture's own.
    """
    job = aov_job(for_denoiser)
    requests = AovRequest.zeros(len(pixels))
    requests["pixel"], requests["first"], requests["stop"] = pixels, first, stop
    for start in range(0, len(pixels), _MOST_REQUESTS):
        band = requests[start : start + _MOST_REQUESTS]
        device.write("aov_requests", band)
        device.write_zeros("aov_samples", (len(_SAMPLE.places), len(band)), np.float32)
        most = int((band["stop"] - band["first"]).max())
        step = 1 if device.session.backend.software else min(most, _SAMPLES_AT_ONCE)
        ranges = ({"first_sample": done, "sample_count": step} for done in range(0, most, step))
        device.finish(
            Launch(job, len(band), samples | {"requests": len(band), "apart": apart})
            for samples in ranges
        )
        yield pixels[start : start + _MOST_REQUESTS], functools.partial(_field, device, len(band))


def _shape(name: str) -> tuple[int, ...]:
    return tuple(getattr(AovSample.fields[name], "get_shape", tuple)())


def _field(device: DeviceScene, count: int, name: str) -> Floats:
    words = device.read(
        "aov_samples", math.prod(_shape(name)) * count, _SAMPLE.offset(name) * count
    )
    return words.view(np.float32).reshape(*_shape(name), count).T


def _as_range(pixels: Indices) -> Indices | slice:
    """Of rising indices. NumPy is several times as quick with a slice."""
    return slice(pixels[0], pixels[-1] + 1) if pixels[-1] - pixels[0] < len(pixels) else pixels


class AovBuffers:
    """Some fields of `AovSample` for each pixel of one view. No sample is traced twice."""

    def __init__(self, device: DeviceScene, fields: Collection[str], apart: bool = False) -> None:
        film = device.packed.scene.film
        self._device, self._size = device, (film.height, film.width)
        self._for_denoiser, self._apart = bool({"emission", "guide_albedo"} & set(fields)), apart
        self._sums = {name: self._zeros(name) for name in fields if name not in UNBLENDED}
        self._points: dict[str, Floats] = {}
        if set(fields) & set(UNBLENDED):
            names = {"object_id"}.union(*(UNBLENDED.get(name, ()) for name in fields))
            self._points = {name: self._zeros(name) for name in names}
        self._counts = np.zeros(film.height * film.width, np.int32)
        self._has_centres = False

    def _zeros(self, name: str) -> Floats:
        return np.zeros((self._size[0] * self._size[1], *_shape(name)), np.float32)

    def compile(self) -> None:
        self._device.compile(aov_job(self._for_denoiser))

    def catch_up(self, samples: NDArray[Any], alpha: Floats | None) -> None:
        """Trace those of the picture's samples that are needed, given how many each pixel has."""
        counts = np.maximum(samples.ravel(), 1).astype(np.int32)
        if self._points and not self._has_centres:
            self._has_centres = True
            everywhere = np.arange(len(counts))
            for pixels, seen in look(self._device, everywhere, for_denoiser=self._for_denoiser):
                for name, values in self._points.items():
                    values[_as_range(pixels)] = seen(name)
        needed = bool(self._sums) | self._unexplained(alpha)
        self.trace_up_to(np.minimum(counts, MOST_SAMPLES) * needed, alpha)

    def layer(self, name: str) -> NDArray[Any]:
        """A new array, (height, width) or (height, width, channels)."""
        values: NDArray[Any]
        if name in self._sums:
            values = (self._sums[name].T / np.maximum(self._counts, 1).astype(np.float32)).T
        elif name == "depth":
            values = np.where(self._points["object_id"] > 0, self._points[name], np.inf)
        elif name == "position":
            values = self._positions().astype(np.float32)
        elif name in ID_LAYERS:
            values = self._ids(name)
        elif name == "flow":
            values = self._flow()
        else:
            values = self._points[name].copy()
        return values.reshape(*self._size, *values.shape[1:])

    def _positions(self) -> NDArray[np.float64]:
        is_seen = self._points["object_id"][:, None] > 0
        return floats(self._points["position"] + is_seen * self._device.packed.geometry.origin)

    def _ids(self, layer: str) -> NDArray[np.int32]:
        packed, objects = self._device.packed, self._points["object_id"].astype(np.int32)
        if layer == "object_id":
            return objects
        ids = first_ids(packed.scene, layer)[objects]
        if layer == "instance_id" and objects.any():
            firsts = [rows.start for rows in packed.geometry.rows.values()]
            rows = self._points["row"].astype(np.int32)
            ids += (rows - for_each_copy(packed.geometry.placed, firsts)[rows]) * (objects > 0)
        return ids

    def _flow(self) -> Floats:
        points, pixels = self._points, np.flatnonzero(self._points["object_id"])
        columns: tuple[NDArray[Any], ...] = (
            self._positions(), points["row"].astype(int), points["face"].view(np.int32),
            points["barycentric"],
        )  # fmt: skip
        return optical_flow(self._device.packed, Sightings(pixels, *(c[pixels] for c in columns)))

    def trace_up_to(self, counts: NDArray[Any], alpha: Floats | None = None) -> None:
        """Give each pixel at least this many samples."""
        due = np.flatnonzero(counts.ravel() > self._counts)
        unexplained = self._unexplained(alpha)
        first, stop = self._counts[due], counts.ravel()[due]
        for pixels, seen in look(self._device, due, first, stop, self._for_denoiser, self._apart):
            for name, sums in self._sums.items():
                sums[_as_range(pixels)] += seen(name)
            if (wanted := unexplained[pixels]).any():
                for name, values in self._points.items():
                    values[pixels[wanted]] = seen(name)[wanted]
        self._counts[due] = stop

    def _unexplained(self, alpha: Floats | None) -> NDArray[np.bool_]:
        """Edge pixels of a cut-out whose centres miss it. With no depth they would be lost."""
        if alpha is None or not self._points:
            return np.zeros(len(self._counts), bool)
        unexplained: NDArray[np.bool_] = (alpha.ravel() > 0) & (self._points["object_id"] == 0)
        return unexplained
