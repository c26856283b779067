"""Halftones: many tones from a device that has few levels, by trading away resolution."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike, NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.imaging.arrays import (
    Floats,
    as_numbers,
    check_number,
    check_size,
    in_strips,
    to_unit,
)
from taichi_render.imaging.choices import HALFTONE_CELL, HalftoneMethod, check_choice
from taichi_render.imaging.color import linear_to_srgb, luminance, srgb_to_linear

MAX_CELL = 1024
MAX_LEVELS = 256

# A dot grows about a point this far right of and below its cell's centre. Growing about the
# centre itself would give lines, crosses and other symmetrical shapes, which show as textures.
_DOT_OFFSET = (0.21, 0.43)


def halftone(
    image: ArrayLike,
    method: str = "clustered",
    *,
    cell: int | None = None,
    levels: int = 2,
    color: bool = False,
    expand: bool = False,
    linear: bool = False,
) -> Floats:
    """Reduce a picture to `levels` evenly spaced display values from 0 to 1.

    Args:
        image: Display values, as `tonemap` gives: (height, width) or (height, width, 3), of
            floats in 0..1, uint8 or uint16.
        method: `clustered` or `bayer` ordered dither, whose cell of n × n pixels gives
            n²(levels − 1) + 1 tones; or Floyd and Steinberg's error `diffusion`.
        cell: The cell's side n, 4 by default. `bayer` needs a power of two.
        levels: How many levels the device has, from 2 to 256.
        color: Halftone R, G and B separately, in place of their luminance.
        expand: Turn each pixel into a whole cell, so that the picture grows n times each way.
        linear: Match the picture's light, and not its sRGB values. The result is darker, and
            looks right on a screen.

    Returns:
        Float32, (height, width); or (height, width, 3) from an RGB image with `color`.
    """
    check_choice("method", method, HalftoneMethod)
    side = HALFTONE_CELL if cell is None else cell
    check_number("cell", side, 1, MAX_CELL, whole=True)
    check_number("levels", levels, 2, MAX_LEVELS, whole=True)
    side, steps = int(side), int(levels) - 1
    if method == "bayer" and side.bit_count() != 1:
        raise SceneError(f"a Bayer cell must be a power of two, such as 2, 4 or 8, not {side}")
    if method == "diffusion" and cell is not None and not expand:
        warn("error diffusion has no cell, so the cell's size counts only with expand")
    pixels = _as_display(image)
    if expand:
        check_size(pixels.shape[1] * side, pixels.shape[0] * side, "the expanded halftone")

    wanted = in_strips(lambda strip: _wanted_levels(strip, steps, color, linear), pixels)
    if expand:
        wanted = wanted.repeat(side, axis=1).repeat(side, axis=0)
    for plane in np.moveaxis(np.atleast_3d(wanted), 2, 0):
        if method == "diffusion":
            _diffuse(plane, steps)
        else:
            _dither(plane, clustered_order(side) if method == "clustered" else bayer_order(side))
    wanted /= steps
    return wanted


def clustered_order(side: int) -> NDArray[Any]:
    """The turn at which each pixel of a cell lights up: outward from its middle."""
    y, x = np.indices((side, side)) - (side - 1) / 2
    distance = np.hypot(x - _DOT_OFFSET[0], y - _DOT_OFFSET[1])
    order: NDArray[Any] = distance.argsort(axis=None, kind="stable").argsort()
    return order.reshape(side, side)


def bayer_order(side: int) -> NDArray[Any]:
    """The turn at which each pixel of a cell lights up: as far as can be from those before."""
    order = np.zeros((1, 1), int)
    while len(order) < side:
        order = np.block([[4 * order, 4 * order + 2], [4 * order + 3, 4 * order + 1]])
    return order


def _as_display(image: ArrayLike) -> NDArray[Any]:
    pixels = as_numbers(image, "image")
    if pixels.ndim < 2 or pixels.shape[2:] not in ((), (1,), (3,)) or pixels.size == 0:
        raise SceneError(
            f"image must have the shape (height, width) or (height, width, 3), not {pixels.shape}"
        )
    if pixels.dtype.kind != "f" and pixels.dtype.name not in ("bool", "uint8", "uint16"):
        raise SceneError(f"image must hold floats in 0..1, uint8 or uint16, not {pixels.dtype}")
    return pixels[..., 0] if pixels.shape[2:] == (1,) else pixels


def _wanted_levels(pixels: NDArray[Any], steps: int, color: bool, linear: bool) -> Floats:
    """Each pixel's place among the levels: 1.25 wants level 1, and level 2 a quarter as often."""
    value: Floats = np.minimum(np.fmax(to_unit(pixels), 0), 1)
    if value.ndim == 3 and not color:
        is_grey = (value[..., 0] == value[..., 1]) & (value[..., 1] == value[..., 2])
        # Greys bypass the round trip, whose rounding could tip them over a threshold.
        value = np.where(is_grey, value[..., 0], linear_to_srgb(luminance(srgb_to_linear(value))))
    if not linear:
        return value * steps
    light = srgb_to_linear(np.arange(steps + 1) / steps)
    place: Floats = np.interp(srgb_to_linear(value), light, np.arange(steps + 1)).astype(np.float32)
    return place


def _dither(plane: Floats, order: NDArray[Any]) -> None:
    """In place: go up a level where the fraction passes the pixel's threshold."""
    side = len(order)
    thresholds = ((order + 0.5) / order.size).astype(np.float32)
    columns = np.arange(plane.shape[1]) % side
    for row in range(side):
        rows = plane[row::side]
        lower = np.floor(rows)
        rows[:] = lower + (rows - lower >= thresholds[row, columns])


def _diffuse(plane: Floats, steps: int) -> None:
    """In place: round each pixel, and pass its error on with Floyd and Steinberg's weights.

    A pixel takes errors from its left and from the three pixels above it. All of those have a
    smaller x + 2y, so the pixels with one value of x + 2y form a wave that can be done at once,
    and the result is that of the usual scan.
    """
    height, width = plane.shape
    row_stride, column_stride = plane.strides
    waves = as_strided(
        plane, (width + 2 * (height - 1), height), (column_stride, row_stride - 2 * column_stride)
    )
    # The errors of the last three waves. Row y is at index y + 1, after a row of 0 above the top.
    last = second = third = np.zeros(height + 1, np.float32)
    for index, wave in enumerate(waves):
        top, bottom = max(0, (index - width) // 2 + 1), min(height, index // 2 + 1)
        here, above = slice(top + 1, bottom + 1), slice(top, bottom)
        inherited = 7 * last[here] + 3 * last[above] + 5 * second[above] + third[above]
        value = wave[top:bottom] + inherited / 16
        level = np.minimum(np.maximum(np.floor(value + 0.5), 0), steps)
        wave[top:bottom] = level
        last, second, third = np.zeros_like(last), last, second
        last[here] = value - level
