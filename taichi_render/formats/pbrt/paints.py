"""A paint is a colour, or a pattern times a colour. Arithmetic on paints is done on the texels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.importing import Named
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.pbrt.projections import Projection, Rows
from taichi_render.formats.spectra import Vector
from taichi_render.imaging.texels import linear_values
from taichi_render.scene import CheckerTexture, ImageTexture, TextureRef
from taichi_render.scene.values import floats


@dataclass(frozen=True)
class Layout:
    """Where a pattern's texels lie on a surface."""

    matrix: Rows = ((1, 0, 0), (0, 1, 0))
    projection: Projection | None = None
    """Gives u and v from a point of the world, in place of the surface's own."""
    wrap: str = "repeat"
    filter: str = "bilinear"
    is_checker: bool = False
    """The pattern is then a row of two texels."""


@dataclass(frozen=True, eq=False)
class Pattern:
    name: str
    pixels: NDArray[Any]
    """Grey or RGB, with no alpha."""
    is_srgb: bool
    layout: Layout

    def linear(self) -> NDArray[np.float32]:
        return linear_values(self.pixels, self.is_srgb)

    @cached_property
    def mean(self) -> Vector:
        return floats(self.linear().mean(axis=(0, 1), dtype=float))

    @cached_property
    def peak(self) -> float:
        """Whole numbers are taken to reach white, as the scene's own checks take them."""
        return float(self.pixels.max()) if self.pixels.dtype.kind == "f" else 1.0


@dataclass(frozen=True)
class Paint:
    factor: tuple[float, ...]
    pattern: Pattern | None = None

    def mean(self) -> Vector:
        return floats(self.factor) * (self.pattern.mean if self.pattern else 1)

    def level(self) -> float:
        return float(self.mean().mean())

    def peak(self) -> float:
        return max(self.factor) * (self.pattern.peak if self.pattern else 1)

    def times(self, factor: object) -> "Paint":
        return replace(self, factor=tuple((floats(self.factor) * floats(factor)).tolist()))


def plain(color: object) -> Paint:
    return Paint((1.0, 1.0, 1.0)).times(color)


def blend(first: Any, second: Any, amount: Any) -> Any:
    return first + (second - first) * amount


class Palette:
    """Combines paints, and collects the textures that they turn out to need."""

    def __init__(self) -> None:
        self.named: Named[ImageTexture | CheckerTexture] = Named()
        self.projections: dict[str, Projection] = {}
        self._names: dict[Pattern, str] = {}
        self._combined: dict[tuple[object, ...], Paint] = {}

    def combine(self, owner: Entity, function: Callable[..., Any], *paints: Paint) -> Paint:
        patterns = [paint.pattern for paint in paints if paint.pattern]
        if not patterns:
            return plain(function(*(floats(paint.factor) for paint in paints)))
        if (key := (function, *paints)) not in self._combined:
            layout = patterns[0].layout
            fitting = [pattern for pattern in patterns if pattern.layout == layout]
            if len(fitting) < len(patterns):
                owner.warn("of textures that are laid out differently, only the first varies")
            largest = max(fitting, key=lambda pattern: pattern.pixels[..., 0].size)
            values = function(*(_texels(paint, largest) for paint in paints))
            pixels = np.maximum(values, 0, dtype=np.float32)
            self._combined[key] = Paint((1, 1, 1), Pattern(largest.name, pixels, False, layout))
        return self._combined[key]

    def product(self, owner: Entity, first: Paint, second: Paint) -> Paint:
        if first.pattern and second.pattern:
            return self.combine(owner, np.multiply, first, second)
        return second.times(first.factor) if second.pattern else first.times(second.factor)

    def limited(self, owner: Entity, paint: Paint) -> Paint:
        """To the range from 0 to 1, as pbrt limits a reflectance."""
        is_within = min(paint.factor) >= 0 and paint.peak() <= 1
        return paint if is_within else self.combine(owner, _clipped, paint)

    def use(self, paint: Paint) -> tuple[float, ...] | TextureRef:
        if paint.pattern is None:
            return paint.factor
        return TextureRef(texture=self.name(paint.pattern), factor=paint.factor)

    def name(self, pattern: Pattern) -> str:
        if pattern not in self._names:
            name = self._names[pattern] = self.named.add(pattern.name, _texture(pattern))
            if pattern.layout.projection:
                self.projections[name] = pattern.layout.projection
        return self._names[pattern]


def _clipped(values: Any) -> Any:
    return np.clip(values, 0, 1)


def _texels(paint: Paint, like: Pattern) -> NDArray[np.float32]:
    """At the size of another pattern. What is grey keeps to one channel."""
    pattern = paint.pattern if paint.pattern and paint.pattern.layout == like.layout else None
    factor = np.array(paint.factor if pattern else paint.mean(), np.float32)
    factor = factor[:1] if factor.min() == factor.max() else factor
    if pattern is None:
        return factor
    texels = pattern.linear()
    for axis, size in enumerate(like.pixels.shape[:2]):
        if texels.shape[axis] != size:
            texels = texels.take(np.arange(size) * texels.shape[axis] // size, axis)
    return texels * factor


def _texture(pattern: Pattern) -> ImageTexture | CheckerTexture:
    layout = pattern.layout
    keys: dict[str, Any] = {"matrix": layout.matrix, "filter": layout.filter}
    if layout.projection:
        keys["uv_set"] = 1
    if layout.is_checker:
        return CheckerTexture(colors=(pattern.pixels[0] * np.ones(3)).tolist(), **keys)
    keys |= {"wrap": layout.wrap, "color_space": "srgb" if pattern.is_srgb else "linear"}
    return ImageTexture(pixels=pattern.pixels, **keys)
