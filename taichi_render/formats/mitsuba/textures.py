"""Properties that are a colour, a number or a texture."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import errors_in
from taichi_render.formats.importing import FLIP_V, Named
from taichi_render.formats.mitsuba.plugins import Plugin
from taichi_render.formats.mitsuba.spectra import constant_color
from taichi_render.formats.mitsuba.values import Vector
from taichi_render.formats.texture_files import read_texture
from taichi_render.imaging.color import luminance
from taichi_render.imaging.texels import has_alpha, linear_rgb
from taichi_render.scene import CheckerTexture, ImageTexture, TextureRef
from taichi_render.scene.values import floats

Curve = Callable[[Vector], Vector]
Pattern = ImageTexture | CheckerTexture

_WRAPS = {"repeat": "repeat", "mirror": "mirror", "clamp": "clamp"}
_BORDERS = ("zero", "black", "one", "white")
_FILTERS = {
    "bilinear": "bilinear",
    "nearest": "nearest",
    "trilinear": "trilinear",
    "ewa": "bilinear",
}


@dataclass(frozen=True)
class _Use:
    """A texture plugin, below any number of `scale` plugins."""

    plugin: Plugin
    factor: Vector


class Textures:
    """Translates properties, and collects the textures that they turn out to need.

    `v_flipped` says that the shape's v is 1 − Mitsuba's, as it is for an OBJ file. The difference
    goes into the texture's matrix, so no mesh has to be copied.
    """

    def __init__(self) -> None:
        self.named: Named[Pattern] = Named()
        self._names: dict[tuple[object, ...], str | None] = {}
        self._images: dict[Path, tuple[NDArray[Any], NDArray[Any] | None]] = {}

    def color(self, owner: Plugin, name: str, default: float, v_flipped: bool) -> Any:
        """A colour or a `TextureRef`."""
        value = _resolve(owner, name, default)
        if isinstance(value, _Use):
            if texture := self._name(value.plugin, v_flipped):
                return TextureRef(texture=texture, factor=value.factor.tolist())
            value = np.full(3, default)
        return value.tolist()

    def fraction(
        self, owner: Plugin, name: str, default: float, v_flipped: bool, curve: Curve | None = None
    ) -> float | TextureRef:
        """A number from 0 to 1 or a `TextureRef`, with `curve` applied to its values."""
        value = _resolve(owner, name, default)
        if isinstance(value, _Use):
            level = float(value.factor.mean())
            if curve is None and (texture := self._name(value.plugin, v_flipped)):
                return TextureRef(texture=texture, factor=level)
            if curve and (texture := self._name(value.plugin, v_flipped, curve, level)):
                return TextureRef(texture=texture)
            value = np.full(3, default)
        plain = value[0] if value.min() == value.max() else luminance(value)
        if plain > 1:
            owner.warn(f"'{name}' is limited to 1")
        plain = np.minimum(plain, 1)
        return float(curve(plain) if curve else plain)

    def mean(self, owner: Plugin, name: str, default: float) -> Vector:
        """A property for which we have no texture."""
        value = _resolve(owner, name, default)
        if not isinstance(value, _Use):
            return value
        pattern = self._pattern(value.plugin, v_flipped=False)
        if pattern is None:
            return np.full(3, default)
        owner.warn(f"the texture of '{name}' is replaced by its mean")
        return value.factor * floats(_linear(pattern).mean(axis=(0, 1), dtype=float))

    def pixels(self, plugin: Plugin) -> NDArray[Any] | None:
        """The image of a bitmap or an envmap. Mitsuba drops alpha, unless it is the `channel`."""
        name = plugin.text("filename")
        path = plugin.source.find(name)
        if path is None:
            plugin.replace(f"the image '{name}' was not found, and is left out")
            return None
        if path not in self._images:
            if (pixels := read_texture(path, plugin.replace)) is None:
                return None
            self._images[path] = (
                (pixels[..., :-1], pixels[..., -1:]) if has_alpha(pixels) else (pixels, None)
            )
        colors, alpha = self._images[path]
        channel = plugin.choice("channel", "", {"": None, "r": 0, "g": 1, "b": 2, "a": 3})
        if channel != 3:
            return colors if channel is None or colors.shape[2] == 1 else colors[..., channel, None]
        if alpha is None:
            raise plugin.error("channel 'a' was asked for, but the image has no alpha")
        return alpha

    def _name(
        self, plugin: Plugin, v_flipped: bool, curve: Curve | None = None, level: float = 1.0
    ) -> str | None:
        key = (plugin, v_flipped, curve, level)
        if key not in self._names:
            pattern = self._pattern(plugin, v_flipped)
            if pattern is not None and curve is not None:
                pattern = _remapped(pattern, curve, level)
            wanted = plugin.id or plugin.type
            self._names[key] = None if pattern is None else self.named.add(wanted, pattern)
        return self._names[key]

    def _pattern(self, plugin: Plugin, v_flipped: bool) -> Pattern | None:
        if plugin.type not in ("bitmap", "checkerboard"):
            plugin.replace("this texture is not supported, so a plain value takes its place")
            return None
        matrix = _uv_transform(plugin) @ (FLIP_V if v_flipped else np.eye(3))
        with errors_in(plugin.place, keys_only=True):
            if plugin.type == "checkerboard":
                first, second = self.mean(plugin, "color0", 0.4), self.mean(plugin, "color1", 0.2)
                colors = (first.tolist(), second.tolist())
                return CheckerTexture(colors=colors, matrix=matrix[:2].tolist(), filter="nearest")
            pixels = self.pixels(plugin)
            # Mitsuba's v runs down the image.
            return None if pixels is None else _bitmap(plugin, pixels, (FLIP_V @ matrix)[:2])


def _resolve(owner: Plugin, name: str, default: float) -> Vector | _Use:
    value = owner.take(name, default)
    color = constant_color(owner, name, value)
    if color is not None:
        if not np.isfinite(color).all() or color.min() < 0:
            raise owner.error(f"'{name}' must be finite and not negative")
        return color
    if value.type != "scale":
        return _Use(value, np.ones(3))
    inner = next((key for key, _ in value.nested() if key != "scale"), "value")
    scale, scaled = _resolve(value, "scale", 1.0), _resolve(value, inner, 1.0)
    if isinstance(scale, _Use):
        raise value.error("'scale' cannot itself be a texture")
    if isinstance(scaled, _Use):
        return _Use(scaled.plugin, scaled.factor * scale)
    return scaled * scale


def _uv_transform(plugin: Plugin) -> NDArray[np.float64]:
    matrix = plugin.transform("to_uv")[np.ix_((0, 1, 3), (0, 1, 3))]
    both = plugin.number("uvscale", 1.0)
    for row, axis in enumerate("uv"):
        matrix[row] *= plugin.number(f"{axis}scale", both)
        matrix[row, 2] += plugin.number(f"{axis}offset", 0.0)
    return matrix


def _wrap(plugin: Plugin, axis: str) -> str:
    name = f"wrap_mode_{axis}" if f"wrap_mode_{axis}" in plugin else "wrap_mode"
    if plugin.text(name, "repeat").lower() in _BORDERS:
        plugin.warn("a border of one colour is not supported, so the edge is repeated")
        return "clamp"
    return plugin.choice(name, "repeat", _WRAPS)


def is_srgb(plugin: Plugin, pixels: NDArray[Any]) -> bool:
    """Mitsuba takes whole-number pixels as sRGB whatever they are used for, unless told not to."""
    gamma = plugin.number("gamma", 0.0)
    if gamma not in (-1, 0, 1):
        plugin.warn(f"a gamma of {gamma:g} is approximated by the sRGB curve")
    if plugin.flag("raw") or gamma == 1 or plugin.text("channel", "").lower() == "a":
        return False
    return gamma != 0 or pixels.dtype.kind == "u"


def _bitmap(plugin: Plugin, pixels: NDArray[Any], matrix: NDArray[np.float64]) -> ImageTexture:
    plugin.skip("accel", "cache", "format", "max_anisotropy", "wrap_mode")
    keys: dict[str, Any] = {
        "wrap": (_wrap(plugin, "u"), _wrap(plugin, "v")),
        "filter": plugin.choice("filter_type", "bilinear", _FILTERS),
        "color_space": "srgb" if is_srgb(plugin, pixels) else "linear",
    }
    return ImageTexture(pixels=pixels, matrix=matrix.tolist(), **keys)


def _linear(pattern: Pattern) -> NDArray[Any]:
    if isinstance(pattern, CheckerTexture):
        return floats([pattern.colors])
    assert pattern.pixels is not None
    return linear_rgb(pattern.pixels, pattern.color_space == "srgb")


def _remapped(pattern: Pattern, curve: Curve, level: float) -> Pattern:
    """A grey texture of curve(level × luminance), at the depth of the original."""
    values = curve(np.clip(level * luminance(_linear(pattern)), 0, 1))
    if isinstance(pattern, CheckerTexture):
        return pattern.model_copy(update={"colors": tuple((v, v, v) for v in values[0].tolist())})
    assert pattern.pixels is not None
    depth = pattern.pixels.dtype
    if depth.kind == "u":
        values = np.rint(values * np.iinfo(depth).max)
    pixels = values.astype(depth)[..., None]
    return pattern.model_copy(update={"pixels": pixels, "color_space": "linear"})
