"""The small picture that training renders, and what it tells of the real one's light and noise."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.imaging.windows import over_window, window_mean
from taichi_render.kernels.film import SUMS, Sum
from taichi_render.kernels.layouts import NONE
from taichi_render.kernels.learning.tables import MOST_TRAINING_LAYERS, TILES, Tile
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.film.accumulation import read_film
from taichi_render.runtime.integrators.base import Canvas

_BUFFERS = {name: f"training_{name}" for name in ("settings", "film", "first_due")}
_OTHER_SEED = 0x5BD1E995

_DARK = 0.5
"""An error is judged against a tile's brightness, plus this much of a typical tile's."""
_MOST_SPLITS = 3
_MEAN_BRANCHES = 1.4
"""About. With fewer, easy pixels would get more than their share; none can have less than one."""
_LENIENCY = 2.5
"""Roulette ends fewer paths than EARS would, as it spoils the stratification of the rest."""
_SAMPLES_FOR_VARIANCE = 256


class Tiles:
    def __init__(self, device: DeviceScene, layers: int) -> None:
        film = device.packed.scene.film
        rows = min(max(round(math.sqrt(TILES * film.height / film.width)), 1), TILES)
        self.shape, self._device = (rows, TILES // rows), device
        self.canvas = Canvas(math.prod(self.shape), min(layers, MOST_TRAINING_LAYERS), _BUFFERS)
        self.brightness, self.depth = 1.0, 1.0
        """Of a typical tile."""
        self.variance = 1.0
        """Of one path, relative, on average."""
        self._light, self._samples = np.zeros(self.shape), 0

        settings = device.packed.arrays["settings"].copy()
        settings["height"], settings["width"] = self.shape
        settings["seed"] ^= _OTHER_SEED
        settings["filter_table"], settings["exposure"] = NONE, 1
        settings["planned_samples"], settings["pattern_rows"] = 1, 1
        settings["footprint_scale"] = min(rows / film.height, 1) / 8
        device.write(_BUFFERS["settings"], settings)
        device.write_zeros(_BUFFERS["first_due"], self.shape, np.int32)

    def clear_film(self) -> None:
        shape = (self.canvas.layers, *self.shape, SUMS)
        self._device.write_zeros(_BUFFERS["film"], shape, np.float32)

    def study_film(self, spp: int, is_pilot: bool, spreads_work: bool) -> NDArray[np.float32]:
        """The rows of the tiles. Only a pilot changes what is typical, which tallies go by."""
        sums = read_film(self._device, self.shape, self.canvas).astype(np.float64)
        light = luminance(sums[..., : Sum.ALPHA])
        self._light, self._samples = self._light + light, self._samples + spp
        mean = window_mean(self._light / self._samples, 1)
        depths = sums[..., Sum.ALPHA] / spp
        if is_pilot:
            self.depth = _typical(depths)
            self.brightness = _typical(window_mean(mean, 1) * (depths > 0))

        rows = np.zeros((*self.shape, Tile.SIZE), np.float32)
        rows[..., Tile.BRIGHTNESS] = against = mean + _DARK * self.brightness
        rows[..., Tile.DARKEST] = over_window(mean, 1, np.minimum)
        variance = np.maximum(sums[..., Sum.SQUARED_LUMINANCE] - light**2 / spp, 0) / (spp - 1)
        radius = max(round(math.sqrt(_SAMPLES_FOR_VARIANCE / spp) / 2), 1)
        error = np.sqrt(window_mean(variance / against**2, radius))
        usual = float(error[depths > 0].mean()) if depths.any() else 0.0
        self.variance, unit = usual**2, usual / _MEAN_BRANCHES
        if spreads_work and usual and not is_pilot:
            splits = np.rint(np.log2(np.clip(error / unit, 1, 1 << _MOST_SPLITS)))
            rows[..., Tile.SPLITS] = splits
            rows[..., Tile.IMPORTANCE] = _LENIENCY / (against * 2**splits * unit)
        return rows.ravel()


def _typical(values: NDArray[Any]) -> float:
    return float(np.median(values[values > 0])) if values.any() else 1.0
