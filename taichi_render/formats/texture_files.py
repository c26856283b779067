"""The pictures that an OBJ or PLY model names."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.formats.assets import find_asset
from taichi_render.imaging.reading import read_pixels


class TextureFiles:
    """Decodes each picture once, and warns once of each that cannot be had."""

    def __init__(self) -> None:
        self._pixels: dict[Path, NDArray[Any] | None] = {}
        self._missing: set[str] = set()

    def pixels(self, place: str, reference: str, *folders: Path) -> NDArray[Any] | None:
        """The picture named at `place`, from the first of the folders that has it."""
        path = next(filter(None, (find_asset(reference, folder) for folder in folders)), None)
        if path is None:
            if reference not in self._missing:
                self._missing.add(reference)
                warn(f"{place}: the texture '{reference}' was not found, and is left out")
            return None
        if path not in self._pixels:
            try:
                self._pixels[path] = _without_idle_alpha(read_pixels(path, str(path)))
            except SceneError as error:
                self._pixels[path] = None
                warn(f"{place}: a texture is left out: {error}")
        return self._pixels[path]


def white_level(pixels: NDArray[Any]) -> float:
    return 1.0 if pixels.dtype.kind == "f" else float(np.iinfo(pixels.dtype).max)


def _without_idle_alpha(pixels: NDArray[Any]) -> NDArray[Any]:
    """An opacity map is read from its alpha, which must not hide a mask painted in grey."""
    if pixels.shape[2] in (2, 4) and pixels[..., -1].min() >= white_level(pixels):
        return np.ascontiguousarray(pixels[..., :-1])
    return pixels
