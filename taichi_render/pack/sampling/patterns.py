"""What `kernels.sampling.patterns` needs worked out beforehand."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.sampling.patterns import DISC_TABLE_POINTS

DISC_DISTANCE = 0.7
"""n Poisson-disc points are at least this over √n apart. Random darts jam at about 0.83."""
_DARTS = 64 * DISC_TABLE_POINTS


def grid_rows(count: int) -> int:
    """The rows of a whole grid if its cells are at most 2:1, or else of the squarest cells."""
    even = (rows for rows in range(math.isqrt(count), 0, -1) if count % rows == 0)
    rows = next(even)
    return rows if count <= 2 * rows * rows else round(math.sqrt(count))


@functools.cache
def disc_points() -> NDArray[np.float32]:
    """Dart throwing on a torus, with a distance that shrinks (McCool and Fiume, 1992).

    So the first n points are a Poisson-disc pattern for any n, and one table serves all counts.
    """
    darts = np.random.default_rng(0).random((2, _DARTS), np.float32)
    clearance = np.full(_DARTS, np.inf, np.float32)  # squared, to the nearest point that was kept
    kept = []
    for count in range(1, DISC_TABLE_POINTS + 1):
        first_clear = np.minimum(clearance, DISC_DISTANCE**2 / count).argmax()
        kept.append(first_clear)
        apart = darts - darts[:, first_clear, None]
        clearance = np.minimum(clearance, np.square(apart - np.rint(apart)).sum(axis=0))
    return darts.T[kept]
