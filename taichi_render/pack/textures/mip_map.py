"""Mip maps (Williams, "Pyramidal Parametrics", 1983).

Each texel is the mean of the area that it covers in the level below, in linear light. Pillow's and
OpenImageIO's box filters take whole texels only, which shifts the image at odd sizes.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.arrays import Floats, in_strips, quantize
from taichi_render.imaging.color import linear_to_srgb
from taichi_render.imaging.texels import has_alpha, linear_channels

_STRIP_TEXELS = 1 << 14


def _overlaps(size: int, new_size: int) -> list[tuple[NDArray[np.int64], Floats]]:
    """For each new texel along one axis: the first old one and its weight, the second, ..."""
    edges = np.arange(new_size + 1) * size / new_size
    low, high = edges[:-1], edges[1:]
    first, overlaps = low.astype(np.int64), []
    for step in range(int((np.ceil(high) - first).max())):
        covered = np.minimum(first + step + 1, high) - np.maximum(first + step, low)
        weights = (np.maximum(covered, 0) * new_size / size).astype(np.float32)
        overlaps.append((np.minimum(first + step, size - 1), weights))
    return overlaps


def _shrink(pixels: NDArray[Any], srgb: bool, height: int, width: int) -> Floats:
    """Decodes a few rows at a time, so that the full-size image never stands in floats."""
    level = np.zeros((height, width, pixels.shape[2]), np.float32)
    down, across = _overlaps(pixels.shape[0], height), _overlaps(pixels.shape[1], width)
    # NumPy is slow to broadcast along so short an axis.
    across = [(old, np.repeat(weights[:, None], level.shape[2], axis=1)) for old, weights in across]
    step = max(_STRIP_TEXELS // width, 1)
    for top in range(0, height, step):
        rows = slice(top, top + step)
        strip = sum(
            linear_channels(pixels[old[rows]], srgb) * weights[rows, None, None]
            for old, weights in down
        )
        for old, weights in across:
            level[rows] += np.take(strip, old, axis=1) * weights
    return level


def _as_bytes(level: Floats, srgb: bool) -> NDArray[Any]:
    encoded = linear_to_srgb(level) if srgb else level
    if srgb and has_alpha(level):
        encoded[..., -1] = level[..., -1]
    return quantize(encoded, 8)


def smaller_levels(pixels: NDArray[Any], srgb: bool) -> Iterator[NDArray[Any]]:
    """Half the size, a quarter, ... down to one texel: bytes as `pixels` are, or linear floats."""
    level, (height, width), shrinkage = np.atleast_3d(pixels), pixels.shape[:2], 1
    while level.shape[:2] != (1, 1):
        shrinkage *= 2
        sizes = (max((size + shrinkage // 2) // shrinkage, 1) for size in (height, width))
        level = _shrink(level, srgb and shrinkage == 2, *sizes)
        is_bytes = pixels.dtype == np.uint8
        yield in_strips(lambda strip: _as_bytes(strip, srgb), level) if is_bytes else level
