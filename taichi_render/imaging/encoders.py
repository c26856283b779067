"""Turning arrays into the bytes of each output format. A failure to write raises `OSError`."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin

from taichi_render.imaging.arrays import Floats, brightest, in_strips

Metadata = Mapping[str, str]

# Higher levels take several times as long, for a file a few per cent smaller.
_DEFLATE_LEVEL = 2
_JPEG_COMMENT_BYTES = 65_000
_RGBE_LARGEST = 255 * 2.0**119


def write_png(file: Path | IO[bytes], codes: NDArray[Any], metadata: Metadata) -> None:
    """`codes` is grey or RGB, with or without straight alpha. 16 bits need a path."""
    if codes.dtype == np.uint16 and isinstance(file, Path):
        options = {"png:compressionLevel": 1, "png:filter": 16, "oiio:UnassociatedAlpha": 1}
        _write_with_oiio(file, "png", codes, {**metadata, **options})
        return
    text = PngImagePlugin.PngInfo()
    for key, value in metadata.items():
        text.add_text(key, value)
    _pillow_image(codes).save(file, "PNG", pnginfo=text, compress_level=_DEFLATE_LEVEL)


def write_jpeg(path: Path, codes: NDArray[Any], metadata: Metadata) -> None:
    # Chroma at full resolution: subsampling smears the sharp coloured edges of a render.
    comment = _as_lines(metadata).encode()[:_JPEG_COMMENT_BYTES]
    _pillow_image(codes).save(path, "JPEG", quality=95, subsampling=0, comment=comment)


def write_tiff(path: Path, codes: NDArray[Any], metadata: Metadata) -> None:
    options = {"compression": "zip:1", "oiio:UnassociatedAlpha": 1}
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


def _pillow_image(codes: NDArray[Any]) -> Image.Image:
    return Image.fromarray(codes[..., 0] if codes.shape[2] == 1 else codes)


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
    if not (file.close() and written):
        raise OSError(file.geterror().strip().partition("\n")[0])
