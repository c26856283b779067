"""How a texture spreads a glow over a mesh."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.imaging.texels import linear_rgb
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.pack.textures.records import is_srgb, transform_of
from taichi_render.scene import ImageTexture, Texture
from taichi_render.scene.values import floats

_TAPS = np.array([[2, 2, 2], [4, 1, 1], [1, 4, 1], [1, 1, 4]]) / 6  # barycentric


def brightness_over(texture: Texture, mesh: TriangleMesh | None) -> NDArray[Any]:
    """The rough luminance of a colour texture on each triangle, or on a shape that has none.

    It steers the sampling of lights. Where it is wrong the picture is noisier, not biased.
    It is 0 only where the texture is wholly black.
    """
    count = 1 if mesh is None else len(mesh.faces)
    if not isinstance(texture, ImageTexture):
        return np.full(count, luminance(floats(texture.colors)).mean())
    assert texture.pixels is not None
    step = max(max(texture.pixels.shape[:2]) // 512, 1)
    colors = linear_rgb(texture.pixels[::-step, ::step], is_srgb(texture, for_color=True))
    image = np.maximum(luminance(colors), 0)
    uvs = mesh.attributes.get("uvs2" if texture.uv_set else "uvs") if mesh else None
    if mesh is None or uvs is None or texture.mapping != "uv":
        return np.full(count, image.mean(dtype=float))
    transform, size = transform_of(texture), image.shape[::-1]
    corners = (uvs @ transform[:, :2].T + transform[:, 2])[mesh.faces]
    taps = np.floor(_TAPS @ corners * size).astype(np.int64) % size
    tapped = image[taps[..., 1], taps[..., 0]].mean(axis=1, dtype=float)
    return np.asarray(
        (0.98 * tapped + 0.02 * image.mean(dtype=float)) * _meets_light(texture, corners)
    )


def _meets_light(texture: ImageTexture, corners: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether any texel in or beside the box around each triangle's places is not black."""
    assert texture.pixels is not None
    is_lit = functools.reduce(np.logical_or, np.atleast_3d(texture.pixels).transpose(2, 0, 1)[:3])
    sums = np.pad(is_lit[::-1].cumsum(axis=0, dtype=np.int32).cumsum(axis=1), (1, 0))
    low, high, size = corners.min(axis=1), corners.max(axis=1), np.array(is_lit.shape[::-1])
    if texture.wrap in ("repeat", ("repeat", "repeat"), ["repeat", "repeat"]):
        low, high = low - np.floor(low), high - np.floor(low)
    low, high = np.floor(low * size) - 1, np.ceil(high * size) + 1
    is_within = ((low >= 0) & (high <= size)).all(axis=1)
    (x0, y0), (x1, y1) = (np.clip(side, 0, size).astype(int).T for side in (low, high))
    return np.asarray(~is_within | (sums[y1, x1] - sums[y0, x1] - sums[y1, x0] + sums[y0, x0] > 0))
