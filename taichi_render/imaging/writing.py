"""Saving finished pictures. The extension names the format, and every file is written whole."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.imaging import encoders
from taichi_render.imaging.arrays import (
    Floats,
    as_image,
    as_numbers,
    in_strips,
    quantize,
    unpremultiply,
)
from taichi_render.imaging.atomic import atomic_write, check_writable
from taichi_render.imaging.color import srgb_to_linear
from taichi_render.imaging.layers import LAYER_CHANNELS, as_layers, layer_picture
from taichi_render.imaging.png import png_bytes
from taichi_render.imaging.stored import is_utf8
from taichi_render.imaging.tonemap import check_tonemap
from taichi_render.imaging.tonemap import tonemap as apply_tonemap

_FORMATS = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".exr": "EXR",
    ".hdr": "HDR",
}
_DISPLAY_WRITERS = {
    "PNG": encoders.write_png,
    "JPEG": encoders.write_jpeg,
    "TIFF": encoders.write_tiff,
}


def output_format(path: Path) -> str:
    """PNG, JPEG, TIFF, EXR or HDR."""
    if path.suffix.lower() not in _FORMATS:
        raise SceneError(
            f"cannot write {path}: the name must end in .png, .jpg, .tif, .exr or .hdr"
        )
    return _FORMATS[path.suffix.lower()]


def check_output(path: Path, bit_depth: int = 8) -> None:
    """Raise `SceneError` now, before any work, if the picture could not be saved there."""
    kind = output_format(path)
    if bit_depth not in (8, 16):
        raise SceneError(f"the bit depth must be 8 or 16, not {bit_depth!r}")
    if kind == "JPEG" and bit_depth == 16:
        raise SceneError(f"cannot write {path}: JPEG has only 8 bits; use .png or .tif for 16")
    check_writable(path)
    if kind in ("TIFF", "EXR") and not is_utf8(path.resolve().parent):
        raise SceneError(f"cannot write {path}: for {kind} the folder's name must be valid UTF-8")


def save_picture(
    path: Path,
    image: ArrayLike,
    *,
    alpha: ArrayLike | None = None,
    layers: Mapping[str, ArrayLike] | None = None,
    tonemap: str = "srgb",
    exposure: float = 0.0,
    bit_depth: int = 8,
    metadata: Mapping[str, str] | None = None,
) -> list[Path]:
    """Save linear, premultiplied RGB, and return the files written, `path` first.

    PNG, JPEG and TIFF are exposed and tone-mapped, with straight alpha. EXR and HDR keep the
    linear values. Every format records `tonemap` and `exposure` with the `metadata`. An EXR holds
    the `layers`; beside any other format each becomes a picture such as `out.albedo.png`.
    """
    check_output(path, bit_depth)
    check_tonemap(tonemap, exposure)
    kind = output_format(path)
    color = as_image(image, "image")
    coverage = _as_alpha(alpha, color)
    extras = as_layers(layers or {}, color.shape[:2])
    # A file name among the values may hold bytes that are not text.
    notes = {key: text.encode(errors="replace").decode() for key, text in (metadata or {}).items()}
    settings = {**notes, "tonemap": tonemap, "exposure": str(float(exposure))}

    coverage = _alpha_to_store(path, coverage)
    with atomic_write(path) as temporary:
        if kind == "EXR":
            _write_exr(temporary, color, coverage, extras, settings)
            return [path]
        if kind == "HDR":
            encoders.write_hdr(temporary, color, settings)
        else:
            codes = display_codes(color, coverage, tonemap, exposure, bit_depth)
            _DISPLAY_WRITERS[kind](temporary, codes, settings)

    written = [path]
    for layer, values in extras.items():
        written.append(path.with_suffix(f".{layer}.png"))
        with atomic_write(written[-1]) as temporary:
            encoders.write_png(temporary, quantize(layer_picture(layer, values), bit_depth), notes)
    return written


def save_display_values(path: Path, values: Floats, alpha: Floats | None, bit_depth: int) -> None:
    """Save grey or RGB that is already encoded for a display and not multiplied by `alpha`."""
    check_output(path, bit_depth)
    kind, values = output_format(path), np.atleast_3d(values)
    if kind not in _DISPLAY_WRITERS or (kind == "JPEG" and alpha is not None):
        light = srgb_to_linear(values) * (1 if alpha is None else alpha[..., None])
        save_picture(path, np.broadcast_to(light, (*light.shape[:2], 3)), alpha=alpha)
        return
    planes = values if alpha is None else np.dstack([values, alpha])
    with atomic_write(path) as temporary:
        _DISPLAY_WRITERS[kind](temporary, in_strips(lambda v: quantize(v, bit_depth), planes), {})


def encode_png(
    image: ArrayLike, alpha: ArrayLike | None = None, tonemap: str = "srgb", exposure: float = 0.0
) -> bytes:
    """The bytes of an 8-bit PNG, as a notebook shows them."""
    color = as_image(image, "image")
    codes = display_codes(color, _as_alpha(alpha, color), tonemap, exposure, 8)
    return png_bytes(codes, {})


def _as_alpha(alpha: ArrayLike | None, color: Floats) -> Floats | None:
    if alpha is None:
        return None
    array = as_numbers(alpha, "alpha")
    if array.shape != color.shape[:2]:
        raise SceneError(f"alpha must have the shape {color.shape[:2]}, not {array.shape}")
    clipped: Floats = np.minimum(np.fmax(array.astype(np.float32, copy=False), 0), 1)
    return clipped


def _alpha_to_store(path: Path, alpha: Floats | None) -> Floats | None:
    kind = output_format(path)
    if alpha is None or kind not in ("JPEG", "HDR"):
        return alpha
    if alpha.min() < 1:
        warn(f"{path}: {kind} has no alpha, so the picture is saved over black")
    return None


def display_codes(
    color: Floats, alpha: Floats | None, tonemap: str, exposure: float, bit_depth: int
) -> NDArray[Any]:
    def opaque(color: Floats) -> NDArray[Any]:
        return quantize(apply_tonemap(color, tonemap, exposure), bit_depth)

    def transparent(color: Floats, alpha: Floats) -> NDArray[Any]:
        # Dividing before the tone map gives an edge pixel the object's own colour: no fringe.
        return np.dstack([opaque(unpremultiply(color, alpha)), quantize(alpha, bit_depth)])

    return in_strips(opaque, color) if alpha is None else in_strips(transparent, color, alpha)


def _write_exr(
    path: Path,
    color: Floats,
    alpha: Floats | None,
    layers: Mapping[str, Floats],
    metadata: Mapping[str, str],
) -> None:
    planes = [color, *([] if alpha is None else [alpha]), *layers.values()]
    channels = list("RGB" if alpha is None else "RGBA")
    channels += [channel for layer in layers for channel in LAYER_CHANNELS[layer]]
    encoders.write_exr(path, np.dstack(planes), channels, metadata)
