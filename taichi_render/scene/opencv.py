"""From OpenCV's description of a camera to ours."""

import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from taichi_render.errors import SceneError
from taichi_render.scene.values import as_array, floats, is_affine


def _matrix(name: str, value: ArrayLike, *shapes: tuple[int, int]) -> NDArray[np.float64]:
    try:
        matrix = floats(as_array(value, str(shapes[0]), shapes.__contains__))
    except ValueError as error:
        raise SceneError(f"{name}: {error}") from None
    if not np.isfinite(matrix).all():
        raise SceneError(f"{name}: it holds NaN or infinity")
    return matrix


def opencv_keys(intrinsics: ArrayLike, pose: ArrayLike, width: int, height: int) -> dict[str, Any]:
    if not all(isinstance(side, Integral) and side > 0 for side in (width, height)):
        raise SceneError(f"the width and height must be numbers of pixels, not {width}, {height}")
    (fx, skew, cx), (zero, fy, cy), last = _matrix("K", intrinsics, (3, 3)).tolist()
    if min(fx, fy) <= 0 or abs(skew) + abs(zero) > 1e-9 * fx or last != [0, 0, 1]:
        raise SceneError("K: expected [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], with fx, fy > 0")
    matrix = _matrix("pose", pose, (4, 4), (3, 4))
    axes, position = matrix[:3, :3], matrix[:3, 3]
    is_turn = np.allclose(axes.T @ axes, np.eye(3), atol=1e-3) and np.linalg.det(axes) > 0
    if not is_turn or (len(matrix) == 4 and not is_affine(matrix)):
        raise SceneError("pose: expected a rotation, with the camera's position in the last column")
    return {
        "position": position,
        "look_at": position + axes[:, 2],
        "up": -axes[:, 1],
        "fov": math.degrees(2 * math.atan(height / 2 / fy)),
        "pixel_aspect": fy / fx,
        "shift": (((width - 1) / 2 - cx) / width, (cy - (height - 1) / 2) / height),
    }
