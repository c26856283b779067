"""Summed-area tables, in the fixed point that `kernels.textures.summed_area` reads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.texels import has_alpha, linear_values
from taichi_render.kernels.textures.summed_area import SUM_BITS


@dataclass
class SummedArea:
    words: NDArray[np.uint32]
    """(height + 1, width + 1, channels + 1): each sum's low 32 bits, then all their high bytes."""
    least: NDArray[np.float64]
    """For each channel, what was taken from every texel, so that no sum is negative."""
    unit: NDArray[np.float64]
    """For each channel, what 1 in the table stands for."""


def summed_area_table(pixels: NDArray[Any], srgb: bool) -> SummedArea:
    """Each sum is rounded once, so a rectangle's error does not grow with its size or place."""
    planes = np.atleast_3d(pixels)
    height, width, channels = planes.shape
    words = np.zeros((height + 1, width + 1, channels + 1), np.uint32)
    table = SummedArea(words, np.zeros(channels), np.zeros(channels))
    for channel in range(channels):
        is_alpha = has_alpha(pixels) and channel == channels - 1
        values = linear_values(planes[..., channel], srgb and not is_alpha)
        least = float(values.min())
        total = float(values.sum(dtype=np.float64)) - least * values.size
        # Half a percent to spare, as the two orders of summing round differently.
        unit = max(total, float(values.max()) - least) * 1.005 / 2**SUM_BITS
        table.least[channel], table.unit[channel] = least, unit
        sums = np.zeros(width)
        for row, texels in zip(words[1:, 1:], values, strict=True):
            sums += np.cumsum(texels.astype(np.float64) - least)
            fixed = np.rint(sums / (unit or 1)).astype(np.int64)
            row[:, channel] = fixed.astype(np.uint32)
            row[:, -1] |= (fixed >> 32 << 8 * channel).astype(np.uint32)
    return table
