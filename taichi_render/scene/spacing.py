"""A radius for points that have none."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.limits import MIN_POSITIVE
from taichi_render.rows import bounds_of

_PROBES, _NEIGHBOURS, _MOST_SEARCHED = 64, 4, 1 << 17


def touching_radius(positions: NDArray[Any]) -> float:
    """With which the points of a scan close up to a surface."""
    if len(positions) == 0:
        return 1.0
    random = np.random.default_rng(0)
    searched = positions
    if len(positions) > _MOST_SEARCHED:
        searched = positions[random.integers(len(positions), size=_MOST_SEARCHED)]
    columns = np.ascontiguousarray(searched.T - searched[0, :, None].astype(float), np.float32)
    near, far = [], []
    for probe in random.integers(len(searched), size=_PROBES):
        squares = ((columns - columns[:, probe, None]) ** 2).sum(axis=0)
        squares = squares[squares > 0]
        if len(squares) >= 4 * _NEIGHBOURS:
            ranks = [_NEIGHBOURS - 1, 4 * _NEIGHBOURS - 1]
            first, second = np.sqrt(np.partition(squares, ranks)[ranks])
            near.append(first)
            far.append(second)
    size = float(np.ptp(bounds_of(positions), axis=0).max())
    if not near:
        return max(0.05 * size, MIN_POSITIVE) if size else 1.0
    # Four times the points reach twice as far on a surface, and less far in a volume.
    growth = np.clip(np.log(np.median(far) / np.median(near)) / np.log(4), 1 / 3, 1)
    spacing = float(np.median(near) * (len(searched) / len(positions)) ** growth)
    return max(min(0.65 * spacing, 0.05 * size), MIN_POSITIVE)
