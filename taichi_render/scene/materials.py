"""Materials. The formulas stand beside their code in `kernels/materials`."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from taichi_render.scene.base import Table, fail_at, suggest
from taichi_render.scene.metals import METALS
from taichi_render.scene.values import (
    BLACK,
    WHITE,
    Color,
    ColorOrTexture,
    ExponentOrTexture,
    Fraction,
    FractionOrTexture,
    Number,
    TextureRef,
    grey,
    is_nonzero,
)

Distribution = Literal["ggx", "beckmann"]
Ior = Annotated[float, Field(strict=True, ge=0.1, le=1000)]
Dispersion = Annotated[float, Field(strict=True, ge=0, le=100)]
Nanometres = Annotated[float, Field(strict=True, ge=0, le=1e6)]
Priority = Annotated[int, Field(strict=True, ge=-1_000_000, le=1_000_000)]


class Bump(Table):
    """A height map that tilts the normal by its gradient."""

    texture: str
    """The name of an entry of `textures`; its luminance is the height."""
    strength: Number = 0.01
    """The height in metres of a value of 1."""


class NormalMap(Table):
    """A tangent-space normal map: red along +u, green along +v, blue out of the surface."""

    texture: str
    """The name of an entry of `textures`."""
    strength: Number = 1.0
    """Multiplies the normal's red and green parts."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a material does with light. Packing and warnings go by these, never by its class."""

    diffuse: bool = False
    """It has a body, which lights light from any side."""
    glossy: bool = False
    """That body has a highlight."""
    reflects: bool = False
    """It has facets that reflect, which its `roughness` blurs."""
    metallic: bool = False
    """Its look comes from what they reflect, more than a coat's does."""
    transmits: bool = False
    translucent: bool = False
    """Its body also scatters light to the other side."""
    refracts: bool = False
    """What it transmits enters a body of index `ior`. Otherwise that goes straight on."""

    @property
    def has_facets(self) -> bool:
        return self.reflects or self.transmits

    @property
    def has_body(self) -> bool:
        return (self.transmits or self.translucent) and self.refracts

    @property
    def is_glass_or_metal(self) -> bool:
        return self.transmits or self.metallic


class MaterialBase(Table):
    """Keys of every material."""

    emission: ColorOrTexture = BLACK
    """Radiance that leaves the front face."""
    emission_sides: Literal["front", "both"] = "front"
    """Whether the back face emits too."""
    opacity: FractionOrTexture = 1.0
    """The share of rays that meet the surface. A texture gives its alpha, if it has one."""
    opacity_cutoff: Fraction | None = None
    """Make `opacity` 1 from this value up, and 0 below."""
    bump: Bump | None = None
    """A height map."""
    normal_map: NormalMap | None = None
    """A tangent-space normal map."""
    backface: Literal["shade", "black", "cull"] = "shade"
    """The back of an opaque surface is like its front, is black, or is hidden from the camera."""

    # Keys that the first release read otherwise from a model's file. Its checkpoints need them.
    _first_keys: dict[str, Any] | None = PrivateAttr(default=None)

    @abstractmethod
    def traits(self) -> Traits: ...

    def first_read_as(self, keys: dict[str, Any]) -> Self:
        self._first_keys = keys or None
        return self

    def as_first_read(self) -> Self:
        return self.model_copy(update=self._first_keys) if self._first_keys else self

    def emits(self) -> bool:
        return is_nonzero(self.emission)

    def texture_uses(self) -> Iterator[tuple[str, TextureRef | Bump | NormalMap]]:
        """Each key that names a texture, with its value."""
        for key, value in self:
            if isinstance(value, TextureRef | Bump | NormalMap):
                yield key, value


class Anisotropic(MaterialBase):
    """Keys of the materials whose facets may be brushed."""

    anisotropy: FractionOrTexture = 0.0
    """Roughens along one direction: there α goes from roughness² to 1 by the square of this."""
    anisotropy_rotation: Number = 0.0
    """Degrees from +u towards +v, to that direction."""
    anisotropy_map: NormalMap | None = None
    """Its red and green give a further turn, as a direction in tangent space."""


class Diffuse(MaterialBase):
    """A matte surface, by Lambert's law."""

    type: Literal["diffuse"] = "diffuse"
    color: ColorOrTexture = grey(0.5)
    """The share of light reflected."""

    def traits(self) -> Traits:
        return Traits(diffuse=True)


class Phong(MaterialBase):
    """The Phong and Blinn models; energy-conserving under the physical integrators."""

    type: Literal["phong"] = "phong"
    color: ColorOrTexture = WHITE
    """Tints the ambient and diffuse terms."""
    ka: ColorOrTexture = grey(0.1)
    """The ambient coefficient."""
    kd: ColorOrTexture = grey(0.7)
    """The diffuse coefficient."""
    ks: ColorOrTexture = grey(0.2)
    """The specular coefficient."""
    shininess: ExponentOrTexture = 32.0
    """The highlight's exponent."""
    highlight: Literal["phong", "blinn"] = "phong"
    """(R·V)ⁿ or (N·H)ⁿ."""
    metallic: bool = False
    """Tint the highlight by `color`."""
    specular_color: ColorOrTexture = WHITE
    """Tints the highlight, unless `metallic`."""
    fresnel: bool = False
    """Raise ks towards 1 at grazing light."""
    kr: ColorOrTexture = BLACK
    """The weight of the mirror ray."""
    kt: ColorOrTexture = BLACK
    """The weight of the transmitted ray."""
    ior: Ior = 1.5
    """The index of refraction."""
    transparency: Literal["refract", "interpolated", "filtered"] = "refract"
    """Bend the transmitted ray, blend with what lies behind, or tint that by `color`."""
    roughness: FractionOrTexture = 0.0
    """Blurs the mirror and transmitted rays, where rays are sampled."""

    def traits(self) -> Traits:
        return Traits(
            diffuse=any(map(is_nonzero, (self.ka, self.kd, self.ks))),
            glossy=is_nonzero(self.ks),
            reflects=is_nonzero(self.kr),
            metallic=is_nonzero(self.kr),
            transmits=is_nonzero(self.kt),
            refracts=self.transparency == "refract",
        )


class CookTorrance(MaterialBase):
    """The Cook–Torrance model, with Torrance–Sparrow masking and the exact Fresnel term."""

    type: Literal["cook_torrance"] = "cook_torrance"
    color: ColorOrTexture = WHITE
    """Tints the ambient and diffuse terms."""
    ka: ColorOrTexture = grey(0.1)
    """The ambient coefficient."""
    kd: ColorOrTexture = grey(0.7)
    """The diffuse coefficient."""
    ks: ColorOrTexture = grey(0.2)
    """The specular coefficient."""
    roughness: FractionOrTexture = 0.3
    """m, the RMS slope of the facets."""
    f0: ColorOrTexture = grey(0.04)
    """Reflectance at normal incidence."""
    distribution: Distribution = "beckmann"
    """The distribution of facet normals."""

    def traits(self) -> Traits:
        return Traits(diffuse=True, glossy=is_nonzero(self.ks))


class Conductor(Anisotropic):
    """A smooth or rough metal."""

    type: Literal["conductor"] = "conductor"
    color: ColorOrTexture = WHITE
    """Reflectance at normal incidence; with `metal` or `eta` and `k`, a tint."""
    metal: str | None = None
    """aluminium, brass, chromium, copper, gold, iron, nickel, platinum, silver, ..."""
    eta: Color | None = None
    """The real part of the index of refraction."""
    k: Color | None = None
    """The imaginary part of the index of refraction."""
    roughness: FractionOrTexture = 0.0
    """Perceptual: α = roughness²."""
    distribution: Distribution = "ggx"
    """The distribution of facet normals."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._refuse_together("metal", "eta", "k")
        if (self.eta is None) != (self.k is None):
            raise ValueError("'eta' and 'k' go together")
        if self.metal is not None and self.metal not in METALS:
            hint = suggest(self.metal, list(METALS))
            raise fail_at(("metal",), f"unknown metal '{self.metal}'; {hint}")
        return self

    def traits(self) -> Traits:
        return Traits(reflects=True, metallic=True)


class Dielectric(Anisotropic):
    """Smooth or frosted glass or water. Its front faces point out of it."""

    type: Literal["dielectric"] = "dielectric"
    ior: Ior = 1.5
    """The index of refraction. See `render.relative_ior` for one body inside another."""
    priority: Priority = 0
    """Where bodies overlap the higher fills the space. Among equals the smaller body does."""
    dispersion: Dispersion = 0.0
    """20 over the Abbe number: 0.35 for crown glass and diamond, 1 for dense flint."""
    roughness: FractionOrTexture = 0.0
    """Perceptual: α = roughness²."""
    distribution: Distribution = "ggx"
    """The distribution of facet normals."""
    thin: bool = False
    """A pane with both of its sides in one surface: light goes straight through."""
    absorption: Color = BLACK
    """Beer's law: exp(−absorption × metres) of the light is left."""
    color: ColorOrTexture = WHITE
    """Tints light each time that it crosses the surface."""
    specular_color: ColorOrTexture = WHITE
    """Tints reflected light."""

    def traits(self) -> Traits:
        return Traits(reflects=True, transmits=True, refracts=not self.thin)


class Plastic(MaterialBase):
    """Pigment under a smooth or rough dielectric coat."""

    type: Literal["plastic"] = "plastic"
    color: ColorOrTexture = grey(0.5)
    """The pigment's reflectance."""
    ior: Ior = 1.5
    """The coat's index of refraction."""
    roughness: FractionOrTexture = 0.0
    """Perceptual: α = roughness²."""
    distribution: Distribution = "ggx"
    """The distribution of facet normals."""
    specular_color: ColorOrTexture = WHITE
    """Tints the coat's reflection."""
    color_shift: bool = True
    """Let scattering under the coat deepen the colour, as it does in nature."""

    def traits(self) -> Traits:
        return Traits(diffuse=True, reflects=True)


class Principled(Anisotropic):
    """glTF's metallic-roughness material, with transmission, volume, clearcoat and sheen."""

    type: Literal["principled"] = "principled"
    color: ColorOrTexture = grey(0.8)
    """The base colour."""
    metallic: FractionOrTexture = 0.0
    """0 is a dielectric, 1 a metal."""
    roughness: FractionOrTexture = 0.5
    """Perceptual: α = roughness²."""
    ior: Ior = 1.5
    """The dielectric's index of refraction."""
    specular: FractionOrTexture = 1.0
    """The strength of the dielectric's reflection."""
    specular_color: ColorOrTexture = WHITE
    """Tints the dielectric's reflection at normal incidence."""
    transmission: FractionOrTexture = 0.0
    """The share of the diffuse light that passes through instead."""
    thin: bool = False
    """Transmit as a thin wall does, in place of refracting into a volume."""
    absorption: Color = BLACK
    """Beer's law inside the volume, per metre."""
    priority: Priority = 0
    """Where volumes overlap the higher fills the space. Among equals the smaller one does."""
    dispersion: Dispersion = 0.0
    """Of the volume: 20 over the Abbe number."""
    diffuse_transmission: FractionOrTexture = 0.0
    """The share of the diffuse light that leaves on the other side, as through a leaf."""
    diffuse_transmission_color: ColorOrTexture = WHITE
    """The colour of that light."""
    subsurface: FractionOrTexture = 0.0
    """The share of the diffuse light that spreads under the surface, as in wax or skin."""
    subsurface_color: ColorOrTexture | None = None
    """The colour that a thick piece then has. By default `color`."""
    subsurface_radius: Color = grey(0.01)
    """The mean free path under the surface, in metres, for red, green and blue."""
    subsurface_anisotropy: Annotated[float, Field(strict=True, ge=-0.99, le=0.99)] = 0.0
    """Above 0, light is scattered forward there."""
    iridescence: FractionOrTexture = 0.0
    """The strength of a thin film's interference, as on a soap bubble."""
    iridescence_ior: Ior = 1.3
    """That film's index of refraction."""
    iridescence_thickness: FractionOrTexture = 1.0
    """Where its thickness lies between the next two."""
    iridescence_thickness_minimum: Nanometres = 100.0
    """In nanometres."""
    iridescence_thickness_maximum: Nanometres = 400.0
    """In nanometres."""
    clearcoat: FractionOrTexture = 0.0
    """The strength of a clear layer on top."""
    clearcoat_roughness: FractionOrTexture = 0.0
    """That layer's roughness."""
    clearcoat_normal_map: NormalMap | None = None
    """That layer's normal map; it does not follow `normal_map`."""
    sheen_color: ColorOrTexture = BLACK
    """The colour of cloth's glow at grazing angles."""
    sheen_roughness: FractionOrTexture = 0.5
    """How far that glow spreads."""

    def traits(self) -> Traits:
        return Traits(
            diffuse=True,
            reflects=True,
            metallic=is_nonzero(self.metallic),
            transmits=is_nonzero(self.transmission),
            translucent=is_nonzero(self.diffuse_transmission),
            refracts=not self.thin and any(map(is_nonzero, (self.transmission, self.absorption))),
        )


class Unlit(MaterialBase):
    """A surface that shows its colour whatever the light."""

    type: Literal["unlit"] = "unlit"
    color: ColorOrTexture = WHITE
    """The radiance seen from either side."""

    def traits(self) -> Traits:
        return Traits()


class NoSurface(MaterialBase):
    """Only the boundary of a medium. Rays pass it unchanged."""

    type: Literal["none"] = "none"
    priority: Priority = 0
    """Where bodies overlap the higher fills the space. Among equals the smaller body does."""

    def traits(self) -> Traits:
        return Traits()


Material = Annotated[
    Diffuse
    | Phong
    | CookTorrance
    | Conductor
    | Dielectric
    | Plastic
    | Principled
    | Unlit
    | NoSurface,
    Field(discriminator="type"),
]
