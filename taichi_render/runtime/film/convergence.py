"""Adaptive sampling: which pixels have converged.

Pixels are judged at fixed sample counts, twice for each doubling, so the picture does not depend on
timing, on breaks or on the number of workers. This is the rule for sums that are on the host.
`kernels.film_jobs` applies it on a GPU, and a test holds the two together.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.imaging.windows import over_window
from taichi_render.runtime.film.sums import Sums

DARK = 0.1
"""An error is relative to the pixel's luminance plus this, or black would never converge."""

_FEWEST_SAMPLES = 32
NEAR, WIDE = 1, 4
"""The radii of the two neighbourhoods, in pixels."""


@dataclass(frozen=True)
class NoiseTarget:
    level: float
    exposure: float
    """In stops. Darkness is judged as the picture is shown."""

    @property
    def dark(self) -> float:
        return float(DARK * 2**-self.exposure)

    def check_after(self, position: int) -> int:
        """The next of 32, 48, 64, 96, 128, ..., where Sobol points are well spread.

        n samples can miss something that covers about 1/n of a pixel, so the first judgement
        comes later for a lower level.
        """
        least = max(_FEWEST_SAMPLES, 0.5 / self.level, position + 1)
        power = 1 << (int(least).bit_length() - 1)
        return next(count for count in (power, power * 3 // 2, power * 2) if count >= least)

    def converged(self, sums: Sums, transparent: bool) -> NDArray[np.bool_]:
        """A pixel's own samples may all have missed a small light or a caustic that a neighbour's
        found. So its eight neighbours must each be below the level too, and the 9 × 9 pixels round
        it on average, which one rare and bright sample among them prevents.
        """
        excess = self._squared_errors(sums, transparent) / np.float32(self.level**2)
        settled = over_window(excess, NEAR, np.maximum) <= 1
        settled &= over_window(excess, WIDE, np.add) <= (2 * WIDE + 1) ** 2
        return np.asarray(settled & (sums.counts >= self.check_after(0)))

    def _squared_errors(self, sums: Sums, transparent: bool) -> NDArray[np.float32]:
        """The variance of each pixel's mean, were its samples independent."""
        counts = np.maximum(sums.counts, 2)
        mean = luminance(sums.color) / counts
        variance = (sums.squares / counts - mean**2) / (mean + self.dark) ** 2
        if transparent:
            coverage = sums.alpha / counts
            variance = np.maximum(variance, coverage * (1 - coverage))
        return np.asarray(np.maximum(variance, 0) / (counts - 1), np.float32)


@dataclass(frozen=True, eq=False)
class Convergence:
    """The pixels that the latest check stopped. The next check may start one of them again."""

    target: NoiseTarget
    position: int
    stopped: NDArray[np.bool_]
