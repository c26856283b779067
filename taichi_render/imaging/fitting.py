"""Bringing a picture to the size of a frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.arrays import Floats, overlap


def fit_to(values: NDArray[Any], size: tuple[int, int], *, crop: bool, blend: bool) -> Floats:
    """(height, width, channels) resampled to `size`, a height and a width.

    `crop` keeps the proportions and cuts off the edges. Without `blend` each pixel takes the
    nearest value, as depths must.
    """
    from PIL import Image

    (height, width), (rows, columns) = size, values.shape[:2]
    scale = min(rows / height, columns / width)
    top, left = max(rows - scale * height, 0) / 2, max(columns - scale * width, 0) / 2
    box = (left, top, columns - left, rows - top) if crop else None
    # A tent has no negative lobes, which would ring round a sun and push alpha out of its range.
    method = Image.Resampling.BILINEAR if blend else Image.Resampling.NEAREST
    planes = (Image.fromarray(plane.astype(np.float32)) for plane in np.moveaxis(values, 2, 0))
    return np.dstack([np.asarray(plane.resize((width, height), method, box)) for plane in planes])


def in_frame(
    values: NDArray[Any], size: tuple[int, int], offset: tuple[int, int], outside: float
) -> Floats:
    """A frame of `size` that holds `values`, with their top left corner at (x, y)."""
    frame = np.full((*size, values.shape[2]), outside, np.float32)
    in_values, covered = overlap(values.shape, size, offset)
    frame[covered] = values[in_values]
    return frame
