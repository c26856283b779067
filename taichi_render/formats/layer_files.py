"""Reading the pictures of a scene's layers, as the `composite` command reads its own."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.imaging.arrays import Floats
from taichi_render.imaging.pictures import Picture, read_picture
from taichi_render.imaging.texels import has_alpha, linear_rgb, linear_values
from taichi_render.scene import Layer


def resolve_layer(layer: Layer, name: str) -> Layer:
    """A copy with no files: its image is linear RGB or premultiplied RGBA in float32."""
    if idle := layer.idle_keys():
        warn(f"{name}: the mode '{layer.mode}' does not use {', '.join(idle)}")
    keys: dict[str, Any] = {}
    depth = layer.depth if layer.mode == "depth" else 0.0
    if isinstance(depth, Path):
        depth = _depth_in(read_picture(depth, str(depth)), depth, or_grey=True)
    if isinstance(layer.image, Path):
        picture = read_picture(layer.image, str(layer.image))
        keys["image"] = picture.linear()
        if depth is None:
            depth = _depth_in(picture, layer.image, or_grey=False)
    elif layer.image is not None:
        keys["image"] = _premultiplied(layer.image)
    if isinstance(depth, np.ndarray):
        size = keys["image"].shape[:2] if keys else ()
        if depth.shape != size:
            wanted = f"of the image's size, {size[1]} × {size[0]} pixels" if size else "one number"
            raise SceneError(f"the depth must be {wanted}")
    if layer.mode == "depth":
        keys["depth"] = depth
    # What has been warned of goes, so that resolving again is silent.
    kept = {key: value for key, value in layer.given().items() if key not in idle}
    return Layer(**kept | keys)


def _depth_in(picture: Picture, file: Path, or_grey: bool) -> Floats:
    if (depth := picture.depth(or_grey=or_grey)) is None:
        raise SceneError(
            f"{file} has no depth; render an EXR with --aov depth, "
            "or give 'depth' such a file or a distance"
        )
    return depth


def _premultiplied(pixels: NDArray[Any]) -> Floats:
    is_encoded = pixels.dtype.kind != "f"
    color = linear_rgb(pixels, srgb=is_encoded)
    if not has_alpha(pixels):
        return color
    alpha = np.clip(linear_values(pixels[..., -1:], srgb=False), 0, 1)
    return np.dstack([color * alpha if is_encoded else color, alpha])
