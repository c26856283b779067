"""Images, samplers and texture transforms."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import errors_in
from taichi_render.formats.gltf.buffers import Buffers
from taichi_render.formats.gltf.container import resolve_uri, why_not_found
from taichi_render.formats.gltf.entries import Entry
from taichi_render.formats.importing import FLIP_V, Named
from taichi_render.formats.texture_files import read_texture
from taichi_render.imaging.reading import read_pixels
from taichi_render.scene import ImageTexture

Pixels = NDArray[Any]
Images = dict[str | Path, Pixels | None]

_WRAPS = {10497: "repeat", 33071: "clamp", 33648: "mirror"}
_NEAREST = 9728


def uv_number(use: Entry) -> int:
    """Which TEXCOORD_n a material's reference to a texture reads."""
    number, transform = use.integer("texCoord", 0), use.extension("KHR_texture_transform")
    return transform.integer("texCoord", number) if transform else number


class Textures:
    """Decodes an image when a shown material first uses it."""

    def __init__(self, buffers: Buffers, images: Images) -> None:
        self.named: Named[ImageTexture] = Named()
        self._buffers, self._images = buffers, images
        self._names: dict[str, str] = {}

    def pixels(self, use: Entry) -> Pixels | None:
        """The image behind a material's reference to a texture, if it can be had."""
        image = _image_of(use.follow("index", "textures"))
        if image is None:
            return None
        if image.path not in self._images:
            self._images[image.path] = self._decode(image)
        return self._images[image.path]

    def _decode(self, image: Entry) -> Pixels | None:
        source = resolve_uri(image) if "uri" in image else bytes(self._buffers.view(image))
        if source is None:
            image.warn(f"a texture is left out: {why_not_found(image)}")
            return None
        if isinstance(source, bytes):
            return read_pixels(source, image.place)
        if source not in self._images:
            self._images[source] = read_texture(source, image.warn)
        return self._images[source]

    def name(
        self, use: Entry, uv_set: int, srgb: bool, convert: Callable[[Pixels], Pixels] | None = None
    ) -> str | None:
        """The name of our texture for this use, or None if its image is missing."""
        pixels = self.pixels(use)
        if pixels is None:
            return None
        texture = use.follow("index", "textures")
        keys: dict[str, Any] = {
            "uv_set": uv_set,
            "color_space": "srgb" if srgb and pixels.dtype.kind == "u" else "linear",
            **_sampling(texture),
        }
        if transform := use.extension("KHR_texture_transform"):
            keys["matrix"] = _uv_matrix(transform)
        key = repr((id(pixels), keys, convert and use.path))
        if key not in self._names:
            with errors_in(use.place, keys_only=True):
                made = ImageTexture(pixels=convert(pixels) if convert else pixels, **keys)
            wanted = texture.name or f"texture_{use.integer('index')}"
            self._names[key] = self.named.add(wanted, made)
        return self._names[key]


def _image_of(texture: Entry) -> Entry | None:
    owner = texture.extension("EXT_texture_webp") or texture
    if "source" not in owner:  # KTX2 is lossy and needs an extra, so it comes last
        owner = texture.extension("KHR_texture_basisu") or owner
    if "source" not in owner:
        texture.warn("a texture with no image in a supported format is left out")
        return None
    return owner.follow("source", "images")


def _sampling(texture: Entry) -> dict[str, Any]:
    """Minification filters are not read: the samples of a pixel already average over it."""
    if "sampler" not in texture:
        return {"wrap": ("repeat", "repeat"), "filter": "bilinear"}
    sampler = texture.follow("sampler", "samplers")
    return {
        "wrap": tuple(sampler.choice(key, _WRAPS, 10497) for key in ("wrapS", "wrapT")),
        "filter": "nearest" if sampler.integer("magFilter", 0) == _NEAREST else "bilinear",
    }


def _uv_matrix(transform: Entry) -> list[list[float]]:
    """glTF's transform works with v down, and our meshes and images have v up."""
    angle = transform.number("rotation", 0.0)
    cos, sin = math.cos(angle), math.sin(angle)
    matrix = np.eye(3)
    matrix[:2, :2] = np.array([[cos, sin], [-sin, cos]]) * transform.numbers("scale", (1, 1))
    matrix[:2, 2] = transform.numbers("offset", (0, 0))
    rows: list[list[float]] = (FLIP_V @ matrix @ FLIP_V)[:2].tolist()
    return rows
