"""Pixels as the device stores them. Bytes stay bytes; everything else becomes floats."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.texels import has_alpha, linear_channels
from taichi_render.kernels.lang.compiler import QUARTET
from taichi_render.kernels.layouts import Encoding, Image
from taichi_render.pack.pool import Pool
from taichi_render.pack.textures.mip_map import smaller_levels
from taichi_render.pack.textures.summed_area import summed_area_table


def as_rgba(pixels: NDArray[Any], opaque: float) -> NDArray[Any]:
    planes = np.atleast_3d(pixels)
    rgba = np.empty((*planes.shape[:2], 4), pixels.dtype)
    for channel in range(3):  # one at a time is faster than along so short an axis
        rgba[..., channel] = planes[..., channel if planes.shape[2] >= 3 else 0]
    rgba[..., 3] = planes[..., -1] if has_alpha(pixels) else opaque
    return rgba


def linear_rgba(pixels: NDArray[Any], srgb: bool) -> NDArray[np.float32]:
    return as_rgba(linear_channels(pixels, srgb), 1)


class ImagePacker:
    """Takes pixels with row 0 on top. What is made from the same array is stored once."""

    def __init__(self) -> None:
        self.texels = Pool("textures", np.int32, QUARTET)
        self._images: list[dict[str, int]] = []
        self._held: dict[int, NDArray[Any]] = {}  # so that an array's id is not given to another
        self._first_words: dict[tuple[int, bool], int] = {}
        self._mip_maps: dict[tuple[int, bool], tuple[int, int]] = {}
        self._summed_areas: dict[tuple[int, bool], dict[str, Any]] = {}

    def _key(self, pixels: NDArray[Any], srgb: bool) -> tuple[int, bool]:
        self._held[id(pixels)] = pixels
        return id(pixels), srgb

    def _store(self, pixels: NDArray[Any], srgb: bool) -> int:
        is_bytes = pixels.dtype == np.uint8
        rgba = as_rgba(pixels[::-1], 255) if is_bytes else linear_rgba(pixels[::-1], srgb)
        return self.texels.add(rgba.view(np.int32))

    def _describe(self, pixels: NDArray[Any], srgb: bool, first_word: int) -> int:
        encoding = Encoding.SRGB_BYTES if srgb else Encoding.LINEAR_BYTES
        height, width = pixels.shape[:2]
        keys = {"first_word": first_word, "width": width, "height": height}
        keys["encoding"] = encoding if pixels.dtype == np.uint8 else Encoding.FLOATS
        self._images.append(keys)
        return len(self._images) - 1

    def add(self, pixels: NDArray[Any], srgb: bool) -> int:
        """The index of a new image."""
        key = self._key(pixels, srgb and pixels.dtype != np.uint8)
        if key not in self._first_words:
            self._first_words[key] = self._store(pixels, srgb)
        return self._describe(pixels, srgb, self._first_words[key])

    def add_mip_map(self, pixels: NDArray[Any], srgb: bool) -> tuple[int, int]:
        """The index of the full-size image, and the number of levels."""
        key = self._key(pixels, srgb)
        if key not in self._mip_maps:
            first = self.add(pixels, srgb)
            for level in smaller_levels(pixels, srgb):
                self._describe(level, srgb, self._store(level, srgb=False))
            self._mip_maps[key] = first, len(self._images) - first
        return self._mip_maps[key]

    def add_summed_area(self, pixels: NDArray[Any], srgb: bool) -> dict[str, Any]:
        """The fields of a `Texture` that describe the table."""
        key = self._key(pixels, srgb)
        if key not in self._summed_areas:
            table = summed_area_table(pixels[::-1], srgb)
            self._summed_areas[key] = {
                "summed_area": self.texels.add(table.words.view(np.int32)),
                "summed_channels": len(table.unit),
                "summed_least": as_rgba(table.least[None, None], opaque=1).ravel(),
                "summed_unit": as_rgba(table.unit[None, None], opaque=0).ravel(),
            }
        return self._summed_areas[key]

    def records(self) -> NDArray[np.void]:
        return Image.from_fields(self._images)
