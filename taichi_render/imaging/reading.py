"""Reading picture files, whose format is told from their contents and not from their names."""

import stat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.imaging import ktx_reader, png
from taichi_render.imaging.oiio_reader import read_with_oiio
from taichi_render.imaging.pillow_reader import read_with_pillow
from taichi_render.imaging.stored import StoredPicture
from taichi_render.inputs import note_input

_SIGNATURES = {
    "PNG": (png.SIGNATURE,),
    "JPEG": (b"\xff\xd8\xff",),
    "BMP": (b"BM",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "HDR": (b"#?",),
    "KTX2": (ktx_reader.SIGNATURE,),
    "EXR": (b"\x76\x2f\x31\x01",),
}
_HEADER_BYTES = 32


def read_pixels(source: Path | bytes, name: str) -> NDArray[Any]:
    """The values that a texture or an environment map stores, with straight alpha.

    Returns (height, width, channels) of uint8, uint16 or float32, with row 0 on top. The channels
    are grey, grey and alpha, RGB or RGBA. Gamma, colour profiles and EXIF rotation are ignored,
    as glTF requires. `name` is what messages call the file.
    """
    stored = decode(source, name)
    stored.straighten()
    return stored.pixels


def decode(source: Path | bytes, name: str, *, layers: bool = False) -> StoredPicture:
    """A file's contents, with finite pixels. `layers` adds an EXR's layers and metadata."""
    try:
        kind = _identify(_header(source, name), name)
        if kind == "PNG":
            stored = _read_png(_contents(source), name)
        elif kind == "KTX2":
            stored = ktx_reader.read_ktx(_contents(source), name)
        elif kind in ("EXR", "HDR", "TIFF"):
            stored = read_with_oiio(source, kind, name, layers)
        else:
            stored = read_with_pillow(_contents(source), kind, name)
    except OSError as error:
        raise SceneError(f"cannot read {name}: {error.strerror or error}") from None
    if stored.pixels.dtype.kind == "f":
        _replace_non_finite(stored.pixels, name)
    return stored


def _header(source: Path | bytes, name: str) -> bytes:
    if not isinstance(source, Path):
        return bytes(source[:_HEADER_BYTES])
    if "\0" in str(source):
        raise SceneError(f"cannot read {name!r}: a file's name cannot hold a null character")
    if not stat.S_ISREG(source.stat().st_mode):  # a pipe or a device might never end
        raise SceneError(f"cannot read {name}: it is not a file")
    note_input(source)
    with source.open("rb") as file:
        return file.read(_HEADER_BYTES)


def _contents(source: Path | bytes) -> bytes:
    return source.read_bytes() if isinstance(source, Path) else source


def _identify(header: bytes, name: str) -> str:
    for kind, signatures in _SIGNATURES.items():
        if header.startswith(signatures):
            return kind
    if header[:4] == b"RIFF" and header[8:12] == b"WEBP":
        return "WebP"
    if _is_tga(header):
        return "TGA"
    if not header:
        raise SceneError(f"{name}: the file is empty")
    if header.startswith(b"version https://git-lfs"):
        raise SceneError(f"{name}: this is a Git LFS pointer; `git lfs pull` fetches the picture")
    raise SceneError(f"{name}: not a PNG, JPEG, TGA, BMP, TIFF, WebP, HDR or EXR picture")


def _is_tga(header: bytes) -> bool:
    """TGA has no signature, but few values are valid in these fields."""
    if len(header) < 18:
        return False
    has_palette, image_type, bits = header[1], header[2], header[16]
    return has_palette <= 1 and image_type in (1, 2, 3, 9, 10, 11) and bits in (1, 8, 16, 24, 32)


def _read_png(data: bytes, name: str) -> StoredPicture:
    contents = png.check_png(data, name)
    if contents.bits != 16:
        return read_with_pillow(data, "PNG", name, contents)
    contents.check_rows()
    return read_with_oiio(data, "PNG", name, layers=False)


def _replace_non_finite(pixels: NDArray[np.float32], name: str) -> None:
    """A sun that overflowed a half float stays the brightest thing; NaN and −∞ become 0."""
    finite = np.isfinite(pixels)
    if not finite.all():
        largest = pixels.max(where=finite, initial=1)
        np.nan_to_num(pixels, copy=False, nan=0, posinf=largest, neginf=0)
        count = finite.size - np.count_nonzero(finite)
        warn(
            f"{name}: replaced {count:,} infinite or NaN values, +∞ by {largest:g} and others by 0"
        )
