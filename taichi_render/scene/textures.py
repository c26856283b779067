"""Textures: images, checkers and noise."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from taichi_render.scene.base import Table, fail_at
from taichi_render.scene.values import BLACK, WHITE, Color, Number, Pixels, Scale2, Vec2, Vec3

Wrap = Literal["repeat", "clamp", "mirror"]


class TextureBase(Table):
    """Keys of every texture: how a surface point becomes a place (s, t) in it."""

    mapping: Literal["uv", "planar", "cylindrical", "spherical", "screen"] = "uv"
    """The surface's UVs; the object's x and y; round its y axis; or the place in the picture."""
    uv_set: Literal[0, 1] = 0
    """With `mapping = "uv"`: 0 reads a mesh's `uvs`, 1 its `uvs2`."""
    scale: Scale2 = (1.0, 1.0)
    """Multiplies the coordinates, so 4 repeats the texture four times."""
    rotation: Number = 0.0
    """Then turns them counter-clockwise about (0, 0), in degrees."""
    offset: Vec2 = (0.0, 0.0)
    """Then is added to them."""
    matrix: tuple[Vec3, Vec3] | None = None
    """In place of those three: the rows that give s and t from (u, v, 1)."""

    @model_validator(mode="after")
    def _check_transform(self) -> Self:
        if self.matrix is not None and self.model_fields_set & {"scale", "rotation", "offset"}:
            raise fail_at(("matrix",), "give either 'matrix' or scale, rotation and offset")
        return self


class FilteredTexture(TextureBase):
    """Keys of the textures that are averaged over a pixel's pre-image."""

    filter: Literal["trilinear", "nearest", "bilinear", "area", "summed_area", "stochastic"] = (
        "trilinear"
    )
    """How the texture is averaged over a pixel."""
    pattern: Literal["jittered", "poisson", "poisson_disc"] = "jittered"
    """Where the `stochastic` filter puts its taps."""


class ImageTexture(FilteredTexture):
    """A picture, with (0, 0) at its bottom left."""

    type: Literal["image"] = "image"
    file: Path | None = None
    """PNG, JPEG, TGA, BMP, TIFF, WebP, HDR or EXR."""
    pixels: Pixels | None = Field(default=None, repr=False)
    """In place of a file: uint8, uint16 or float; grey, grey-alpha, RGB or RGBA; row 0 on top."""
    wrap: Wrap | tuple[Wrap, Wrap] = "repeat"
    """What lies outside 0..1; one mode, or one for s and one for t."""
    color_space: Literal["auto", "srgb", "linear"] = "auto"
    """`auto` reads integer pixels as sRGB where they give a colour, and all else as linear."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        self._refuse_together("file", "pixels")
        if self.file is None and self.pixels is None:
            raise fail_at(("file",), "this key is required")
        return self


class CheckerTexture(FilteredTexture):
    """Two by two squares over 0..1, repeated."""

    type: Literal["checker"] = "checker"
    colors: tuple[Color, Color] = (WHITE, BLACK)
    """The square at (0, 0), and its neighbours."""


class NoiseTexture(TextureBase):
    """Fractal gradient noise, with one cell to a unit of s and t."""

    type: Literal["noise"] = "noise"
    colors: tuple[Color, Color] = (BLACK, WHITE)
    """The colours of its lowest and highest values."""
    octaves: Annotated[int, Field(ge=1, le=12)] = 4
    """Each adds detail of half the size and half the strength."""
    seed: Annotated[int, Field(ge=0, lt=1 << 31)] = 0
    """Another seed gives another pattern."""


Texture = Annotated[ImageTexture | CheckerTexture | NoiseTexture, Field(discriminator="type")]
