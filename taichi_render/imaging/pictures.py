"""Photographs and renders as they come, made upright and brought to one form."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import warn
from taichi_render.imaging.arrays import Floats, in_strips, to_unit, unpremultiply
from taichi_render.imaging.color import srgb_to_linear
from taichi_render.imaging.reading import decode
from taichi_render.imaging.stored import StoredPicture
from taichi_render.imaging.tonemap import check_tonemap
from taichi_render.imaging.tonemap import tonemap as apply_tonemap

# For each EXIF orientation: whether to swap rows with columns, and then the step along each.
_UPRIGHT = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


@dataclass(frozen=True)
class Picture:
    color: NDArray[Any]
    """Grey or RGB along the last axis, as stored: sRGB if uint8 or uint16, linear if float32."""
    alpha: Floats | None
    premultiplied: bool
    layers: dict[str, Floats]
    """Those of `LAYER_CHANNELS` that an EXR has, each (height, width, channels)."""
    metadata: dict[str, str]
    """An EXR's text."""

    @property
    def is_linear(self) -> bool:
        return self.color.dtype.kind == "f"

    def linear(self) -> Floats:
        """Linear RGB; or premultiplied RGBA, if the picture has alpha."""
        if self.alpha is None:
            return in_strips(_linear_rgb, self.color)
        return in_strips(self._linear_rgba, self.color, self.alpha)

    def display_settings(self, tonemap: str | None, exposure: float | None) -> tuple[str, float]:
        """The tone map and exposure given, or else those that an EXR was saved with."""
        tonemap = tonemap or self.metadata.get("tonemap", "srgb")
        stops = self.metadata.get("exposure", 0) if exposure is None else exposure
        return tonemap, float(stops)

    def display_values(self, method: str, exposure: float) -> NDArray[Any]:
        """Grey or RGB for a display, not multiplied by alpha."""
        color = self.color
        if self.premultiplied and self.alpha is not None:
            color = unpremultiply(color, self.alpha)
        if not self.is_linear and (method, exposure) == ("srgb", 0):
            return color
        return apply_tonemap(in_strips(_linear_rgb, color), method, exposure)

    def depth(self, *, or_grey: bool = False) -> Floats | None:
        """Its depth layer, (height, width). A file that is given for its depth may be just grey."""
        depth = self.layers.get("depth")
        if depth is None and or_grey and self.is_linear and self.color.shape[2] == 1:
            depth = self.color
        return None if depth is None else depth[..., 0]

    def backdrop(self, color: tuple[float, ...]) -> "Picture":
        """A picture of one linear colour, with this one's size and display settings."""
        pixels = np.full((*self.color.shape[:2], 3), color, np.float32)
        return Picture(pixels, None, False, {}, self.metadata)

    def _linear_rgba(self, color: NDArray[Any], alpha: Floats) -> Floats:
        rgb = _linear_rgb(color)
        return np.dstack([rgb if self.premultiplied else rgb * alpha[..., None], alpha])


def read_picture(source: Path | bytes, name: str) -> Picture:
    """Read a picture as a viewer would show it: turned upright, its colour profile applied."""
    stored = decode(source, name, layers=True)
    if stored.pixels.dtype.kind != "f":  # there alpha multiplies the encoded values, not the light
        stored.straighten()
    has_alpha = stored.pixels.shape[2] in (2, 4)
    color = _in_srgb(stored.pixels[..., :-1] if has_alpha else stored.pixels, stored, name)
    swap, row_step, column_step = _UPRIGHT.get(stored.orientation, (False, 1, 1))

    def upright(values: NDArray[Any]) -> NDArray[Any]:
        return (values.swapaxes(0, 1) if swap else values)[::row_step, ::column_step]

    return Picture(
        upright(color),
        np.clip(to_unit(upright(stored.pixels[..., -1])), 0, 1) if has_alpha else None,
        stored.premultiplied,
        {layer: upright(values) for layer, values in stored.layers.items()},
        _without_foreign_settings(stored.metadata, name),
    )


def _linear_rgb(color: NDArray[Any]) -> Floats:
    linear = color if color.dtype.kind == "f" else srgb_to_linear(to_unit(color))
    return linear.repeat(3, axis=2) if linear.shape[2] == 1 else linear


def _in_srgb(color: NDArray[Any], stored: StoredPicture, name: str) -> NDArray[Any]:
    """Apply the profile of, for instance, a phone's Display P3 or a printer's inks."""
    if not stored.profile:
        return color
    from PIL import Image, ImageCms

    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(stored.profile))
        description = ImageCms.getProfileDescription(profile).strip()
        if "srgb" in description.lower():
            return color
        if color.dtype != np.uint8:
            warn(f"{name}: the colour profile {description!r} is applied only to 8-bit pictures")
            return color
        values = color if stored.inks is None else stored.inks
        mode = {1: "L", 3: "RGB", 4: "CMYK"}[values.shape[2]]
        image = Image.frombytes(mode, (values.shape[1], values.shape[0]), values.tobytes())
        srgb = ImageCms.createProfile("sRGB")
        return np.asarray(ImageCms.profileToProfile(image, profile, srgb, outputMode="RGB"))
    except (OSError, ImageCms.PyCMSError):
        warn(f"{name}: its colour profile cannot be applied, so the picture is read as sRGB")
        return color


def _without_foreign_settings(metadata: dict[str, str], name: str) -> dict[str, str]:
    """Another program may have used the keys "tonemap" and "exposure" in a way of its own."""
    try:
        check_tonemap(metadata.get("tonemap", "srgb"), float(metadata.get("exposure", 0)))
    except ValueError as error:
        warn(f"{name}: ignored the tone map and exposure in its metadata: {error}")
        return {key: text for key, text in metadata.items() if key not in ("tonemap", "exposure")}
    return metadata
