"""Turning arrays into the bytes of each output format. A failure to write raises `OSError`."""

import io
import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.arrays import Floats, brightest, in_strips
from taichi_render.imaging.png import png_bytes

Metadata = Mapping[str, str]

_JPEG_COMMENT_BYTES = 65_000
_RGBE_LARGEST = 255 * 2.0**119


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
