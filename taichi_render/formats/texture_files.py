"""The pictures that a model names.

In every format, one that is missing or of a kind that we do not read is left out with a warning,
and a damaged one is an error.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, errors_in, warn
from taichi_render.formats.assets import find_asset
from taichi_render.imaging.reading import read_pixels

_READABLE = (
    ".png",
    ".jpg",
    ".jpeg",
    ".tga",
    ".bmp",
    ".tif",
    ".tiff",
    ".webp",
    ".hdr",
    ".exr",
    ".ktx2",
)


def read_texture(path: Path, report: Callable[[str], None]) -> NDArray[Any] | None:
    """None, with the reason given to `report`, for a kind of picture that we do not read."""
    try:
        return read_pixels(path, str(path))
    except SceneError as error:
        if path.suffix.lower() in _READABLE:
            raise
        report(f"a texture is left out: {error}")
        return None


class TextureFiles:
    """For OBJ and PLY. Decodes each picture once, and warns once of each that is left out."""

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
            with errors_in(place):
                pixels = read_texture(path, lambda cause: warn(f"{place}: {cause}"))
            self._pixels[path] = None if pixels is None else _without_idle_alpha(pixels)
        return self._pixels[path]


def white_level(pixels: NDArray[Any]) -> float:
    return 1.0 if pixels.dtype.kind == "f" else float(np.iinfo(pixels.dtype).max)


def _without_idle_alpha(pixels: NDArray[Any]) -> NDArray[Any]:
    """An opacity map is read from its alpha, which must not hide a mask painted in grey."""
    if pixels.shape[2] in (2, 4) and pixels[..., -1].min() >= white_level(pixels):
        return np.ascontiguousarray(pixels[..., :-1])
    return pixels
