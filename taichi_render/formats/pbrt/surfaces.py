"""Materials of both versions as the keys of ours. Each version has its own names for them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from taichi_render.formats.pbrt.colors import color, refraction
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.pbrt.media import MILK, preset
from taichi_render.formats.pbrt.paints import Paint, blend, plain
from taichi_render.formats.pbrt.textures import MAX_DEPTH, Textures
from taichi_render.formats.shading_frames import brushed
from taichi_render.formats.spectra import Vector, conductors
from taichi_render.scene import Conductor, Dielectric, Diffuse, Plastic, Principled
from taichi_render.scene.materials import MaterialBase, NoSurface
from taichi_render.scene.values import floats

_GLASS_F0 = 0.04
_EUMELANIN, _PHEOMELANIN = floats((0.419, 0.697, 1.37)), floats((0.187, 0.4, 1.05))
# Chiang et al. (2016): hair's colour is exp(−this × √σa), at the default roughness.
_HAIR_DARKENING = 5.89
# Light crosses a coat twice, along slanting paths of about this many thicknesses in all.
_COAT_PATH = 3.5
_MIXABLE = (Diffuse, Plastic, Conductor, Principled)


@dataclass(frozen=True)
class Surface:
    """A material to which a shape may still add emission and alpha. Many keys hold paints."""

    model: type[MaterialBase]
    keys: dict[str, Any]

    def with_keys(self, **keys: Any) -> "Surface":
        return replace(self, keys=self.keys | keys)


GREY = Surface(Diffuse, {"color": plain(0.5)})


# From a roughness of pbrt's to ours, which is √α.
def _from_v4_roughness(roughness: Any) -> Any:
    return np.clip(roughness, 0, 1) ** 0.25


def _from_v3_roughness(roughness: Any) -> Any:
    x = np.log(np.clip(roughness, 1e-3, 1))
    return _from_alpha(np.polyval((0.000640711, 0.0171201, 0.1734, 0.819955, 1.62142), x))


def _from_alpha(alpha: Any) -> Any:
    return np.sqrt(np.clip(alpha, 0, 1))


class Surfaces:
    def __init__(self, textures: Textures) -> None:
        self._textures = textures
        self._done: dict[Entity, Surface] = {}
        self._depth = 0

    def surface(self, material: Entity) -> Surface:
        if material not in self._done:
            self._done[material] = self._perturbed(material, self._translate(material))
        return self._done[material]

    def named(self, owner: Entity, name: str) -> Surface:
        if (material := owner.look_up("material", name)) is None:
            owner.warn(f"the material '{name}' is not defined, so it is grey and matte")
            return GREY
        if self._depth >= MAX_DEPTH:
            raise material.error(f"it is made of itself, or of others {MAX_DEPTH} deep")
        self._depth += 1
        surface = self.surface(material)
        self._depth -= 1
        return surface

    def _translate(self, material: Entity) -> Surface:
        if material.directive == "NamedMaterial":
            return self.named(material, material.type)
        match material.type:
            case "" | "none" | "interface":
                return Surface(NoSurface, {})
            case "diffuse" | "matte":
                material.skip_if_default(sigma=0)
                name = "Kd" if material.type == "matte" else "reflectance"
                return Surface(Diffuse, {"color": self._textures.reflectance(material, name, 0.5)})
            case "conductor" | "metal":
                return self._conductor(material, "", 0.01 * (material.type == "metal"))
            case "mirror":
                tint = self._textures.reflectance(material, "Kr", 0.9)
                return Surface(Conductor, {"color": tint, "eta": 0.0, "k": 1.0})
            case "dielectric" | "thindielectric" | "glass":
                return self._dielectric(material)
            case "coateddiffuse":
                return self._coated_diffuse(material)
            case "coatedconductor":
                return self._coated_conductor(material)
            case "plastic" | "uber":
                return self._plastic(material)
            case "substrate":
                return self._substrate(material)
            case "diffusetransmission" | "translucent":
                return self._translucent(material)
            case "subsurface" | "kdsubsurface":
                return self._subsurface(material)
            case "disney":
                return self._disney(material)
            case "hair":
                return self._hair(material)
            case "mix":
                return self._mix(material)
        material.replace("this material is not supported, so it is grey and matte")
        return GREY

    def _perturbed(self, material: Entity, surface: Surface) -> Surface:
        heights = self._textures.number(material, material.either("displacement", "bumpmap"), 0)
        has_map = material.text("normalmap")
        if has_map and (normals := self._textures.image(material, "normalmap", is_srgb=False)):
            return surface.with_keys(normal_map=Paint((1, 1, 1), normals))  # pbrt never uses both
        return surface.with_keys(bump=heights) if heights.pattern else surface

    def _facets(
        self, material: Entity, default: float, prefix: str = "", brushes: bool = False
    ) -> dict[str, Any]:
        along, across = (
            self._textures.number(
                material, material.either(f"{prefix}{axis}roughness", f"{prefix}roughness"), default
            )
            for axis in "uv"
        )
        curve: Callable[[Any], Any] = _from_v3_roughness if material.is_v3 else _from_v4_roughness
        is_smooth = along == across == plain(0) and material.type.endswith(("glass", "subsurface"))
        if not material.flag("remaproughness", True) or is_smooth:
            curve = _from_alpha
        along, across = (self._textures.combine(material, curve, each) for each in (along, across))
        if along == across:
            return {"roughness": along}
        if brushes and not (along.pattern or across.pattern):
            keys = brushed(along.level() ** 2, across.level() ** 2)
            return keys | {"roughness": plain(keys["roughness"])}
        material.warn("the roughnesses along u and v are replaced by their mean")
        return {"roughness": self._textures.combine(material, blend, along, across, plain(0.5))}

    def _ior(self, material: Entity, name: str, default: float) -> dict[str, float]:
        if name in material and material.parameters[name].type == "texture":
            return {"ior": self._textures.level(material, name, default)}
        keys = refraction(material, name, default)
        return keys | {"ior": keys["ior"] or 1.0}  # pbrt takes 0 as 1

    def _conductor(self, material: Entity, prefix: str, roughness: float) -> Surface:
        keys = self._facets(material, roughness, prefix, brushes=True)
        if "reflectance" in material:
            paint = self._textures.reflectance(material, "reflectance", 1.0)
            if paint.pattern:
                return Surface(Conductor, keys | {"color": paint})
            head_on = np.minimum(paint.mean(), 0.9999)
            return Surface(Conductor, keys | {"eta": 1.0, "k": 2 / np.sqrt(1 / head_on - 1)})
        for name, copper in zip(("eta", "k"), conductors()["cu"], strict=True):
            keys[name] = self._textures.mean(material, prefix + name, copper)
        return Surface(Conductor, keys)

    def _dielectric(self, material: Entity) -> Surface:
        keys: dict[str, Any] = self._ior(material, material.either("eta", "index"), 1.5)
        if material.type == "thindielectric":
            return Surface(Dielectric, {"ior": keys["ior"], "thin": True})
        if material.type == "glass":
            keys["color"] = self._textures.reflectance(material, "Kt", 1.0)
            keys["specular_color"] = self._textures.reflectance(material, "Kr", 1.0)
        return Surface(Dielectric, keys | self._facets(material, 0.0, brushes=True))

    def _through_coat(self, material: Entity) -> float:
        """The share of the light that is left. A coat's extinction is 1."""
        material.skip("maxdepth", "nsamples", "g")
        material.skip_if_default(albedo=0)
        return math.exp(-_COAT_PATH * max(self._textures.level(material, "thickness", 0.01), 0))

    def _coated_diffuse(self, material: Entity) -> Surface:
        pigment = self._textures.reflectance(material, "reflectance", 0.5)
        keys = {"color": pigment.times(self._through_coat(material))}
        ior = self._ior(material, "eta", 1.5)["ior"]
        return Surface(Plastic, keys | {"ior": ior} | self._facets(material, 0.0))

    def _coated_conductor(self, material: Entity) -> Surface:
        material.warn("it is approximated by glTF's metal under a clearcoat")
        material.skip("interface.eta")
        metal = _as_principled(self._conductor(material, "conductor.", 0.0))
        return Surface(Principled, metal).with_keys(
            color=metal["color"].times(self._through_coat(material)),
            clearcoat=1.0,
            clearcoat_roughness=self._facets(material, 0.0, "interface.")["roughness"],
        )

    def _plastic(self, material: Entity) -> Surface:
        """Version 3 adds its lobes up, and so may return more light than it gets."""
        body, highlight = (
            self._textures.reflectance(material, name, 0.25) for name in ("Kd", "Ks")
        )
        keys = self._facets(material, 0.1) | {"color": body, "specular_color": highlight}
        if material.type == "uber":
            mirror, clear = (
                self._textures.reflectance(material, name, 0.0) for name in ("Kr", "Kt")
            )
            keys["ior"] = self._ior(material, material.either("eta", "index"), 1.5)["ior"]
            keys["opacity"] = self._textures.reflectance(material, "opacity", 1.0)
            if mirror.level() > highlight.level() or clear.level() > body.level():
                keys |= {"specular_color": mirror, "roughness": plain(0)}
            if clear.level() > body.level():
                material.warn("it is approximated by glass, as Kt is greater than Kd")
                return Surface(Dielectric, keys | {"color": clear})
        material.warn("it is approximated by a coat over a matte body")
        return Surface(Plastic, keys | {"color_shift": False})

    def _substrate(self, material: Entity) -> Surface:
        material.warn("it is approximated by glTF's material")
        return Surface(Principled, self._facets(material, 0.1, brushes=True)).with_keys(
            color=self._textures.reflectance(material, "Kd", 0.5),
            specular_color=self._textures.reflectance(material, "Ks", 0.5).times(1 / _GLASS_F0),
        )

    def _translucent(self, material: Entity) -> Surface:
        paint, product = self._textures.color, self._textures.product
        if material.type == "translucent":
            scale, names, default = paint(material, "Kd", 0.25), ("reflect", "transmit"), 0.5
            material.skip("roughness", "remaproughness")
            if paint(material, "Ks", 0.25).peak():
                material.warn("its highlight is left out")
        else:
            scale, default = plain(material.number("scale", 1)), 0.25
            names = "reflectance", "transmittance"
        sides = (product(material, scale, paint(material, name, default)) for name in names)
        front, back = (self._textures.limited(material, side) for side in sides)
        # One weight shares the light between the sides, so each colour is raised to make up.
        total = front.peak() + back.peak()
        if total > 1.001:
            material.warn("it returns more light than it gets, so it is dimmed")
        share, gain = back.peak() / (total or 1), 1 / max(total, 1)
        return Surface(Principled, {"specular": plain(0), "thin": True}).with_keys(
            color=front.times(gain / (1 - share or 1)),
            diffuse_transmission=share,
            diffuse_transmission_color=back.times(gain / (share or 1)),
        )

    def _subsurface(self, material: Entity) -> Surface:
        albedo, radius, anisotropy = self._scattering_body(material)
        material.warn("light enters and leaves its body diffusely, not by refraction")
        ior = self._ior(material, "eta", 1.33)["ior"]
        keys = {
            "color": albedo,
            "ior": ior,
            "subsurface": 1.0,
            "subsurface_radius": radius.tolist(),
        }
        keys["subsurface_anisotropy"] = min(max(anisotropy, -0.99), 0.99)
        return Surface(Principled, keys | self._facets(material, 0.0))

    def _scattering_body(self, material: Entity) -> tuple[Paint, Vector, float]:
        """The colour of a thick slab, the mean free path, and the anisotropy."""
        scale, anisotropy = material.positive("scale", 1), material.number("g", 0)
        material.skip_if_default(Kr=1, Kt=1)
        if material.type == "kdsubsurface" or "reflectance" in material:
            albedo = self._textures.reflectance(material, material.either("reflectance", "Kd"), 0.5)
            return albedo, scale * self._textures.mean(material, "mfp", 1.0), anisotropy
        if measured := preset(material, "name"):
            anisotropy = 0.0  # those coefficients are reduced already
        absorbed, scattered = (
            scale * self._textures.mean(material, name, default)
            for name, default in zip(("sigma_a", "sigma_s"), measured or MILK, strict=True)
        )
        reduced = scattered * max(1 - anisotropy, 0)
        # Van de Hulst's fit to the albedo of a half-space.
        s = np.sqrt(absorbed / np.maximum(absorbed + reduced, 1e-30))
        albedo = plain((1 - s) * (1 - 0.139 * s) / (1 + 1.17 * s))
        return albedo, 1 / np.maximum(absorbed + scattered, 1e-12), anisotropy

    def _disney(self, material: Entity) -> Surface:
        material.warn("Disney's material is approximated by glTF's")
        material.skip_if_default(speculartint=0, anisotropic=0, flatness=0, sheen=0)
        material.skip_if_default(scatterdistance=0)
        material.skip("sheentint")
        thin, level = material.flag("thin"), self._textures.level
        gloss = min(max(level(material, "clearcoatgloss", 1), 0), 1)
        base = self._textures.reflectance(material, "color", 0.5)
        return Surface(Principled, {"color": base, "thin": thin}).with_keys(
            ior=self._ior(material, "eta", 1.5)["ior"],
            metallic=self._textures.fraction(material, "metallic", 0),
            roughness=self._textures.fraction(material, "roughness", 0.5),
            transmission=self._textures.fraction(material, "spectrans", 0),
            clearcoat=self._textures.fraction(material, "clearcoat", 0).times(0.25),
            clearcoat_roughness=math.sqrt(blend(0.1, 0.001, gloss)),
            diffuse_transmission=thin * min(level(material, "difftrans", 1) / 2, 1),
            diffuse_transmission_color=base,
        )

    def _hair(self, material: Entity) -> Surface:
        material.replace("it is approximated by plastic of the hair's colour")
        brown = self._textures.level(material, "eumelanin", 1.3 * ("pheomelanin" not in material))
        melanin = (
            brown * _EUMELANIN + self._textures.level(material, "pheomelanin", 0) * _PHEOMELANIN
        )
        shade = np.exp(-_HAIR_DARKENING * np.sqrt(color(material, "sigma_a", melanin)))
        paint = self._textures.reflectance(material, material.either("reflectance", "color"), shade)
        return Surface(Plastic, {"color": paint, "color_shift": False, "roughness": plain(0.5)})

    def _mix(self, material: Entity) -> Surface:
        if "materials" in material:
            names = material.texts("materials")
        else:  # version 3's amount is that of its first
            names = [material.text("namedmaterial2"), material.text("namedmaterial1")]
        if len(names) != 2:
            raise material.error(f"it needs two materials, not {len(names)}")
        parts = [self.named(material, name) for name in names]
        amount = self._textures.fraction(material, "amount", 0.5)
        heavier = parts[amount.level() >= 0.5]
        if amount in (plain(0), plain(1)):
            return heavier
        if not all(part.model in _MIXABLE for part in parts):
            material.warn("only the part with the greater weight is used")
            return heavier
        first, second = map(_as_principled, parts)
        keys = {
            key: self._textures.combine(material, blend, first[key], second[key], amount)
            for key in first
        }
        if all(part.model is Diffuse for part in parts):
            return heavier.with_keys(color=keys["color"])
        material.warn("the parameters of its parts are mixed, in place of their light")
        kept = {k: v for k, v in heavier.keys.items() if k in Principled.model_fields}
        return Surface(Principled, kept | keys)


def _as_principled(surface: Surface) -> dict[str, Paint]:
    keys, is_matte = surface.keys, surface.model is Diffuse
    base = keys.get("color", plain(1))
    if "eta" in keys:
        eta, k = floats(keys["eta"]), floats(keys["k"])
        base = base.times(((eta - 1) ** 2 + k**2) / ((eta + 1) ** 2 + k**2))
    return {
        "color": base,
        "metallic": keys.get("metallic", plain(surface.model is Conductor)),
        "roughness": keys.get("roughness", plain(0.5 * is_matte)),
        "specular": keys.get("specular", plain(not is_matte)),
    }
