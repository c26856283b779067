"""Decoding 8-bit PNG, JPEG, TGA, BMP and WebP with Pillow."""

import importlib
import io
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image

from taichi_render.errors import SceneError
from taichi_render.imaging.arrays import check_size
from taichi_render.imaging.png import PngContents
from taichi_render.imaging.stored import StoredPicture, corrupt

_PLUGINS = {"PNG": "Png", "JPEG": "Jpeg", "TGA": "Tga", "BMP": "Bmp", "WebP": "WebP"}
_TGA_DESCRIPTOR_OFFSET = 17


def read_with_pillow(
    data: bytes, kind: str, name: str, png: PngContents | None = None
) -> StoredPicture:
    # `Image.open` would apply Pillow's own limit on size, which is lower than ours and global.
    plugin = importlib.import_module(f"PIL.{_PLUGINS[kind]}ImagePlugin")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"PIL\.")  # about damaged EXIF data
            image = getattr(plugin, f"{_PLUGINS[kind]}ImageFile")(io.BytesIO(data))
            check_size(image.width, image.height, name)
            image.load()
            if png is not None:
                _finish_png(image, png)
            pixels = _pixels(image)
            return StoredPicture(
                _without_padding(pixels, data) if kind == "TGA" else pixels,
                orientation=_orientation(image),
                profile=image.info.get("icc_profile"),
                inks=np.asarray(image) if image.mode == "CMYK" else None,
            )
    except (SceneError, MemoryError):
        raise
    except Exception as error:  # on bad data Pillow's decoders raise nearly every type
        raise corrupt(name, kind, error) from None


def _without_padding(pixels: NDArray[np.uint8], tga: bytes) -> NDArray[np.uint8]:
    """A TGA that declares no alpha bits often has alpha all the same; all zero, it is padding."""
    declares_alpha = tga[_TGA_DESCRIPTOR_OFFSET] & 0x0F
    if pixels.shape[2] == 4 and not declares_alpha and not pixels[..., 3].any():
        return pixels[..., :3].copy()
    return pixels


def _finish_png(image: Image.Image, png: PngContents) -> None:
    last_row = image.crop((0, image.height - 1, image.width, image.height))
    if not any(last_row.tobytes()):  # black, or never decoded
        png.check_rows()
    # Pillow widens 2- and 4-bit greys to 8 bits, but not the grey that tRNS makes transparent.
    if image.mode == "L" and "transparency" in image.info:
        white = (1 << png.bits) - 1
        image.info["transparency"] = (image.info["transparency"] & white) * (255 // white)


def _pixels(image: Image.Image) -> NDArray[np.uint8]:
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.has_transparency_data:
        mode += "A"
    converted = image if image.mode == mode else image.convert(mode)
    return np.array(converted).reshape(image.height, image.width, len(mode))


def _orientation(image: Image.Image) -> int:
    try:
        code: Any = image.getexif().get(ExifTags.Base.Orientation)
    except Exception:  # viewers, too, show a picture whose EXIF data is damaged
        return 1
    return code if isinstance(code, int) else 1
