"""Turning arrays into the bytes of each output format. A failure to write raises `OSError`."""

import io
import os
import struct
import textwrap
import zlib
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.arrays import Floats, brightest, in_strips

Metadata = Mapping[str, str]

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_COLOR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
_PNG_FILTER_UP = 2
_PNG_CHUNK_BYTES = 1 << 20
# Beyond this, thorough compression takes seconds and saves a tenth of the file.
_PNG_THOROUGH_BYTES = 1 << 22
_ZLIB_HEADER = b"\x78\x01"
_JPEG_COMMENT_BYTES = 65_000
_RGBE_LARGEST = 255 * 2.0**119


def png_bytes(codes: NDArray[Any], metadata: Metadata) -> bytes:
    """A PNG of 8- or 16-bit grey or RGB, with or without straight alpha.

    Pillow cannot write 16-bit colour, and OpenImageIO does not notice when writing a PNG fails.
    """
    height, width, channels = codes.shape
    samples = np.ascontiguousarray(codes, codes.dtype.newbyteorder(">"))
    rows = samples.reshape(height, -1).view(np.uint8)
    filtered = np.empty((height, 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _PNG_FILTER_UP
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])

    layout = struct.pack(">IIBB3x", width, height, 8 * codes.itemsize, _PNG_COLOR_TYPES[channels])
    chunks = [_png_chunk(b"IHDR", layout)]
    for key, text in metadata.items():
        kind, separator = (b"tEXt", b"\0") if text.isascii() else (b"iTXt", b"\0" * 5)
        keyword = key.encode("latin-1", errors="replace")[:79]
        chunks.append(_png_chunk(kind, keyword + separator + text.encode()))
    chunks += [_png_chunk(b"IDAT", piece) for piece in _deflate(filtered.ravel())]
    return b"".join([PNG_SIGNATURE, *chunks, _png_chunk(b"IEND", b"")])


def _deflate(data: NDArray[np.uint8]) -> list[bytes]:
    """One zlib stream, in pieces that are compressed on all cores."""
    level = 6 if data.size < _PNG_THOROUGH_BYTES else 1

    def piece(start: int) -> bytes:
        stop = start + _PNG_CHUNK_BYTES
        packer = zlib.compressobj(level, wbits=-zlib.MAX_WBITS)  # no header and no checksum
        # A sync flush ends on a whole byte, so that the next piece can follow.
        ending = zlib.Z_SYNC_FLUSH if stop < data.size else zlib.Z_FINISH
        return packer.compress(data[start:stop].data) + packer.flush(ending)

    with ThreadPoolExecutor() as pool:
        pieces = list(pool.map(piece, range(0, data.size, _PNG_CHUNK_BYTES)))
    pieces[0] = _ZLIB_HEADER + pieces[0]
    pieces[-1] += struct.pack(">I", zlib.adler32(data.data))
    return pieces


def _png_chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def write_png(path: Path, codes: NDArray[Any], metadata: Metadata) -> None:
    path.write_bytes(png_bytes(codes, metadata))


def write_jpeg(path: Path, codes: NDArray[Any], metadata: Metadata) -> None:
    from PIL import Image

    image = Image.fromarray(codes[..., 0] if codes.shape[2] == 1 else codes)
    comment = _as_lines(metadata).encode()[:_JPEG_COMMENT_BYTES]
    file = io.BytesIO()  # given a real file, Pillow overlooks a short write
    # Chroma at full resolution: subsampling smears the sharp coloured edges of a render.
    image.save(file, "JPEG", quality=95, subsampling=0, comment=comment)
    path.write_bytes(file.getvalue())


def write_tiff(path: Path, codes: NDArray[Any], metadata: Metadata) -> None:
    options = {"compression": "lzw", "oiio:UnassociatedAlpha": 1}
    _write_with_oiio(path, "tiff", codes, {"ImageDescription": _as_lines(metadata), **options})


def write_exr(path: Path, values: Floats, channels: Sequence[str], metadata: Metadata) -> None:
    _write_with_oiio(path, "openexr", values, {**metadata, "compression": "zip:1"}, channels)


def write_hdr(path: Path, image: Floats, metadata: Metadata) -> None:
    """Radiance RGBE, without run lengths.

    OpenImageIO's writer keeps no metadata, and truncates, which darkens a picture by 0.3%.
    """
    lines = [part for line in _as_lines(metadata).splitlines() for part in textwrap.wrap(line, 100)]
    header = ["#?RADIANCE", *(f"# {line}" for line in lines), "FORMAT=32-bit_rle_rgbe", ""]
    header.append(f"-Y {image.shape[0]} +X {image.shape[1]}\n")
    with path.open("wb") as file:
        file.write("\n".join(header).encode())
        file.write(in_strips(_rgbe, image).data)


def _rgbe(image: Floats) -> NDArray[np.uint8]:
    color = np.minimum(np.fmax(image, 0), _RGBE_LARGEST)
    peak = brightest(color)
    # A mantissa that would round up to 256 belongs to the next exponent.
    exponent = np.frexp(peak * np.float32(256 / 255.49))[1]
    rgbe = np.dstack([np.rint(np.ldexp(color, 8 - exponent[..., None])), exponent + 128])
    rgbe[peak < 1e-32] = 0
    return rgbe.astype(np.uint8)


def _as_lines(metadata: Metadata) -> str:
    return "\n".join(f"{key}: {value}" for key, value in metadata.items())


def _write_with_oiio(
    path: Path,
    plugin: str,
    values: NDArray[Any],
    attributes: Mapping[str, Any],
    channels: Sequence[str] | None = None,
) -> None:
    import OpenImageIO as oiio

    height, width, count = values.shape
    spec = oiio.ImageSpec(width, height, count, "float" if channels else values.dtype.name)
    spec.channelnames = tuple(channels or ("Y", "YA", "RGB", "RGBA")[count - 1])
    spec.alpha_channel = spec.channelindex("A")
    for key, value in attributes.items():
        spec.attribute(key, value)
    file: Any = oiio.ImageOutput.create(plugin)
    written = file.open(str(path), spec) and file.write_image(np.ascontiguousarray(values))
    closed = file.close()
    cause = file.geterror().strip().partition("\n")[0]
    _check_room(path)
    if not (written and closed):
        raise OSError(cause)


def _check_room(path: Path) -> None:
    """OpenImageIO does not report a disk that fills as it closes a file. Writing more shows it."""
    if path.is_file():
        length = path.stat().st_size
        with path.open("ab") as file:
            file.write(bytes(1 << 16))
        os.truncate(path, length)
