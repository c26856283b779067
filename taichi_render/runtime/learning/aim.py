"""Where to aim photons: a histogram over the numbers that choose a light and a ray from it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.windows import window_mean

_BINS, _LAYERS = 1 << 12, 4
_UNAIMED = 0.1
"""The part of the photons that go evenly, for what aiming has missed."""
_BLURS = (1, 3, 8, 32)
"""Radii, in bins."""


class Aim:
    """Its `pmfs` follow the root of each bin's squared flux, which gives the least variance."""

    def __init__(self, sources: int) -> None:
        layers = _LAYERS if sources > 1 else 1
        self.shape = (layers, *[math.isqrt(_BINS // layers)] * 2)
        self.pmfs = np.full(_BINS, 1 / _BINS)
        self._squares, self._flux, self._trials = np.zeros((2, _BINS)), 0.0, 0

    @property
    def flux(self) -> float:
        """That lands."""
        return self._flux / self._trials

    def learn(self, bins: NDArray[Any], fluxes: NDArray[Any]) -> None:
        """From a trial by the present `pmfs`: each path's bin, and the flux that it landed.

        If few paths land, a sharp histogram has holes by chance, and a photon from one of those is
        a firefly. So each half of the paths judges how much to blur that of the other.
        """
        squares = len(bins) * fluxes**2 * self.pmfs[bins]
        for half, rows in enumerate(np.split(np.arange(len(bins)), 2)):
            self._squares[half] += np.bincount(bins[rows], squares[rows], _BINS)
        self._flux, self._trials = self._flux + fluxes.sum(), self._trials + 1
        if self._flux:
            first, second = self._squares
            moments = (second / self._choices(first) + first / self._choices(second)).sum(axis=1)
            self.pmfs = self._choices(first + second)[moments.argmin()]

    def _choices(self, squares: NDArray[Any]) -> NDArray[Any]:
        """Rows of pmfs, each of which has one more of the blurs mixed in."""
        layers = squares.reshape(self.shape)
        blurred = [[window_mean(layer, radius) for layer in layers] for radius in _BLURS]
        density = np.sqrt(np.cumsum(blurred, axis=0)).reshape(len(_BLURS), _BINS) + 1e-300
        aimed = density / density.sum(axis=1, keepdims=True)
        return np.asarray((1 - _UNAIMED) * aimed + _UNAIMED / _BINS)
