"""The sums of a picture's samples."""

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.film import SUMS, Sum
from taichi_render.runtime.device import DeviceScene

FOLD_EVERY = 1024
"""The device adds at most this many samples in float32. They then join totals in float64, so a
long render loses no precision. Folding at fixed counts keeps a picture the same on every run."""


class Accumulation:
    def __init__(self, device: DeviceScene, width: int, height: int) -> None:
        self._device, self._shape = device, (height, width, SUMS)
        self._totals: NDArray[np.float64] | None = None
        device.check_size("film", 4 * width * height * SUMS)
        self._clear_device()

    def _clear_device(self) -> None:
        self._device.write("film", np.zeros(self._shape, np.float32))

    def sums(self) -> NDArray[np.floating]:
        """(height, width, `Sum`). It may be the device's own memory: copy what is to be kept."""
        recent = self._device.read("film").reshape(self._shape)
        if self._totals is None:
            return recent
        sums: NDArray[np.float64] = self._totals + recent
        last = Sum.LAST_DISCARDED
        sums[..., last] = np.maximum(self._totals[..., last], recent[..., last])
        return sums

    def fold(self) -> None:
        self._totals = self.sums().astype(np.float64, copy=False)
        self._clear_device()
