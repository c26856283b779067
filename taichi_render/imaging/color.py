"""The sRGB transfer function (IEC 61966-2-1), luminance, and colours as people write them.

The conversions take numbers or arrays. Float32 stays float32, and float64 stays float64.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from taichi_render.errors import SceneError

_BRIGHTEST_COLOR = 1e12


def srgb_to_linear(encoded: ArrayLike) -> NDArray[Any]:
    """Decode sRGB values, where 1 is white."""
    value = np.asarray(encoded)
    curve = ((np.maximum(value, 0.04045) + 0.055) / 1.055) ** 2.4
    linear: NDArray[Any] = np.where(value <= 0.04045, value / 12.92, curve)
    return linear


def linear_to_srgb(linear: ArrayLike) -> NDArray[Any]:
    """Encode linear values. Those outside 0..1 are not clipped."""
    value = np.asarray(linear)
    # 1.055·x − 0.055, arranged so that rounding leaves white at exactly 1.
    curve = 1.055 * (np.maximum(value, 0.0031308) ** (1 / 2.4) - 1) + 1
    encoded: NDArray[Any] = np.where(value <= 0.0031308, value * 12.92, curve)
    return encoded


def luminance(color: ArrayLike) -> NDArray[Any]:
    """The luminance of linear RGB along the last axis, with the weights of Rec. 709."""
    rgb = np.asarray(color)
    weighted: NDArray[Any] = 0.2126 * rgb[..., 0] + 0.7152 * rgb[..., 1] + 0.0722 * rgb[..., 2]
    return weighted


def parse_color(color: Any, name: str) -> tuple[float, ...]:
    """Linear RGB from an sRGB `"#rrggbb"`, or from three linear values, listed or as `"r,g,b"`."""
    try:
        if not isinstance(color, str):
            rgb = np.asarray(color, float)
        elif "," in color:
            rgb = np.array(color.strip("[]() ").split(","), float)
        else:
            rgb = srgb_to_linear([code / 255 for code in bytes.fromhex(color.removeprefix("#"))])
        if rgb.shape == (3,) and ((rgb >= 0) & (rgb <= _BRIGHTEST_COLOR)).all():
            return tuple(map(float, rgb))
    except (TypeError, ValueError):
        pass
    raise SceneError(f'{name} must be an sRGB "#rrggbb" or three linear values, not {color!r}')
