"""Writing PNG files, and checking them before a library decodes them.

Pillow cannot write 16-bit colour, and OpenImageIO does not notice when writing a PNG fails.
In reading, Pillow skips the pixels' checksums and leaves missing rows black, while OpenImageIO
lets libpng print what it finds.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.arrays import check_size
from taichi_render.imaging.stored import corrupt

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBB3x")  # width, height, bits of a sample, colour type
_COLOR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
_CHANNELS = {color_type: count for count, color_type in _COLOR_TYPES.items()}
_FILTER_UP = 2
_CHUNK_BYTES = 1 << 20
# Beyond this, thorough compression takes seconds and saves a tenth of the file.
_THOROUGH_BYTES = 1 << 22
_ZLIB_HEADER = b"\x78\x01"
_DEFLATE_BEST_RATIO = 1032


@dataclass(frozen=True)
class PngContents:
    name: str
    bits: int
    """Of one sample."""
    size: int
    """The fewest bytes that the rows inflate to; interlacing adds a few."""
    compressed: list[memoryview]

    def check_rows(self) -> None:
        """Refuse pixels that end early. This takes nearly as long as decoding them."""
        unpacker, size = zlib.decompressobj(), 0
        try:
            for chunk in self.compressed:
                for start in range(0, len(chunk), 1 << 14):  # bounds the memory
                    size += len(unpacker.decompress(chunk[start : start + (1 << 14)]))
                    if size >= self.size:
                        return
        except zlib.error as error:
            raise corrupt(self.name, "PNG", error) from None
        raise corrupt(self.name, "PNG", "rows are missing")


def check_png(data: bytes, name: str) -> PngContents:
    """Refuse a wrong checksum, and a size that is too large for us or for the file to hold."""
    chunks = list(_chunks(data, name))
    if not chunks or chunks[0][0] != b"IHDR" or len(chunks[0][1]) != _HEADER.size:
        raise corrupt(name, "PNG", "no header")
    width, height, bits, color_type = _HEADER.unpack(chunks[0][1])
    check_size(width, height, name)
    size = height * (1 + (width * bits * _CHANNELS.get(color_type, 1) + 7) // 8)
    if size > len(data) * _DEFLATE_BEST_RATIO:
        raise corrupt(name, "PNG", f"{len(data)} bytes cannot hold {width} × {height} pixels")
    return PngContents(name, bits, size, [body for kind, body in chunks if kind == b"IDAT"])


def _chunks(data: bytes, name: str) -> Iterator[tuple[bytes, memoryview]]:
    """Each is a length, four letters, a body, and a checksum of the letters and the body."""
    view, start = memoryview(data), len(SIGNATURE)
    while (kind := data[start + 4 : start + 8]) != b"IEND":
        end = start + 8 + int.from_bytes(view[start : start + 4])
        if end + 4 > len(data):
            raise corrupt(name, "PNG", "it ends early")
        if zlib.crc32(view[start + 4 : end]) != int.from_bytes(view[end : end + 4]):
            raise corrupt(name, "PNG", f"wrong checksum at byte {end}")
        yield kind, view[start + 8 : end]
        start = end + 4


def png_bytes(codes: NDArray[Any], metadata: Mapping[str, str]) -> bytes:
    """A PNG of 8- or 16-bit grey or RGB, with or without straight alpha."""
    height, width, channels = codes.shape
    samples = np.ascontiguousarray(codes, codes.dtype.newbyteorder(">"))
    rows = samples.reshape(height, -1).view(np.uint8)
    filtered = np.empty((height, 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _FILTER_UP
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])

    layout = _HEADER.pack(width, height, 8 * codes.itemsize, _COLOR_TYPES[channels])
    chunks = [_chunk(b"IHDR", layout)]
    for key, text in metadata.items():
        kind, separator = (b"tEXt", b"\0") if text.isascii() else (b"iTXt", b"\0" * 5)
        keyword = key.encode("latin-1", errors="replace")[:79]
        chunks.append(_chunk(kind, keyword + separator + text.encode()))
    chunks += [_chunk(b"IDAT", piece) for piece in _deflate(filtered.ravel())]
    return b"".join([SIGNATURE, *chunks, _chunk(b"IEND", b"")])


def _deflate(data: NDArray[np.uint8]) -> list[bytes]:
    """One zlib stream, in pieces that are compressed on all cores."""
    level = 6 if data.size < _THOROUGH_BYTES else 1

    def piece(start: int) -> bytes:
        stop = start + _CHUNK_BYTES
        packer = zlib.compressobj(level, wbits=-zlib.MAX_WBITS)  # no header and no checksum
        # A sync flush ends on a whole byte, so that the next piece can follow.
        ending = zlib.Z_SYNC_FLUSH if stop < data.size else zlib.Z_FINISH
        return packer.compress(data[start:stop].data) + packer.flush(ending)

    with ThreadPoolExecutor() as pool:
        pieces = list(pool.map(piece, range(0, data.size, _CHUNK_BYTES)))
    pieces[0] = _ZLIB_HEADER + pieces[0]
    pieces[-1] += struct.pack(">I", zlib.adler32(data.data))
    return pieces


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
