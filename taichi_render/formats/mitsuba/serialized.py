"""Mitsuba's own mesh format: compressed meshes one after another, then a table of offsets."""

import struct
import zlib
from typing import Any

import numpy as np

from taichi_render.errors import SceneError
from taichi_render.limits import MAX_TRIANGLES
from taichi_render.scene import Mesh

_HEADERS = {b"\x1c\x04\x03\x00": 3, b"\x1c\x04\x04\x00": 4}
_DOUBLE_PRECISION = 0x2000
# The optional arrays in file order, each with its flag and its width.
_ATTRIBUTES = (("normals", 0x1, 3), ("uvs", 0x2, 2), ("colors", 0x8, 3))
_LONGEST_HEADER = 65_536
_DEFLATE_BEST_RATIO = 1032


def read_serialized(data: bytes, index: int, name: str) -> Mesh:
    """Mesh number `index` of a file."""
    version = _HEADERS.get(data[:4])
    if version is None:
        raise SceneError(f"{name}: this is not a serialized mesh of version 3 or 4")
    try:
        return _decode(memoryview(data)[_start(data, version, index, name) + 4 :], version)
    except (zlib.error, struct.error, EOFError):
        raise SceneError(f"{name}: mesh {index} is cut short or corrupt") from None


def _start(data: bytes, version: int, index: int, name: str) -> int:
    if index == 0:  # as in Mitsuba, the first mesh needs no table
        return 0
    count = int.from_bytes(data[-4:], "little")
    width = 8 if version == 4 else 4
    table = len(data) - 4 - count * width
    if table < 4:
        raise EOFError
    if not 0 < index < count:
        raise SceneError(f"{name}: shape_index is {index}, but the file holds {count} meshes")
    return int(np.frombuffer(data, f"<u{width}", 1, table + index * width)[0])


class _Inflater:
    """Unpacks no more than is asked for, and feeds zlib in pieces, since it copies the rest."""

    def __init__(self, packed: memoryview) -> None:
        self._packed = packed
        self._stream = zlib.decompressobj()
        self.unpacked = bytearray()

    def fill(self, size: int) -> None:
        while len(self.unpacked) < size and not self._stream.eof:
            piece: bytes | memoryview = self._stream.unconsumed_tail
            if not piece:
                piece, self._packed = self._packed[:65_536], self._packed[65_536:]
            more = self._stream.decompress(piece, size - len(self.unpacked))
            if not piece and not more:
                raise EOFError
            self.unpacked += more


def _decode(packed: memoryview, version: int) -> Mesh:
    stream = _Inflater(packed)
    stream.fill(_LONGEST_HEADER)
    data = stream.unpacked
    (flags,) = struct.unpack_from("<I", data)
    offset = data.find(b"\0", 4) + 1 if version == 4 else 4
    vertex_count, triangle_count = struct.unpack_from("<QQ", data, offset)
    offset += 16
    real = np.dtype("<f8" if flags & _DOUBLE_PRECISION else "<f4")
    widths = {"vertices": 3} | {key: width for key, flag, width in _ATTRIBUTES if flags & flag}
    size = offset + vertex_count * sum(widths.values()) * real.itemsize + triangle_count * 12
    too_many = max(triangle_count, vertex_count // 3) > MAX_TRIANGLES
    if too_many or size > len(packed) * _DEFLATE_BEST_RATIO:
        raise EOFError
    stream.fill(size + 1)  # one more, to reach the checksum
    if len(data) < size:
        raise EOFError
    arrays: dict[str, Any] = {}
    for key, width in widths.items():
        arrays[key] = np.frombuffer(data, real, vertex_count * width, offset).reshape(-1, width)
        offset += arrays[key].nbytes
    faces = np.frombuffer(data, "<u4", triangle_count * 3, offset).reshape(-1, 3)
    if faces.size and faces.max() >= vertex_count:
        raise EOFError
    # The name's length leaves the arrays unaligned, which would slow all later work on them.
    return Mesh(faces=faces.astype(np.int32), **{key: rows.copy() for key, rows in arrays.items()})
