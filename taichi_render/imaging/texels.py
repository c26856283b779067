"""A texture's pixels as linear values.

They are (height, width), or (height, width, channels) with grey, grey-alpha, RGB or RGBA. 16-bit
unsigned integers span 0 to 65535, and any other integers 0 to 255.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.arrays import Floats
from taichi_render.imaging.color import srgb_to_linear


def has_alpha(pixels: NDArray[Any]) -> bool:
    return pixels.ndim == 3 and pixels.shape[2] in (2, 4)


@functools.cache
def _decoded_levels(white: int) -> Floats:
    return srgb_to_linear(np.arange(white + 1) / white).astype(np.float32)


def linear_values(stored: NDArray[Any], srgb: bool) -> Floats:
    """A new array of the same shape."""
    white = 1 if stored.dtype.kind == "f" else 65535 if stored.dtype == np.uint16 else 255
    if srgb and stored.dtype in (np.uint8, np.uint16):
        return _decoded_levels(white).take(stored)
    values: Floats = np.divide(stored, white, dtype=np.float32)
    return srgb_to_linear(values) if srgb else values


def linear_rgb(pixels: NDArray[Any], srgb: bool) -> Floats:
    """Three channels, without alpha."""
    planes = np.atleast_3d(pixels)
    colors = linear_values(planes[..., : 3 if planes.shape[2] >= 3 else 1], srgb)
    return np.broadcast_to(colors, (*colors.shape[:2], 3))


def linear_channels(pixels: NDArray[Any], srgb: bool) -> Floats:
    """As many channels as the pixels have. Alpha is never encoded."""
    values = linear_values(np.atleast_3d(pixels), srgb)
    if srgb and has_alpha(pixels):
        values[..., -1] = linear_values(pixels[..., -1], srgb=False)
    return values
