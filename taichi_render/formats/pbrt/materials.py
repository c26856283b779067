"""A shape's material, area light and alpha as one material of ours."""

from dataclasses import replace
from typing import Any

from taichi_render.errors import errors_in
from taichi_render.formats.importing import Named
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.pbrt.paints import Paint, plain
from taichi_render.formats.pbrt.surfaces import GREY, Surface, Surfaces
from taichi_render.formats.pbrt.textures import Textures
from taichi_render.scene import Bump, NormalMap
from taichi_render.scene.materials import MaterialBase, NoSurface

_FRACTIONS = (
    "opacity", "roughness", "metallic", "specular",
    "transmission", "clearcoat", "clearcoat_roughness",
)  # fmt: skip
# Version 3 cuts a surface away only where its alpha is 0.
_LEAST_ALPHA = 1e-4
_OPAQUE = plain(1)


class Materials:
    def __init__(self, textures: Textures) -> None:
        self.named: Named[MaterialBase] = Named()
        self._textures = textures
        self._surfaces = Surfaces(textures)
        self._names: dict[object, str] = {}
        self._names_by_content: dict[str, str] = {}

    def of_shape(self, shape: Entity, material: Entity | None, glow: dict[str, Any]) -> str:
        """The name of the shape's material. Call it once the geometry has read its parameters."""
        alpha = self._textures.fraction(shape, "alpha", 1) if "alpha" in shape else _OPAQUE
        if "shadowalpha" in shape and self._textures.fraction(shape, "shadowalpha", 1) != alpha:
            shape.warn("its shadow follows 'alpha', not 'shadowalpha'")
        own = {name: value for name, value in shape.parameters.items() if name not in shape.read}
        if own and shape.is_v3:  # a shape's parameters take the place of its material's
            base = material or Entity("Material", "matte", shape.place, shape.context)
            parameters, known = base.parameters | own, base.known | shape.known
            material = replace(base, parameters=parameters, known=known, read=set())
            self._surfaces.surface(material)
            shape.skip(*material.read)
            base.skip(*material.read)
        if (key := (material, alpha, *glow.items())) not in self._names:
            surface = self._surfaces.surface(material) if material else GREY
            with errors_in((material or shape).place, keys_only=True):
                self._names[key] = self._add(material, _finished(shape, surface, alpha, glow))
        return self._names[key]

    def _add(self, source: Entity | None, surface: Surface) -> str:
        wanted = (source and (source.name or source.type)) or "default"
        keys = {name: self._value(name, value) for name, value in surface.keys.items()}
        if (content := repr((wanted, surface.model, keys))) not in self._names_by_content:
            self._names_by_content[content] = self.named.add(wanted, surface.model(**keys))
        return self._names_by_content[content]

    def _value(self, name: str, value: Any) -> Any:
        if not isinstance(value, Paint):
            return value
        if value.pattern is None:
            return min(value.level(), 1) if name in _FRACTIONS else value.factor
        if name == "bump":
            return Bump(texture=self._textures.name(value.pattern), strength=value.factor[1])
        if name == "normal_map":
            return NormalMap(texture=self._textures.name(value.pattern))
        return self._textures.use(value)


def _finished(shape: Entity, surface: Surface, alpha: Paint, glow: dict[str, Any]) -> Surface:
    if glow and (surface.model is NoSurface or not alpha.peak()):
        shape.warn("an area light cannot be invisible, so it has a black surface")
        return GREY.with_keys(color=plain(0), **glow)
    if alpha != _OPAQUE and surface.model is not NoSurface:
        surface = surface.with_keys(opacity=alpha)
        if shape.is_v3:
            surface = surface.with_keys(opacity_cutoff=_LEAST_ALPHA)
    return surface.with_keys(**glow)
