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
from taichi_render.imaging.stored import StoredPicture, corrupt

_PLUGINS = {"PNG": "Png", "JPEG": "Jpeg", "TGA": "Tga", "BMP": "Bmp", "WebP": "WebP"}
_PNG_BIT_DEPTH_OFFSET = 24


def read_with_pillow(data: bytes, kind: str, name: str) -> StoredPicture:
    # `Image.open` would apply Pillow's own limit on size, which is lower than ours and global.
    plugin = importlib.import_module(f"PIL.{_PLUGINS[kind]}ImagePlugin")
    open_image = getattr(plugin, f"{_PLUGINS[kind]}ImageFile")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"PIL\.")  # about damaged EXIF data
            image: Image.Image = open_image(io.BytesIO(data))
            check_size(image.width, image.height, name)
            if kind == "PNG":
                open_image(io.BytesIO(data)).verify()  # loading does not test the checksums
                _scale_transparent_grey(image, data[_PNG_BIT_DEPTH_OFFSET])
            return StoredPicture(
                _pixels(image),
                orientation=_orientation(image),
                profile=image.info.get("icc_profile"),
                inks=np.asarray(image) if image.mode == "CMYK" else None,
            )
    except (SceneError, MemoryError):
        raise
    except Exception as error:  # on bad data Pillow's decoders raise nearly every type
        raise corrupt(name, kind, error) from None


def _scale_transparent_grey(image: Image.Image, bits: int) -> None:
    """Pillow widens 2- and 4-bit greys to 8 bits, but not the grey that tRNS makes transparent."""
    if image.mode == "L" and "transparency" in image.info:
        white = (1 << bits) - 1
        image.info["transparency"] = (image.info["transparency"] & white) * (255 // white)


def _pixels(image: Image.Image) -> NDArray[np.uint8]:
    image.load()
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
