"""Colours that are weighted by their opacity, so that filters leave the clear texels out."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import linear_to_srgb, srgb_to_linear
from taichi_render.pack.textures.images import as_rgba, linear_rgba
from taichi_render.scene import ImageTexture, Texture
from taichi_render.scene.changes import same

_PLACING_KEYS = ("mapping", "uv_set", "scale", "rotation", "offset", "matrix", "wrap")


class Mask(NamedTuple):
    """An opacity: the dot product of a texture's linear RGBA with these weights."""

    pixels: NDArray[Any]
    srgb: bool
    channel_weights: tuple[float, ...]


def can_weigh(color: Texture, opacity: Texture) -> bool:
    """Whether the colour is averaged over areas, and the two lie on each other."""
    if not (isinstance(color, ImageTexture) and isinstance(opacity, ImageTexture)):
        return False
    is_aligned = all(same(getattr(color, key), getattr(opacity, key)) for key in _PLACING_KEYS)
    return is_aligned and color.filter not in ("nearest", "bilinear")


def _resized(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """The most of all that each new texel touches, so that nothing visible loses its colour."""
    for axis, size in enumerate(shape):
        if (old := values.shape[axis]) != size:
            values = np.maximum.reduceat(values, np.arange(size) * old // size, axis)
            values = np.maximum.reduce([np.roll(values, step, axis) for step in (-1, 0, 1)])
    return values


@functools.cache
def _byte_products(srgb: bool) -> NDArray[np.uint8]:
    levels = np.arange(256) / 255
    products = np.outer(srgb_to_linear(levels) if srgb else levels, levels)
    return np.asarray(np.rint(255 * (linear_to_srgb(products) if srgb else products)), np.uint8)


def premultiplied(pixels: NDArray[Any], srgb: bool, mask: Mask) -> NDArray[Any]:
    """RGBA, with the mask as its alpha. Bytes keep their encoding; all else becomes linear."""
    if mask.pixels.dtype == np.uint8 and mask.channel_weights[3] == 1:
        alpha = as_rgba(mask.pixels, 255)[..., 3] / np.float32(255)
    else:
        alpha = linear_rgba(mask.pixels, mask.srgb) @ np.array(mask.channel_weights, np.float32)
    alpha = _resized(alpha.clip(0, 1), pixels.shape[:2])
    if pixels.dtype != np.uint8:
        return np.dstack([linear_rgba(pixels, srgb)[..., :3] * alpha[..., None], alpha])
    rgba = as_rgba(pixels, 255)
    rgba[..., 3] = np.rint(255 * alpha)
    rgba[..., :3] = _byte_products(srgb)[rgba[..., :3], rgba[..., 3:]]
    return rgba
