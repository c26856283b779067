"""What pbrt reads in pictures and the other formats do not: PFM, and an EXR's colour space."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, errors_in
from taichi_render.formats.pbrt.colors import COLOR_SPACES, srgb_from
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.text import read_bytes
from taichi_render.formats.texture_files import read_texture
from taichi_render.imaging.arrays import check_size

_PFM_HEADER = re.compile(rb"P([Ff])\s+(\d{1,9})\s+(\d{1,9})\s+(-?\d{1,9}\.?\d*)[ \r]*\s")
_CHROMATICITIES = re.compile(rb"chromaticities\0chromaticities\0 \0\0\0(.{32})", re.DOTALL)
_EXR_HEADER_BYTES = 1 << 16


def read_image(owner: Entity, path: Path) -> NDArray[Any] | None:
    with errors_in(owner.place):
        if path.suffix.lower() == ".pfm":
            return _read_pfm(path)
        pixels = read_texture(path, owner.warn)
    if pixels is None or pixels.shape[2] < 3 or path.suffix.lower() != ".exr":
        return pixels
    with path.open("rb") as file:
        found = _CHROMATICITIES.search(file.read(_EXR_HEADER_BYTES))
    given = np.frombuffer(found[1], "<f4").reshape(4, 2) if found else COLOR_SPACES["srgb"]
    space = next((k for k, v in COLOR_SPACES.items() if np.allclose(given, v, atol=2e-3)), None)
    if space is None:
        owner.warn(f"the colour space of '{path.name}' is not known, and is taken as sRGB")
    elif space != "srgb" and not owner.is_v3:  # the skies that pbrt's imgtool makes are in ACES
        matrix = srgb_from(space, is_light=True).T.astype(np.float32)
        pixels = np.dstack([np.maximum(pixels[..., :3] @ matrix, 0), pixels[..., 3:]])
    return pixels


def _read_pfm(path: Path) -> NDArray[np.float32]:
    """The sign of its scale gives the byte order, and its rows run from the bottom up."""
    data = read_bytes(path)
    if not (header := _PFM_HEADER.match(data)):
        raise SceneError(f"{path}: this is not a PFM picture")
    shape, scale = (int(header[3]), int(header[2]), 3 if header[1] == b"F" else 1), float(header[4])
    check_size(shape[1], shape[0], str(path))
    count = shape[0] * shape[1] * shape[2]
    if len(data) - header.end() < 4 * count:
        raise SceneError(f"{path}: the picture is cut short")
    values = np.frombuffer(data, "<f4" if scale < 0 else ">f4", count, header.end())
    pixels = values.reshape(shape)[::-1].astype(np.float32) * abs(scale)
    if not np.isfinite(pixels).all():
        raise SceneError(f"{path}: the picture holds NaN or infinity")
    return pixels
