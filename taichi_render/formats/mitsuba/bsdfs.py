"""BSDFs as the keys of our materials."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from taichi_render.formats.mitsuba.indices import dielectric_index, relative_index
from taichi_render.formats.mitsuba.plugins import Plugin
from taichi_render.formats.mitsuba.textures import Curve, Textures
from taichi_render.formats.mitsuba.values import Vector, numbers
from taichi_render.formats.shading_frames import brushed
from taichi_render.formats.spectra import conductors
from taichi_render.imaging.color import luminance
from taichi_render.scene import (
    Bump,
    Conductor,
    Dielectric,
    Diffuse,
    NormalMap,
    Phong,
    Plastic,
    Principled,
    TextureRef,
)
from taichi_render.scene.materials import MaterialBase
from taichi_render.scene.values import floats

# Mitsuba 0.x matches its Phong distribution to the Beckmann one of the same alpha.
_DISTRIBUTIONS = {"beckmann": "beckmann", "ggx": "ggx", "phong": "beckmann", "as": "beckmann"}
# At the same colour, glTF's sheen of roughness 0.5 has about 15 times the mean albedo of Disney's.
_SHEEN = 1 / 15
_UNBRUSHED = {"anisotropy": 0.0, "anisotropy_rotation": 0.0}
FIRST_KEYS = "first keys"
"""Among a surface's keys: those for `first_read_as`."""


@dataclass(frozen=True)
class Surface:
    """A material that wrappers, an emitter or a medium may still add to."""

    model: type[MaterialBase]
    keys: dict[str, Any]
    two_sided: bool = False
    vertex_colors: bool = False

    def with_keys(self, **keys: Any) -> "Surface":
        return replace(self, keys=self.keys | keys)


GREY = Surface(Diffuse, {"color": 0.5})
INVISIBLE = Surface(Diffuse, {"opacity": 0.0}, two_sided=True)


class Bsdfs:
    """Translates BSDFs for the shapes that have one direction of v."""

    def __init__(self, textures: Textures, v_flipped: bool) -> None:
        self._textures = textures
        self._v_flipped = v_flipped
        self._done: dict[Plugin, Surface] = {}

    def surface(self, bsdf: Plugin) -> Surface:
        if bsdf not in self._done:
            self._done[bsdf] = self._translate(bsdf)
        return self._done[bsdf]

    def _translate(self, bsdf: Plugin) -> Surface:
        bsdf.skip("sample_visible", "ensure_energy_conservation")
        match bsdf.type:
            case "diffuse" | "lambertian" | "roughdiffuse":
                return self._diffuse(bsdf)
            case "conductor" | "roughconductor":
                return self._conductor(bsdf)
            case "dielectric" | "roughdielectric" | "thindielectric":
                return self._dielectric(bsdf)
            case "plastic" | "roughplastic" | "pplastic" | "ward":
                return self._plastic(bsdf)
            case "phong":
                return self._phong(bsdf)
            case "principled" | "principledthin":
                return self._principled(bsdf)
            case "twosided":
                return self._two_sided(bsdf)
            case "mask":
                return self._mask(bsdf)
            case "bumpmap" | "bump" | "normalmap":
                return self._perturbed(bsdf)
            case "blendbsdf" | "mixturebsdf":
                return self._blend(bsdf)
            case "coating" | "roughcoating":
                return self._coating(bsdf)
            case "null":
                return INVISIBLE
        bsdf.replace("this material is not supported, so it is grey and matte")
        return replace(GREY, two_sided=True)

    def _color(self, bsdf: Plugin, name: str, default: float) -> Any:
        return self._textures.color(bsdf, name, default, self._v_flipped)

    def _fraction(
        self, bsdf: Plugin, name: str, default: float, curve: Curve | None = None
    ) -> float | TextureRef:
        return self._textures.fraction(bsdf, name, default, self._v_flipped, curve)

    def _level(self, bsdf: Plugin, name: str, default: float) -> float:
        return float(self._textures.mean(bsdf, name, default).mean())

    def _colored(self, model: type[MaterialBase], bsdf: Plugin, name: str) -> Surface:
        """A surface whose `color` is this property, which may be the mesh's vertex colours."""
        match bsdf.take(name):
            case Plugin(type="mesh_attribute" | "vertexcolors") as texture:
                if texture.text("name", "vertex_color") == "vertex_color":
                    return Surface(model, {"color": texture.number("scale", 1)}, vertex_colors=True)
        return Surface(model, {"color": self._color(bsdf, name, 0.5)})

    def _inner(self, bsdf: Plugin) -> Surface:
        inner = bsdf.child("bsdf")
        if inner is None:
            raise bsdf.error("it needs a nested <bsdf>")
        return self.surface(inner)

    def _microfacets(self, bsdf: Plugin) -> dict[str, Any]:
        if not bsdf.type.startswith("rough") and bsdf.type not in ("pplastic", "ward"):
            return {}
        keys: dict[str, Any] = {}
        if "alpha_u" in bsdf or "alpha_v" in bsdf:
            along, across = self._level(bsdf, "alpha_u", 0.1), self._level(bsdf, "alpha_v", 0.1)
            roughness: float | TextureRef = min(along * across, 1) ** 0.25
            if along != across and bsdf.type in ("roughconductor", "roughdielectric"):
                keys = brushed(along, across) | {FIRST_KEYS: {"roughness": roughness} | _UNBRUSHED}
            elif along != across:
                bsdf.warn("alpha_u and alpha_v are replaced by their geometric mean")
        else:
            roughness = self._fraction(bsdf, "alpha", 0.1, np.sqrt)
        distribution = bsdf.choice("distribution", "beckmann", _DISTRIBUTIONS)
        return {"roughness": roughness, "distribution": distribution} | keys

    def _diffuse(self, bsdf: Plugin) -> Surface:
        name = "diffuse_reflectance" if "diffuse_reflectance" in bsdf else "reflectance"
        if bsdf.type == "roughdiffuse":
            bsdf.replace("it is approximated by a smooth diffuse material")
        return self._colored(Diffuse, bsdf, name)

    def _conductor(self, bsdf: Plugin) -> Surface:
        legacy = bsdf.source.legacy
        named = bsdf.choice("material", "Cu" if legacy else "none", conductors())
        outside = dielectric_index(bsdf, "ext_eta", "air" if legacy else "vacuum")
        keys = {"color": self._color(bsdf, "specular_reflectance", 1.0), **self._microfacets(bsdf)}
        for name, preset in zip(("eta", "k"), named, strict=True):
            index = self._textures.mean(bsdf, name, 1.0) if name in bsdf else preset
            keys[name] = (index / outside).tolist()
        return Surface(Conductor, keys)

    def _dielectric(self, bsdf: Plugin) -> Surface:
        keys = {
            "ior": relative_index(bsdf, "bk7"),
            "thin": bsdf.type == "thindielectric",
            "color": self._color(bsdf, "specular_transmittance", 1.0),
            "specular_color": self._color(bsdf, "specular_reflectance", 1.0),
        }
        return Surface(Dielectric, keys | self._microfacets(bsdf), two_sided=True)

    def _plastic(self, bsdf: Plugin) -> Surface:
        if bsdf.type in ("pplastic", "ward"):
            bsdf.skip("variant")
            bsdf.warn("it is approximated by rough plastic")
        return self._colored(Plastic, bsdf, "diffuse_reflectance").with_keys(
            ior=relative_index(bsdf, "polypropylene"),
            specular_color=self._color(bsdf, "specular_reflectance", 1.0),
            color_shift=bsdf.flag("nonlinear"),
            **self._microfacets(bsdf),
        )

    def _phong(self, bsdf: Plugin) -> Surface:
        keys = {
            "ka": 0.0,
            "kd": self._color(bsdf, "diffuse_reflectance", 0.5),
            "ks": self._color(bsdf, "specular_reflectance", 0.2),
        }
        exponent = self._color(bsdf, "exponent", 30.0)
        keys["shininess"] = exponent if isinstance(exponent, TextureRef) else exponent[0]
        return Surface(Phong, keys)

    def _principled(self, bsdf: Plugin) -> Surface:
        """Burley's parameters (2012, 2015) in terms of glTF's."""
        bsdf.warn("Disney's material is approximated by glTF's")
        thin = bsdf.type == "principledthin"
        if thin or "eta" in bsdf:
            ior = self._level(bsdf, "eta", 1.5)
        else:
            amplitude = math.sqrt(0.08 * min(self._level(bsdf, "specular", 0.5), 12))
            ior = (1 + amplitude) / (1 - amplitude)
        surface = self._colored(Principled, bsdf, "base_color")
        color = surface.keys["color"]
        hue = np.ones(3)
        if isinstance(color, list) and any(color):
            hue = floats(color) / luminance(color)

        def tinted(name: str) -> Vector:
            return 1 + min(self._level(bsdf, name, 0.0), 1) * (hue - 1)

        transmission = self._fraction(bsdf, "spec_trans", 0.0)
        bsdf.skip_if_default(anisotropic=0, flatness=0, diff_trans=0)
        bsdf.skip(*(name for name in bsdf.properties if name.endswith("_sampling_rate")))
        return replace(surface, two_sided=thin or transmission != 0).with_keys(
            metallic=self._fraction(bsdf, "metallic", 0.0),
            roughness=self._fraction(bsdf, "roughness", 0.5),
            ior=ior,
            specular_color=tinted("spec_tint").tolist(),
            transmission=transmission,
            thin=thin,
            clearcoat=self._fraction(bsdf, "clearcoat", 0.0, _coat_strength),
            clearcoat_roughness=self._fraction(bsdf, "clearcoat_gloss", 0.0, _coat_roughness),
            sheen_color=(_SHEEN * self._level(bsdf, "sheen", 0.0) * tinted("sheen_tint")).tolist(),
        )

    def _two_sided(self, bsdf: Plugin) -> Surface:
        sides = bsdf.children("bsdf")
        if len(sides) not in (1, 2):
            raise bsdf.error(f"it takes one or two nested <bsdf>, not {len(sides)}")
        if sides[0] is not sides[-1]:
            bsdf.warn("the back is given the material of the front")
        return replace(self.surface(sides[0]), two_sided=True)

    def _mask(self, bsdf: Plugin) -> Surface:
        inner = self._inner(bsdf)
        if "opacity" in inner.keys:
            bsdf.warn("of two nested opacities only the outer is used")
        return inner.with_keys(opacity=self._fraction(bsdf, "opacity", 0.5))

    def _perturbed(self, bsdf: Plugin) -> Surface:
        inner = self._inner(bsdf)
        bsdf.skip("flip_invalid_normals", "use_shadowing_function")
        name = next((key for key, child in bsdf.nested() if child.kind == "texture"), None)
        if name is None:
            raise bsdf.error("it needs a nested <texture>")
        scale, use = bsdf.number("scale", 1.0), self._color(bsdf, name, 0.0)
        if not isinstance(use, TextureRef):
            return inner
        key = "normal_map" if bsdf.type == "normalmap" else "bump"
        if key in inner.keys:
            bsdf.warn("of two nested maps only the outer is used")
        if key == "normal_map":
            return inner.with_keys(normal_map=NormalMap(texture=use.texture))
        strength = scale * float(floats(use.factor).mean())
        return inner.with_keys(bump=Bump(texture=use.texture, strength=strength))

    def _blend(self, bsdf: Plugin) -> Surface:
        parts = [self.surface(part) for part in bsdf.children("bsdf")]
        if bsdf.type == "mixturebsdf":
            weights = numbers(bsdf.element, bsdf.text("weights").replace(";", " "))
        else:
            weight = min(self._level(bsdf, "weight", 0.5), 1)
            weights = np.array([1 - weight, weight])
        if len(parts) != len(weights):
            raise bsdf.error(f"it needs {len(weights)} nested <bsdf>, not {len(parts)}")
        if all(map(_is_plain_diffuse, parts)):
            colors = floats([part.keys["color"] for part in parts])
            return parts[0].with_keys(color=(weights @ colors).tolist())
        bsdf.warn("only the part with the greatest weight is used")
        return parts[int(weights.argmax())]

    def _coating(self, bsdf: Plugin) -> Surface:
        inner = self._inner(bsdf)
        if inner.model is not Diffuse:
            bsdf.replace("the coat is left out")
            return inner
        bsdf.warn("it is approximated by plastic")
        return replace(inner, model=Plastic).with_keys(
            ior=relative_index(bsdf, "bk7"), color_shift=False, **self._microfacets(bsdf)
        )


def _is_plain_diffuse(surface: Surface) -> bool:
    keys = surface.keys
    return surface.model is Diffuse and len(keys) == 1 and isinstance(keys.get("color"), list)


def _coat_strength(clearcoat: Vector) -> Vector:
    return clearcoat / 4


def _coat_roughness(gloss: Vector) -> Vector:
    return np.sqrt(0.1 - 0.099 * gloss)
