"""glTF materials as `Principled` and `Unlit`."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from taichi_render.errors import errors_in
from taichi_render.formats.gltf.container import warn_if_unsupported
from taichi_render.formats.gltf.entries import Entry
from taichi_render.formats.gltf.textures import Pixels, Textures, uv_number
from taichi_render.formats.importing import Named
from taichi_render.imaging.arrays import quantize, to_unit
from taichi_render.imaging.texels import has_alpha
from taichi_render.limits import MAX_COORDINATE
from taichi_render.scene import Medium, NormalMap, Principled, TextureRef, Unlit
from taichi_render.scene.values import BLACK, WHITE
from taichi_render.slabs import single_scattering_albedo

Keys = dict[str, Any]
Channel = Literal["r", "g", "b", "a"]

_ALPHA_MODES = {mode: mode for mode in ("OPAQUE", "MASK", "BLEND")}
# glTF's index of 0 stands for an infinite one, at which `specular_color` alone is the reflectance.
_INFINITE_IOR = 1000.0
NO_MATERIAL = Principled(color=1.0, metallic=1.0, roughness=1.0, backface="cull")
"""What glTF gives a primitive that names none."""


@dataclass(frozen=True)
class Look:
    """What a mesh must know of its material."""

    name: str
    uv_sets: list[int]
    """The numbers of the TEXCOORD attributes that the material expects as `uvs` and `uvs2`."""
    uses_alpha: bool
    interior: str | None


class Materials:
    def __init__(self, textures: Textures, variant: int | None) -> None:
        self.named: Named[Principled | Unlit] = Named()
        self.media: Named[Medium] = Named()
        self._textures, self._variant = textures, variant
        self._looks: dict[int | None, Look] = {}

    def of_primitive(self, primitive: Entry) -> Look:
        variants = primitive.extension("KHR_materials_variants")
        for mapping in variants.children("mappings") if variants else ():
            if self._variant in mapping.numbers("variants"):
                primitive = mapping
        index = primitive.index("material", "materials") if "material" in primitive else None
        if index not in self._looks:
            entry = Entry({"name": "default"}, primitive.path, primitive.document)
            if index is not None:
                entry = primitive.follow("material", "materials")
            reading = _Reading(entry, self._textures)
            with errors_in(entry.place, keys_only=True):
                name = self.named.add(entry.name or f"material_{index}", reading.material())
            interior = self.media.add(name, reading.interior) if reading.interior else None
            self._looks[index] = Look(
                name, reading.uv_sets, reading.alpha_mode != "OPAQUE", interior
            )
        return self._looks[index]


class _Reading:
    """One material. Throughout, `stem` names the pair `stemFactor` and `stemTexture`."""

    def __init__(self, entry: Entry, textures: Textures) -> None:
        self._entry = entry
        self._textures = textures
        self.uv_sets: list[int] = []
        self.interior: Medium | None = None
        self.alpha_mode = entry.choice("alphaMode", _ALPHA_MODES, "OPAQUE")

    def material(self) -> Principled | Unlit:
        entry = self._entry
        for name in entry.child("extensions").data:
            warn_if_unsupported(entry, name)
        both_sides = entry.flag("doubleSided")
        keys: Keys = {"backface": "shade" if both_sides else "cull"}
        pbr = entry.child("pbrMetallicRoughness")
        if self._extension("unlit"):
            return Unlit(**keys, **self._base(pbr, "baseColor"))
        # First, so that its UVs become `uvs`, from which missing tangents are derived.
        keys["normal_map"] = self._normal_map(entry, "normalTexture")
        if glossy := self._extension("pbrSpecularGlossiness"):
            keys |= self._base(glossy, "diffuse") | self._specular_glossiness(glossy)
        else:
            keys |= self._base(pbr, "baseColor")
            keys["metallic"] = self._fraction(pbr, "metallic", 1.0, "b", "metallicRoughness")
            keys["roughness"] = self._fraction(pbr, "roughness", 1.0, "g", "metallicRoughness")
        keys |= self._emission(both_sides) | self._layers() | self._transmission()
        later = self._brushing() | self._film() | self._translucency(keys)
        later |= self._scattering(keys | later)
        first = Principled(**keys) if later else None
        return Principled(**keys | later).first_read_as({key: getattr(first, key) for key in later})

    def _extension(self, name: str) -> Entry | None:
        return self._entry.extension(f"KHR_materials_{name}")

    def _texture(self, owner: Entry, key: str, srgb: bool, convert: Any = None) -> str | None:
        if key not in owner:
            return None
        use = owner.child(key)
        number = uv_number(use)
        if number not in self.uv_sets:
            if len(self.uv_sets) == 2:
                use.warn("a material can read two sets of UVs, so a texture on a third is left out")
                return None
            self.uv_sets.append(number)
        return self._textures.name(use, self.uv_sets.index(number), srgb, convert)

    def _has_alpha(self, owner: Entry, key: str) -> bool:
        pixels = self._textures.pixels(owner.child(key)) if key in owner else None
        return pixels is not None and has_alpha(pixels)

    def _tinted(self, owner: Entry, key: str, factor: list[float]) -> list[float] | TextureRef:
        if min(factor) < 0:
            owner.warn("a negative colour is raised to 0")
            factor = [max(part, 0) for part in factor]
        texture = self._texture(owner, key, srgb=True) if any(factor) else None
        return TextureRef(texture=texture, factor=factor) if texture else factor

    def _color(self, owner: Entry, stem: str, default: tuple[float, ...]) -> Any:
        return self._tinted(owner, f"{stem}Texture", owner.numbers(f"{stem}Factor", default))

    def _scaled(
        self, owner: Entry, key: str, factor: float, channel: Channel, srgb: bool = False
    ) -> float | TextureRef:
        factor = _limited(owner, factor)
        if factor == 0 or (channel == "a" and not self._has_alpha(owner, key)):
            return factor
        texture = self._texture(owner, key, srgb)
        return TextureRef(texture=texture, factor=factor, channel=channel) if texture else factor

    def _fraction(
        self, owner: Entry, stem: str, default: float, channel: Channel, texture_stem: str = ""
    ) -> float | TextureRef:
        factor = owner.number(f"{stem}Factor", default)
        return self._scaled(owner, f"{texture_stem or stem}Texture", factor, channel)

    def _normal_map(self, owner: Entry, key: str) -> NormalMap | None:
        texture = self._texture(owner, key, srgb=False)
        if texture is None:
            return None
        return NormalMap(texture=texture, strength=owner.child(key).number("scale", 1.0))

    def _base(self, owner: Entry, stem: str) -> Keys:
        *color, alpha = owner.numbers(f"{stem}Factor", (1, 1, 1, 1))
        keys: Keys = {"color": self._tinted(owner, f"{stem}Texture", color)}
        if self.alpha_mode != "OPAQUE":
            # Alpha is linear in either colour space; this one shares the colour's texture.
            keys["opacity"] = self._scaled(owner, f"{stem}Texture", alpha, "a", srgb=True)
        if self.alpha_mode == "MASK":
            cutoff = self._entry.number("alphaCutoff", 0.5)
            keys |= {"opacity": 0.0} if cutoff > 1 else {"opacity_cutoff": max(cutoff, 0.0)}
        return keys

    def _specular_glossiness(self, glossy: Entry) -> Keys:
        """The conversion that the specification of KHR_materials_specular gives."""
        glossy.warn("specular-glossiness is approximated by metallic-roughness")
        key = "specularGlossinessTexture"
        glossiness = _limited(glossy, glossy.number("glossinessFactor", 1.0))

        def to_roughness(pixels: Pixels) -> Pixels:
            return quantize(1 - glossiness * to_unit(pixels[..., -1:]).clip(0, 1), 8)

        rough = self._has_alpha(glossy, key) and self._texture(glossy, key, False, to_roughness)
        return {
            "ior": _INFINITE_IOR,
            "roughness": TextureRef(texture=rough) if rough else 1 - glossiness,
            "specular_color": self._tinted(glossy, key, glossy.numbers("specularFactor", WHITE)),
        }

    def _emission(self, both_sides: bool) -> Keys:
        boost = self._extension("emissive_strength")
        strength = boost.number("emissiveStrength", 1.0) if boost else 1.0
        factor = [strength * part for part in self._entry.numbers("emissiveFactor", BLACK)]
        if not any(factor):
            return {}
        emission = self._tinted(self._entry, "emissiveTexture", factor)
        if "emissiveTexture" in self._entry and not isinstance(emission, TextureRef):
            return {}  # without its map, the whole surface would glow
        return {"emission": emission, "emission_sides": "both" if both_sides else "front"}

    def _layers(self) -> Keys:
        keys: Keys = {}
        if index := self._extension("ior"):
            keys["ior"] = min(index.number("ior", 1.5) or _INFINITE_IOR, _INFINITE_IOR)
        if specular := self._extension("specular"):
            keys["specular"] = self._fraction(specular, "specular", 1.0, "a")
            keys["specular_color"] = self._color(specular, "specularColor", WHITE)
        if (coat := self._extension("clearcoat")) and coat.number("clearcoatFactor", 0.0):
            keys["clearcoat"] = self._fraction(coat, "clearcoat", 0.0, "r")
            keys["clearcoat_roughness"] = self._fraction(coat, "clearcoatRoughness", 0.0, "g")
            keys["clearcoat_normal_map"] = self._normal_map(coat, "clearcoatNormalTexture")
        if sheen := self._extension("sheen"):
            keys["sheen_color"] = self._color(sheen, "sheenColor", BLACK)
            keys["sheen_roughness"] = self._fraction(sheen, "sheenRoughness", 0.0, "a")
        return keys

    def _transmission(self) -> Keys:
        extension = self._extension("transmission")
        transmission = self._fraction(extension, "transmission", 0.0, "r") if extension else 0.0
        if transmission == 0:
            return {}
        if not (volume := self._volume()):
            return {"transmission": transmission, "thin": True}
        return {"transmission": transmission} | volume

    def _volume(self) -> Keys:
        """Beyond saying that there is one, its thickness is for renderers that trace no rays."""
        volume = self._extension("volume")
        if volume is None or volume.number("thicknessFactor", 0.0) <= 0:
            return {}
        keys: Keys = {"backface": "shade"}
        if distance := volume.unbounded("attenuationDistance"):
            remaining = np.clip(volume.numbers("attenuationColor", WHITE), 1e-20, 1)
            keys["absorption"] = np.minimum(np.log(1 / remaining) / distance, MAX_COORDINATE)
        return keys

    def _translucency(self, earlier: Keys) -> Keys:
        """Also dispersion, which only a volume that transmits has."""
        keys: Keys = {}
        is_solid = "transmission" in earlier and "thin" not in earlier
        if is_solid and (prism := self._extension("dispersion")):
            keys["dispersion"] = min(max(prism.number("dispersion", 0.0), 0.0), 100.0)
        leaf, stem = self._extension("diffuse_transmission"), "diffuseTransmission"
        if leaf and (share := self._fraction(leaf, stem, 0.0, "a")):
            keys["diffuse_transmission"] = share
            keys["diffuse_transmission_color"] = self._color(leaf, f"{stem}Color", WHITE)
            keys |= self._volume()
        return keys

    def _scattering(self, earlier: Keys) -> Keys:
        """A walk under a diffuse surface; or in clear glass, an `interior`."""
        scatter, extinction = self._extension("volume_scatter"), earlier.get("absorption")
        if scatter is None or extinction is None:
            return {}
        stem = "multiscatterColor"
        factor = scatter.numbers(f"{stem}Factor" if f"{stem}Factor" in scatter else stem, BLACK)
        g = min(max(scatter.number("scatterAnisotropy", 0.0), -0.99), 0.99)
        if share := earlier.get("diffuse_transmission"):
            radius = 1 / np.maximum(extinction * (1 - g), 1 / MAX_COORDINATE)
            keys = {"subsurface": share, "subsurface_radius": radius, "subsurface_anisotropy": g}
            keys["subsurface_color"] = self._tinted(scatter, f"{stem}Texture", factor)
            return keys | {"diffuse_transmission": 0.0, "absorption": BLACK}
        if f"{stem}Texture" in scatter:
            scatter.warn("inside clear glass, the texture of the scattered colour is left out")
        scattering = extinction * single_scattering_albedo(np.clip(factor, 0, 1), g).clip(0, 1)
        self.interior = Medium(
            scattering=scattering, absorption=extinction - scattering, anisotropy=g
        )
        return {"absorption": BLACK}

    def _brushing(self) -> Keys:
        brushing = self._extension("anisotropy")
        if brushing is None or not (strength := brushing.number("anisotropyStrength", 0.0)):
            return {}
        return {
            "anisotropy": self._scaled(brushing, "anisotropyTexture", strength, "b"),
            "anisotropy_rotation": math.degrees(brushing.number("anisotropyRotation", 0.0)),
            "anisotropy_map": self._normal_map(brushing, "anisotropyTexture"),
        }

    def _film(self) -> Keys:
        film = self._extension("iridescence")
        if film is None or not (strength := self._fraction(film, "iridescence", 0.0, "r")):
            return {}
        return {
            "iridescence": strength,
            "iridescence_ior": film.number("iridescenceIor", 1.3),
            "iridescence_thickness": self._scaled(film, "iridescenceThicknessTexture", 1.0, "g"),
            "iridescence_thickness_minimum": film.number("iridescenceThicknessMinimum", 100.0),
            "iridescence_thickness_maximum": film.number("iridescenceThicknessMaximum", 400.0),
        }


def _limited(owner: Entry, factor: float) -> float:
    if not 0 <= factor <= 1:
        owner.warn("a factor outside 0 to 1 is limited to that range")
    return min(max(factor, 0.0), 1.0)


def variant_names(document: Entry) -> tuple[str, ...]:
    listing = document.extension("KHR_materials_variants")
    return tuple(each.name for each in listing.children("variants")) if listing else ()
