"""The film on the device, which holds the sums of the latest samples."""

import numpy as np

from taichi_render.kernels.film import SUMS, Sum
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.film.schedule import NEVER, SampleSchedule
from taichi_render.runtime.film.sums import Sums

FOLD_EVERY = 1024
"""The device adds at most this many samples in float32. They then join totals in float64, so a
long render loses no precision. Folding at fixed counts keeps a picture the same on every run."""


def clear_film(device: DeviceScene, schedule: SampleSchedule, offset: int) -> None:
    """Empty the film, and tell each pixel which sample index it needs first."""
    film = device.packed.scene.film
    device.write_zeros("film", (film.height, film.width, SUMS), np.float32)
    if not schedule.is_even:
        sums = device.read("film")
        sums[..., Sum.FIRST_DUE] = np.minimum(schedule.joins_at + offset, NEVER)
        device.write("film", sums)


def read_film(device: DeviceScene) -> Sums:
    """On the CPU these are views of the film. Clearing replaces it, and so leaves them alone."""
    slots = device.read("film")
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
