"""A scene's textures as records."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels import layouts
from taichi_render.kernels.layouts import NONE, Filter, Mapping, Pattern, TextureKind, Wrap
from taichi_render.pack.textures.images import ImagePacker
from taichi_render.pack.textures.masks import Mask, premultiplied
from taichi_render.scene import ImageTexture, NoiseTexture, Texture
from taichi_render.scene.values import floats

_PROCEDURAL_BUMP_STEP = 1 / 256


def transform_of(texture: Texture) -> NDArray[np.float64]:
    """The 2×3 matrix that gives (s, t) from (u, v, 1)."""
    if texture.matrix is not None:
        return floats(texture.matrix)
    cos, sin = math.cos(math.radians(texture.rotation)), math.sin(math.radians(texture.rotation))
    return np.column_stack([np.array([[cos, -sin], [sin, cos]]) * texture.scale, texture.offset])


def is_srgb(texture: ImageTexture, for_color: bool) -> bool:
    assert texture.pixels is not None
    if texture.color_space == "auto":
        return for_color and texture.pixels.dtype.kind != "f"
    return texture.color_space == "srgb"


@dataclass(eq=False)
class PackedTextures:
    records: NDArray[np.void]
    images: NDArray[np.void]
    texels: NDArray[np.int32]


class TextureUse(NamedTuple):
    """A texture, as some material reads it."""

    texture: Texture
    srgb: bool
    mask: Mask | None


def pack_textures(uses: list[TextureUse]) -> PackedTextures:
    images, rows = ImagePacker(), []
    weighed: dict[object, NDArray[Any]] = {}
    for texture, srgb, mask in uses:
        if mask and isinstance(texture, ImageTexture) and texture.pixels is not None:
            key = id(texture.pixels), srgb, id(mask.pixels), *mask[1:]
            if key not in weighed:
                weighed[key] = premultiplied(texture.pixels, srgb, mask)
            texture = texture.model_copy(update={"pixels": weighed[key]})
            srgb = srgb and weighed[key].dtype == np.uint8
        rows.append(_row(images, texture, srgb) | {"premultiplied": mask is not None})
    return PackedTextures(
        layouts.Texture.from_fields(rows), images.records(), images.texels.joined()
    )


def _row(images: ImagePacker, texture: Texture, srgb: bool) -> dict[str, Any]:
    s_row, t_row = transform_of(texture)
    second_set = texture.mapping == "uv" and texture.uv_set == 1
    row: dict[str, Any] = {
        "kind": TextureKind[texture.type.upper()],
        "mapping": Mapping.UV2 if second_set else Mapping[texture.mapping.upper()],
        "s_row": s_row,
        "t_row": t_row,
        "summed_area": NONE,
        "bump_step": _PROCEDURAL_BUMP_STEP,
    }
    if isinstance(texture, NoiseTexture):
        # Its octaves fade as a mip map's levels do, for which rays must carry differentials.
        row |= {"octaves": texture.octaves, "seed": texture.seed, "filter": Filter.TRILINEAR}
        row["bump_step"] *= 2 ** (4 - texture.octaves)
    else:
        row |= {
            "filter": Filter[texture.filter.upper()],
            "pattern": Pattern[texture.pattern.upper()],
        }
    if isinstance(texture, ImageTexture):
        return row | _image_keys(images, texture, srgb)
    if row["filter"] == Filter.AREA:  # it counts a checker's squares as texels
        squares = floats(texture.colors)[[[1, 0], [0, 1]]]
        row["image"], row["levels"] = images.add_mip_map(squares, srgb=False)
    return row | {"color0": texture.colors[0], "color1": texture.colors[1]}


def _image_keys(images: ImagePacker, texture: ImageTexture, srgb: bool) -> dict[str, Any]:
    assert texture.pixels is not None
    wrap_s, wrap_t = (texture.wrap,) * 2 if isinstance(texture.wrap, str) else texture.wrap
    height, width = texture.pixels.shape[:2]
    keys: dict[str, Any] = {
        "wrap_s": Wrap[wrap_s.upper()],
        "wrap_t": Wrap[wrap_t.upper()],
        "bump_step": (0.5 / width, 0.5 / height),
    }
    if texture.filter in ("trilinear", "area"):
        keys["image"], keys["levels"] = images.add_mip_map(texture.pixels, srgb)
    else:
        keys["image"], keys["levels"] = images.add(texture.pixels, srgb), 1
    if texture.filter == "summed_area":
        keys |= images.add_summed_area(texture.pixels, srgb)
    return keys
