"""Putting one picture in front of another, in linear light.

With F and B the premultiplied RGBA of the front and the back, a mode only decides what is left
of F. It is then scaled by the opacity, and the result is Porter and Duff's F + (1 − F.alpha)·B.
In `depth` mode F and B change places wherever the back is nearer.
"""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.imaging.arrays import (
    Floats,
    as_image,
    as_numbers,
    brightest,
    check_number,
    in_strips,
    overlap,
    unpremultiply,
)
from taichi_render.imaging.choices import (
    KEY_COLOR,
    KEY_SOFTNESS,
    KEY_SPILL,
    KEY_TOLERANCE,
    CompositeMode,
    check_choice,
    default_opacity,
)
from taichi_render.imaging.chroma import ChromaKey


def composite(
    front: ArrayLike,
    back: ArrayLike,
    mode: str = "over",
    *,
    offset: tuple[int, int] = (0, 0),
    opacity: float | None = None,
    key: ArrayLike = KEY_COLOR,
    tolerance: float = KEY_TOLERANCE,
    softness: float = KEY_SOFTNESS,
    spill: float = KEY_SPILL,
    front_depth: ArrayLike | None = None,
    back_depth: ArrayLike | None = None,
) -> Floats:
    """Put `front` on `back`, and return a new float32 array of `back`'s shape.

    Args:
        front, back: Linear RGB or premultiplied RGBA, (height, width, 3 or 4), of any two sizes.
        mode: Where the front shows. `over`: by its alpha. `blend`: the same, half transparent
            by default. `nonzero`: where it is not black. `chroma`: where it is not near `key`.
            `depth`: where it is at least as near as the back.
        offset: Where the front's top left corner goes, in pixels right and down from the back's.
        opacity: Scales the front in any mode. By default 0.5 for `blend`, and otherwise 1.
        key: For `chroma`, the wall's colour: an sRGB `"#rrggbb"` or three linear values.
        tolerance: For `chroma`, colours within this distance of the key are removed. From a pure
            primary, grey is 1.4 away.
        softness: For `chroma`, the further distance over which the front fades in.
        spill: For `chroma`, how much of the wall's tint to take out of the subject, 0 to 1.
        front_depth, back_depth: For `depth`, distances along the view axis: (height, width), or
            one number for a flat card. Infinity means that nothing is there.
    """
    check_choice("mode", mode, CompositeMode)
    if opacity is None:
        opacity = default_opacity(mode)
    check_number("opacity", opacity, 0, 1)
    strength = np.float32(opacity)
    chroma = ChromaKey.create(key, tolerance, softness, spill)
    front, back = as_image(front, "front", (3, 4)), as_image(back, "back", (3, 4))
    in_front, in_back = overlap(front.shape, back.shape, _as_offset(offset))
    pieces: list[NDArray[Any]] = [front[in_front], back[in_back]]
    if mode == "depth":
        near = _as_depth(front_depth, front, "front_depth")[in_front]
        pieces.append(_as_depth(back_depth, back, "back_depth")[in_back] < near)
    elif front_depth is not None or back_depth is not None:
        raise SceneError(f"depths are used only in the mode 'depth', not in {mode!r}")

    def combine(top: Floats, bottom: Floats, hidden: NDArray[np.bool_] | None = None) -> Floats:
        color, alpha = _visible_part(top, mode, chroma)
        color, alpha = color * strength, alpha * strength
        shown: Any = np.float32(1)
        covered = alpha
        if hidden is not None:
            shown = np.where(hidden, 1 - _alpha(bottom), 1)[..., None]
            covered = np.where(hidden, 0, alpha)
        if bottom.shape[2] == 4:
            color = np.dstack([color, alpha])
        result: Floats = shown * color + (1 - covered)[..., None] * bottom
        return result

    result = back.copy()
    if pieces[0].size:
        result[in_back] = in_strips(combine, *pieces)
    else:
        warn(f"at the offset {offset[0]},{offset[1]} the front lies wholly outside the back")
    return result


def nearer_depth(front_depth: Floats, back_depth: Floats, offset: tuple[int, int]) -> Floats:
    """The depth of a composite in `depth` mode, with which it can take part in another."""
    in_front, in_back = overlap(front_depth.shape, back_depth.shape, offset)
    depth = back_depth.copy()
    depth[in_back] = np.fmin(front_depth[in_front], back_depth[in_back])
    return depth


def _visible_part(front: Floats, mode: str, chroma: ChromaKey) -> tuple[Floats, Floats]:
    """The premultiplied colour and the alpha that a mode leaves of the front."""
    color, alpha = front[..., :3], _alpha(front)
    if mode == "nonzero":
        return color, np.where(brightest(np.abs(color)) > 0, alpha, 0)
    if mode == "chroma":
        if front.shape[2] == 3:
            return chroma.cut_out(color)
        subject, matte = chroma.cut_out(unpremultiply(color, alpha))
        return subject * alpha[..., None], matte * alpha
    return color, alpha


def _alpha(image: Floats) -> Floats:
    return image[..., 3] if image.shape[2] == 4 else np.ones(image.shape[:2], np.float32)


def _as_offset(offset: Any) -> tuple[int, int]:
    pair = list(offset) if np.iterable(offset) else []
    if len(pair) != 2 or not all(isinstance(value, Integral) for value in pair):
        raise SceneError(f"offset must be two whole numbers of pixels, x and y, not {offset!r}")
    return int(pair[0]), int(pair[1])


def _as_depth(depth: ArrayLike | None, image: Floats, name: str) -> NDArray[Any]:
    if depth is None:
        raise SceneError(f"the mode 'depth' needs {name}")
    array, size = as_numbers(depth, name), image.shape[:2]
    if array.shape not in ((), size):
        raise SceneError(f"{name} must be a number or have the shape {size}, not {array.shape}")
    return np.broadcast_to(np.where(np.isnan(array), np.inf, array), size)
