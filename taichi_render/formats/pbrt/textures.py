"""Parameters that are a colour, a number or a texture, as paints."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.pbrt.colors import color
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.pbrt.images import read_image
from taichi_render.formats.pbrt.paints import Layout, Paint, Palette, Pattern, blend, plain
from taichi_render.formats.pbrt.projections import Projection, as_rows
from taichi_render.formats.spectra import Vector
from taichi_render.formats.texture_files import white_level
from taichi_render.imaging.color import luminance
from taichi_render.imaging.texels import has_alpha
from taichi_render.scene.values import floats

MAX_DEPTH = 50
"""Of textures or materials that are made of others."""
_WRAPS = {"repeat": "repeat", "clamp": "clamp", "black": "clamp", "octahedralsphere": "clamp"}
_FILTERS = {"point": "nearest"} | dict.fromkeys(("bilinear", "trilinear", "ewa"), "bilinear")
_MAPPINGS = ("uv", "planar", "spherical", "cylindrical")
_SOLID_MEANS = {"fbm": 0.0, "windy": 0.0, "wrinkled": 0.4, "marble": (0.75, 0.75, 0.78)}
# The share of a plane that dots cover: half the cells have one, of radius 0.35.
_DOTTED = 0.19


def _moved(layout: Layout, scale: object, offset: object = 0) -> Layout:
    matrix = floats(layout.matrix) * floats(scale).reshape(-1, 1)
    matrix[:, 2] += floats(offset)
    return replace(layout, matrix=as_rows(matrix))


def _inverted(values: Any) -> Any:
    return np.maximum(1 - values, 0)


class Textures(Palette):
    def __init__(self) -> None:
        super().__init__()
        self._paints: dict[Entity, Paint | None] = {}
        self._images: dict[Path, NDArray[Any] | None] = {}
        self._patterns: dict[tuple[object, ...], Pattern] = {}
        self._depth = 0

    def color(self, owner: Entity, name: str, default: object, table: str = "spectrum") -> Paint:
        found = owner.take(name)
        if found is None or found.type != "texture":
            is_signed = table == "float" and found is not None and found.type == "float"
            return plain(owner.number(name, 0) if is_signed else color(owner, name, default))
        wanted = owner.text(name)
        other = "float" if table == "spectrum" else "spectrum"
        texture = owner.look_up(table, wanted) or owner.look_up(other, wanted)
        if texture is None:
            owner.warn(f"the texture '{wanted}' is not defined, and is left out")
            return plain(default)
        if texture not in self._paints:
            if self._depth >= MAX_DEPTH:
                raise texture.error(f"it is made of itself, or of others {MAX_DEPTH} deep")
            self._depth += 1
            self._paints[texture] = self._translate(texture, table)
            self._depth -= 1
        return self._paints[texture] or plain(default)

    def number(self, owner: Entity, name: str, default: float) -> Paint:
        return self.color(owner, name, default, "float")

    def fraction(self, owner: Entity, name: str, default: float) -> Paint:
        return self.limited(owner, self.number(owner, name, default))

    def reflectance(self, owner: Entity, name: str, default: object) -> Paint:
        return self.limited(owner, self.color(owner, name, default))

    def mean(self, owner: Entity, name: str, default: object, table: str = "spectrum") -> Vector:
        """A parameter for which we have no texture."""
        paint = self.color(owner, name, default, table)
        if paint.pattern:
            owner.warn(f"the texture of '{name}' is replaced by its mean")
        return paint.mean()

    def level(self, owner: Entity, name: str, default: float) -> float:
        return float(self.mean(owner, name, default, "float").mean())

    def image(
        self,
        owner: Entity,
        name: str,
        layout: Layout | None = None,
        is_srgb: bool = True,
        prefers_alpha: bool = False,
    ) -> Pattern | None:
        """The picture that a parameter names. Only whole numbers are ever sRGB."""
        if (path := owner.find(owner.text(name))) is None:
            owner.warn(f"the image '{owner.text(name)}' was not found, and is left out")
            return None
        if path not in self._images:
            self._images[path] = read_image(owner, path)
        if (pixels := self._images[path]) is None:
            return None
        if (key := (path, layout, is_srgb, prefers_alpha)) not in self._patterns:
            if (
                prefers_alpha
                and pixels.shape[2] == 4
                and pixels[..., 3].min() < white_level(pixels)
            ):
                pixels, is_srgb = pixels[..., 3:], False
            elif has_alpha(pixels):
                pixels = pixels[..., :-1]
            is_srgb &= pixels.dtype.kind != "f"
            label = owner.name if owner.directive == "Texture" else path.stem
            self._patterns[key] = Pattern(label, pixels, is_srgb, layout or Layout())
        return self._patterns[key]

    def _translate(self, texture: Entity, table: str) -> Paint | None:
        def part(name: str, default: float) -> Paint:
            return self.color(texture, name, default, table)

        def means(**defaults: float) -> Vector:
            return floats([self.mean(texture, *each, table) for each in defaults.items()])

        match texture.type:
            case "constant":
                return part("value", 1)
            case "scale" if "tex1" in texture or "tex2" in texture:
                return self.product(texture, part("tex1", 1), part("tex2", 1))
            case "scale":
                return self.product(texture, part("tex", 1), self.number(texture, "scale", 1))
            case "mix":
                amount = self.number(texture, "amount", 0.5)
                return self.combine(texture, blend, part("tex1", 0), part("tex2", 1), amount)
            case "imagemap":
                return self._image_map(texture, table)
            case "checkerboard" if texture.integer("dimension", 2) == 2:
                texture.skip("aamode")
                layout = replace(_moved(_layout(texture), 0.5), filter="nearest", is_checker=True)
                return _drawn(texture, means(tex1=1, tex2=0)[None], layout)
            case "bilerp":
                corners = means(v01=1, v11=1, v00=0, v10=0).reshape(2, 2, 3)
                layout = replace(_moved(_layout(texture), 0.5, 0.25), wrap="clamp")
                return _drawn(texture, corners, layout)
            case "uv":
                u, v = np.meshgrid(*2 * [(np.arange(256) + 0.5) / 256])
                return _drawn(texture, np.dstack([u, 1 - v, 0 * u]), _layout(texture))
            case "checkerboard" | "directionmix":
                mean = means(tex1=1, tex2=0).mean(axis=0)
            case "dots":
                mean = (1 - _DOTTED, _DOTTED) @ means(outside=0, inside=1)
            case kind if kind in _SOLID_MEANS:
                mean = floats(_SOLID_MEANS[kind])
            case _:
                texture.replace("this texture is not supported, and is left out")
                return None
        texture.replace("this texture is not supported, so its mean takes its place")
        return plain(mean)

    def _image_map(self, texture: Entity, table: str) -> Paint | None:
        texture.skip("maxanisotropy", "trilinear")
        layout = replace(
            _layout(texture),
            wrap=texture.choice("wrap", "repeat", _WRAPS),
            filter=texture.choice("filter", "bilinear", _FILTERS),
        )
        encoding = texture.text("encoding", "sRGB" if texture.flag("gamma", True) else "linear")
        gamma = re.fullmatch(r"gamma +(\d\.?\d*)", encoding)
        if not gamma and encoding.lower() not in ("srgb", "linear"):
            raise texture.error("'encoding' must be sRGB, linear, or such as 'gamma 2.2'")
        scale, is_inverted = texture.number("scale", 1), texture.flag("invert")
        is_number = table == "float" and not texture.is_v3
        pattern = self.image(texture, "filename", layout, encoding.lower() == "srgb", is_number)
        if pattern is None:
            return None
        if gamma and pattern.pixels.dtype.kind != "f":
            pattern = replace(pattern, pixels=pattern.linear() ** np.float32(gamma[1]))
        if texture.text("wrap") == "black":
            pattern = _with_black_border(pattern)
        if table == "float" and pattern.pixels.shape[2] == 3:
            pattern = _grey(pattern, texture.is_v3)
        paint = Paint((scale,) * 3, pattern)
        return self.combine(texture, _inverted, paint) if is_inverted else paint


def _grey(pattern: Pattern, by_luminance: bool) -> Pattern:
    pixels = pattern.pixels
    if (pixels[..., 1:] == pixels[..., :1]).all():
        return replace(pattern, pixels=pixels[..., :1])
    colors = pattern.linear()
    grey = luminance(colors) if by_luminance else colors.mean(axis=2)
    return replace(pattern, pixels=grey[..., None], is_srgb=False)


def _with_black_border(pattern: Pattern) -> Pattern:
    size = floats(pattern.pixels.shape[1::-1])
    layout = _moved(pattern.layout, size / (size + 2), 1 / (size + 2))
    return replace(pattern, pixels=np.pad(pattern.pixels, ((1, 1), (1, 1), (0, 0))), layout=layout)


def _drawn(texture: Entity, pixels: NDArray[Any], layout: Layout) -> Paint:
    return Paint((1, 1, 1), Pattern(texture.name, np.maximum(pixels, 0), False, layout))


def _layout(texture: Entity) -> Layout:
    mapping = texture.choice("mapping", "uv", {name: name for name in _MAPPINGS})
    layout = Layout(projection=None if mapping == "uv" else Projection.of(texture, mapping))
    if mapping in ("spherical", "cylindrical"):
        return layout
    scale = [texture.number(f"{axis}scale", 1) for axis in "uv"] if mapping == "uv" else 1
    return _moved(layout, scale, [texture.number(f"{axis}delta", 0) for axis in "uv"])
