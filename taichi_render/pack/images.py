"""Pixels as the device stores them. Bytes stay bytes; everything else becomes floats."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import srgb_to_linear
from taichi_render.kernels.layouts import Encoding, Image
from taichi_render.pack.pool import Pool


def has_alpha(pixels: NDArray[Any]) -> bool:
    return pixels.ndim == 3 and pixels.shape[2] in (2, 4)


def _as_rgba(pixels: NDArray[Any], opaque: float) -> NDArray[Any]:
    planes = np.atleast_3d(pixels)
    rgba = np.empty((*planes.shape[:2], 4), pixels.dtype)
    rgba[..., :3] = planes[..., :3] if planes.shape[2] >= 3 else planes[..., :1]
    rgba[..., 3] = planes[..., -1] if has_alpha(pixels) else opaque
    return rgba


def linear_rgba(pixels: NDArray[Any], srgb: bool) -> NDArray[np.float32]:
    """16-bit integers span 0 to 65535, and any others 0 to 255."""
    full = 1 if pixels.dtype.kind == "f" else 65535 if pixels.dtype == np.uint16 else 255
    rgba: NDArray[np.float32] = _as_rgba(pixels.astype(np.float32) / np.float32(full), 1)
    if srgb:
        rgba[..., :3] = srgb_to_linear(rgba[..., :3])
    return rgba


class ImagePacker:
    def __init__(self) -> None:
        self.texels = Pool("textures", np.int32)
        self._images: list[dict[str, int]] = []
        # Holds each array too, so that its id is not given to another.
        self._stored: dict[tuple[int, bool], tuple[int, NDArray[Any]]] = {}

    def add(self, pixels: NDArray[Any], srgb: bool) -> int:
        """The index of a new image of these pixels (row 0 on top). Texels are stored once."""
        is_bytes = pixels.dtype == np.uint8
        key = id(pixels), srgb and not is_bytes
        if key not in self._stored:
            rgba = _as_rgba(pixels[::-1], 255) if is_bytes else linear_rgba(pixels[::-1], srgb)
            self._stored[key] = self.texels.add(rgba.view(np.int32)), pixels
        encoding = Encoding.SRGB_BYTES if srgb else Encoding.LINEAR_BYTES
        height, width = pixels.shape[:2]
        keys = {"first_word": self._stored[key][0], "width": width, "height": height}
        self._images.append(keys | {"encoding": encoding if is_bytes else Encoding.FLOATS})
        return len(self._images) - 1

    def records(self) -> NDArray[np.void]:
        return Image.from_fields(self._images)
