"""The film on the device, which holds the sums of the latest samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.kernels.film import SUMS, Sum
from taichi_render.kernels.film_jobs import estimate_error, flatten_film, stop_converged
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.film.convergence import NEAR, WIDE, NoiseTarget
from taichi_render.runtime.film.schedule import NEVER, SampleSchedule
from taichi_render.runtime.film.sums import Sums
from taichi_render.runtime.integrators.base import Canvas

FOLD_EVERY = 1024
"""Each layer adds at most this many samples in float32. They then join totals in float64, so a
long render loses no precision. Folding at fixed counts keeps a picture the same on every run."""


def read_film(device: DeviceScene, size: tuple[int, int], canvas: Canvas) -> NDArray[Any]:
    """With its layers added up."""
    if canvas.layers == 1:
        return np.asarray(device.read(canvas.aliases.get("film", "film"))[0])
    device.write_zeros("flat_film", (*size, SUMS), np.float32)
    device.launch(flatten_film, 0, canvas.pixels * SUMS, canvas.aliases, film_layers=canvas.layers)
    return device.read("flat_film")


class DeviceFilm:
    """An empty film, whose pixels each know which sample index they need first."""

    def __init__(self, device: DeviceScene, schedule: SampleSchedule, offset: int) -> None:
        film = device.packed.scene.film
        self._device, self._size, self._offset = device, (film.height, film.width), offset
        self._pixels, self._has_earlier_sums = film.width * film.height, False
        device.write_zeros("film", (device.film_layers, *self._size, SUMS), np.float32)
        if schedule.is_even:
            device.write_zeros("first_due", self._size, np.int32)
        else:
            device.write("first_due", np.minimum(schedule.joins_at + offset, NEVER))

    def read(self) -> Sums:
        """On the CPU these are views of the film. A new film leaves them alone."""
        slots = read_film(self._device, self._size, Canvas(self._pixels, self._device.film_layers))
        example = None
        if discarded := int(slots[..., Sum.DISCARDED].sum(dtype=np.float64)):
            y, x = divmod(int(np.argmax(slots[..., Sum.DISCARDED] > 0)), slots.shape[1])
            example = x, y, int(slots[y, x, Sum.LAST_DISCARDED])
        return Sums(
            slots[..., : Sum.ALPHA],
            slots[..., Sum.ALPHA],
            slots[..., Sum.SQUARED_LUMINANCE],
            slots[..., Sum.SAMPLES],
            discarded,
            example,
        )

    def stop_converged(self, target: NoiseTarget, earlier: Sums | None) -> NDArray[Any]:
        """Judge the film and the `earlier` sums on the device. Only one word a pixel comes back.

        That is the position at which the pixel goes on, or NEVER.
        """
        device = self._device
        if not self._has_earlier_sums:
            self._has_earlier_sums = True
            device.write_zeros("earlier_sums", (*self._size, 4), np.float32)
            device.write_zeros("squared_errors", self._size, np.float32)
            device.write_zeros("sample_counts", self._size, np.int32)
            if earlier is not None:
                planes = luminance(earlier.color), earlier.squares, earlier.alpha, earlier.counts
                device.write("earlier_sums", np.stack(planes, axis=-1, dtype=np.float32))
        transparent = device.packed.scene.film.transparent
        device.launch(
            estimate_error,
            0,
            self._pixels,
            dark=target.dark,
            level=target.level,
            transparent=transparent,
        )
        rule = {"near": NEAR, "wide": WIDE, "fewest": target.check_after(0)}
        device.launch(stop_converged, 0, self._pixels, offset=self._offset, never=NEVER, **rule)
        due = device.read("first_due")
        return np.asarray(due - np.int32(self._offset) * (due < NEVER))
