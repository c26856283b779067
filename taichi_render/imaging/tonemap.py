"""Tone maps: from linear light of any brightness to the values that a display shows."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from taichi_render.imaging.arrays import Floats, as_image, brightest, check_number, in_strips
from taichi_render.imaging.choices import ToneMap, check_choice
from taichi_render.imaging.color import linear_to_srgb

MAX_EXPOSURE = 64

# Every curve is flat long before this, and its square still fits a float32.
_BRIGHTEST = 1e12

# Stephen Hill's fit to the ACES reference and sRGB output transforms. Colours are rows.
_ACES_FROM_SRGB = np.array(
    [[0.59719, 0.07600, 0.02840], [0.35458, 0.90834, 0.13383], [0.04823, 0.01566, 0.83777]],
    np.float32,
)
_SRGB_FROM_ACES = np.array(
    [[1.60475, -0.10208, -0.00327], [-0.53108, 1.10813, -0.07276], [-0.07367, -0.00605, 1.07602]],
    np.float32,
)


def tonemap(image: ArrayLike, method: str = "srgb", exposure: float = 0.0) -> Floats:
    """Turn linear light into display values in 0..1.

    Args:
        image: Linear RGB, (height, width, 3). Negative values and NaN show as black.
        method: `srgb` clips at 1; `reinhard`, `aces` and `neutral` (Khronos PBR Neutral) roll
            highlights off. All four then encode as sRGB. `linear` clips and does not encode.
        exposure: In stops: the image is first multiplied by 2 to this power.
    """
    check_tonemap(method, exposure)
    curve, gain = _CURVES[method], np.float32(2.0**exposure)

    def display(strip: Floats) -> Floats:
        with np.errstate(over="ignore"):
            exposed = np.minimum(np.fmax(strip, 0) * gain, _BRIGHTEST)  # fmax drops NaN
        shown: Floats = np.clip(curve(exposed), 0, 1)
        return shown if method == "linear" else linear_to_srgb(shown)

    return in_strips(display, as_image(image, "image"))


def check_tonemap(method: str, exposure: float) -> None:
    check_choice("tonemap", method, ToneMap)
    check_number("exposure", exposure, -MAX_EXPOSURE, MAX_EXPOSURE)


def _unchanged(color: Floats) -> Floats:
    return color


def _reinhard(color: Floats) -> Floats:
    return color / (1 + color)


def _aces(color: Floats) -> Floats:
    # The fit is dark by itself. Dividing by 0.6, as glTF viewers do, keeps middle grey near 0.18.
    x = color @ (_ACES_FROM_SRGB / 0.6)
    fitted = (x * (x + 0.0245786) - 0.000090537) / (x * (0.983729 * x + 0.432951) + 0.238081)
    shown: Floats = np.matmul(fitted, _SRGB_FROM_ACES)
    return shown


def _neutral(color: Floats) -> Floats:
    """Take off a dielectric's reflection, so that base colours show as they were authored."""
    reflection, knee, desaturation = 0.04, 0.76, 0.15
    darkest = np.minimum(-brightest(-color), 2 * reflection)
    color = color - (darkest - darkest * darkest / (4 * reflection))[..., None]
    # At the knee the compression below changes nothing, so darker pixels need no branch.
    peak = np.maximum(brightest(color), knee)
    new_peak = 1 - (1 - knee) ** 2 / (peak + 1 - 2 * knee)
    kept = 1 / (desaturation * np.maximum(peak - new_peak, 0) + 1)
    shown: Floats = color * (kept * new_peak / peak)[..., None] + (new_peak * (1 - kept))[..., None]
    return shown


_CURVES: dict[str, Callable[[Floats], Floats]] = {
    "srgb": _unchanged,
    "linear": _unchanged,
    "reinhard": _reinhard,
    "aces": _aces,
    "neutral": _neutral,
}
