"""Denoising with Intel Open Image Denoise, which the `denoise` extra installs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from taichi_render.errors import SceneError
from taichi_render.imaging.arrays import Floats, as_image


def require_denoiser() -> None:
    """Raise `SceneError` now, before a long render, if `denoise` could not run."""
    # The native library loads only on first use, and refuses some processors.
    denoise(np.zeros((1, 1, 3), np.float32))


def denoise(
    image: ArrayLike, albedo: ArrayLike | None = None, normal: ArrayLike | None = None
) -> Floats:
    """Remove a render's noise, and return a new float32 array.

    Args:
        image: Linear RGB of any brightness, (height, width, 3), before exposure and tone mapping.
        albedo: The surfaces' colours in 0..1, of the same shape. It keeps textures sharp.
        normal: The surfaces' normals, of the same shape. It keeps creases and bumps sharp, and
            can be given only together with `albedo`.
    """
    color = as_image(image, "image")
    if normal is not None and albedo is None:
        raise SceneError("the denoiser can use normal only together with albedo")
    albedo, normal = _as_guide(albedo, "albedo", color), _as_guide(normal, "normal", color)
    # The library clamps each image to its range, but one infinite pixel would flood the rest.
    color = np.nan_to_num(color, nan=0, posinf=0, neginf=0)
    try:
        denoised: Floats = _library().denoise(color, albedo, normal, hdr=True)
    except (OSError, RuntimeError) as error:
        raise SceneError(f"Open Image Denoise cannot run here: {error}") from None
    return denoised


def _as_guide(guide: ArrayLike | None, name: str, color: Floats) -> Floats | None:
    if guide is None:
        return None
    values = as_image(guide, name)
    if values.shape != color.shape:
        raise SceneError(f"{name} must have the image's shape {color.shape}, not {values.shape}")
    return values


def _library() -> Any:
    try:
        import pyoidn
    except ImportError:
        raise SceneError(
            "denoising needs Intel Open Image Denoise; "
            'in your clone of taichi-render, run: pip install ".[denoise]"'
        ) from None
    return pyoidn
