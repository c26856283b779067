"""Checks on what callers pass in, and the array operations that every module here needs."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from taichi_render.errors import SceneError
from taichi_render.limits import MAX_PICTURE_PIXELS, MAX_PICTURE_SIDE

Floats = NDArray[np.float32]
Window = tuple[slice, slice]

_STRIP_PIXELS = 1 << 15


def check_size(width: int, height: int, name: str) -> None:
    if min(width, height) < 1:
        raise SceneError(f"{name}: the picture is empty ({width} × {height} pixels)")
    if max(width, height) > MAX_PICTURE_SIDE or width * height > MAX_PICTURE_PIXELS:
        raise SceneError(
            f"{name}: {width:,} × {height:,} pixels is too large; the limits are "
            f"{MAX_PICTURE_SIDE:,} a side and {MAX_PICTURE_PIXELS:,} in all"
        )


def check_number(name: str, value: object, low: float, high: float, *, whole: bool = False) -> None:
    kind = Integral if whole else Real
    if (
        isinstance(value, bool)
        or not isinstance(value, kind)
        or not low <= cast(float, value) <= high
    ):
        noun = "a whole number" if whole else "a number"
        raise SceneError(f"{name} must be {noun} from {low:g} to {high:g}, not {value!r}")


def as_numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise SceneError(f"{name} must be an array whose rows are of one length") from None
    if array.dtype.kind not in "biuf":
        raise SceneError(f"{name} must be an array of numbers, not {type(values).__name__}")
    return array


def as_image(values: ArrayLike, name: str, channels: tuple[int, ...] = (3,)) -> Floats:
    """A caller's floating-point picture as float32, copied only if it must be."""
    array = as_numbers(values, name)
    if array.ndim != 3 or array.shape[2] not in channels or array.size == 0:
        counts = " or ".join(map(str, channels))
        raise SceneError(f"{name} must have the shape (height, width, {counts}), not {array.shape}")
    if array.dtype.kind != "f":
        raise SceneError(f"{name} must hold linear floating-point values, not {array.dtype}")
    with np.errstate(over="ignore"):
        return array.astype(np.float32, copy=False)


def to_unit(pixels: NDArray[Any]) -> Floats:
    """Unsigned integers scaled to 0..1; floats as they are."""
    values = pixels.astype(np.float32, copy=False)
    if pixels.dtype.kind == "u":
        values /= np.iinfo(pixels.dtype).max
    return values


def quantize(values: Floats, bit_depth: int) -> NDArray[Any]:
    """Values in 0..1 as the nearest 8- or 16-bit codes."""
    return np.rint(values * ((1 << bit_depth) - 1)).astype(f"uint{bit_depth}")


def unpremultiply(color: Floats, alpha: Floats) -> Floats:
    """Straight colour. Where alpha is 0 there is nothing to divide by, and the colour stays."""
    with np.errstate(over="ignore"):
        straight: Floats = np.divide(color, np.where(alpha > 0, alpha, 1)[..., None])
    return straight


def brightest(color: Floats) -> Floats:
    """The largest of R, G and B. `max(axis=-1)` is many times slower over so short an axis."""
    largest: Floats = np.maximum(np.maximum(color[..., 0], color[..., 1]), color[..., 2])
    return largest


def in_strips(function: Callable[..., NDArray[Any]], *images: NDArray[Any]) -> NDArray[Any]:
    """Apply a per-pixel function to a few rows at a time, so its temporaries stay in the cache."""
    height, width = images[0].shape[:2]
    rows = max(1, _STRIP_PIXELS // width)
    first = function(*(image[:rows] for image in images))
    result = np.empty((height, *first.shape[1:]), first.dtype)
    result[:rows] = first
    for top in range(rows, height, rows):
        result[top : top + rows] = function(*(image[top : top + rows] for image in images))
    return result


def overlap(
    inner: tuple[int, ...], outer: tuple[int, ...], offset: tuple[int, int]
) -> tuple[Window, Window]:
    """The part of each of two shapes that they share, with `inner`'s top left at (x, y)."""

    def along(axis: int, shift: int) -> tuple[slice, slice]:
        start = max(shift, 0)
        stop = max(min(shift + inner[axis], outer[axis]), start)
        return slice(start - shift, stop - shift), slice(start, stop)

    inner_rows, outer_rows = along(0, offset[1])
    inner_columns, outer_columns = along(1, offset[0])
    return (inner_rows, inner_columns), (outer_rows, outer_columns)
