"""Grids of density, from NumPy's .npy and Mitsuba's .vol."""

import io
import math
import struct
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.text import read_bytes
from taichi_render.limits import MAX_GRID_VALUES

_VOL_HEADER = struct.Struct("<3sB5i6f")
_VOL_TYPES = {1: "<f4", 2: "<f2", 3: "u1"}


class Grid(NamedTuple):
    values: NDArray[Any]
    """Indexed [x, y, z], and perhaps by a channel."""
    box: NDArray[np.float64]
    """That a .vol file states: (low and high, 3)."""


def read_grid(path: Path) -> Grid:
    data = read_bytes(path)
    if data.startswith(b"VOL"):
        return _read_vol(data, path)
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return Grid(_read_npy(data, path), np.array([[0.0] * 3, [1.0] * 3]))
    raise SceneError(f"{path}: this is neither a .npy nor a .vol file")


def _values(data: bytes, start: int, shape: tuple[int, ...], kind: Any, path: Path) -> NDArray[Any]:
    """Flat, and with no copy."""
    count, size = math.prod(shape), "×".join(map(str, shape))
    if min(shape, default=0) <= 0 or not (len(shape) == 3 or shape[3:] in ((1,), (3,))):
        raise SceneError(f"{path}: expected a 3D grid of 1 or 3 channels, not one of {size}")
    if count > MAX_GRID_VALUES:
        raise SceneError(f"{path}: a grid may have at most {MAX_GRID_VALUES:,} values, not {size}")
    if (needed := start + count * np.dtype(kind).itemsize) > len(data):
        raise SceneError(f"{path}: the file is cut short: {len(data):,} of {needed:,} bytes")
    return np.frombuffer(data, kind, count, start)


def _read_vol(data: bytes, path: Path) -> Grid:
    if len(data) < _VOL_HEADER.size:
        raise SceneError(f"{path}: the file is cut short inside its header")
    _, version, encoding, x, y, z, channels, *box = _VOL_HEADER.unpack_from(data)
    if version != 3 or encoding not in _VOL_TYPES:
        raise SceneError(f"{path}: version {version} with encoding {encoding} is not supported")
    values = _values(data, _VOL_HEADER.size, (x, y, z, channels), _VOL_TYPES[encoding], path)
    values = values / np.float32(255) if values.dtype.kind == "u" else values
    return Grid(values.reshape(z, y, x, channels).transpose(2, 1, 0, 3), np.reshape(box, (2, 3)))


def _read_npy(data: bytes, path: Path) -> NDArray[Any]:
    """Not by `np.load`, which would take memory for whatever size the header claims."""
    file, npy = io.BytesIO(data), np.lib.format
    try:
        is_first = npy.read_magic(file) == (1, 0)
        header = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
    except (ValueError, SyntaxError, TypeError, TokenError) as error:
        raise SceneError(f"{path}: its header is damaged ({error!s:.80})") from None
    shape, is_fortran, kind = header
    if kind.kind not in "fiub":
        raise SceneError(f"{path}: expected an array of numbers, not of {kind}")
    values = _values(data, file.tell(), shape, "u1" if kind.kind == "b" else kind, path)
    return values.reshape(shape, order="F" if is_fortran else "C")
