"""A scene's materials as records, with the bindings of their textures."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import srgb_to_linear
from taichi_render.imaging.texels import has_alpha
from taichi_render.kernels import layouts
from taichi_render.kernels.layouts import MaterialFlag, Use
from taichi_render.kernels.materials.common import SMOOTH_ALPHA
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.geometry.placed import Placed
from taichi_render.pack.materials.albedo import ALL_ROUGHNESSES, plastic_table, principled_table
from taichi_render.pack.pool import Pool
from taichi_render.pack.textures.records import is_srgb
from taichi_render.scene import (
    Bump,
    Conductor,
    Diffuse,
    ImageTexture,
    Material,
    NormalMap,
    Phong,
    Plastic,
    Principled,
    Scene,
    Texture,
    TextureRef,
    Unlit,
)
from taichi_render.scene.metals import METALS
from taichi_render.scene.values import floats

_LUMINANCE = (0.2126, 0.7152, 0.0722, 0.0)
_NORMAL_USES = {"bump": Use.BUMP, "normal_map": Use.NORMAL, "clearcoat_normal_map": Use.COAT_NORMAL}
_FIELDS = layouts.Material.dtype
_GREY, _WHITE = Diffuse(), Diffuse(color=1.0)


def _transmission_flags(material: Material) -> int:
    traits = material.traits()
    if not traits.transmits:
        return 0
    # Between equal indices a refraction goes straight on, where Walter's formulas divide by zero.
    is_matched = abs(getattr(material, "ior", 1) - 1) < 1e-4 and has_rough_facets(material)
    return MaterialFlag.TRANSMITS + (traits.refracts and not is_matched) * MaterialFlag.REFRACTS


def _flags(material: Material, vertex_alpha: bool) -> int:
    keys = dict(material)
    conditions = {
        MaterialFlag.BECKMANN: keys.get("distribution") == "beckmann",
        MaterialFlag.EMITS: material.emits() or isinstance(material, Unlit),
        MaterialFlag.EMITS_BOTH_SIDES: material.emission_sides == "both",
        MaterialFlag.BACK_BLACK: material.backface == "black" and not _transmission_flags(material),
        MaterialFlag.BACK_CULLED: material.backface == "cull",
        MaterialFlag.CUT_OUT: material.opacity != 1 or vertex_alpha,
        MaterialFlag.CASTS_CAUSTICS: casts_caustics(material),
        MaterialFlag.COMPLEX_IOR: keys.get("metal") is not None or keys.get("eta") is not None,
        MaterialFlag.COLOR_SHIFT: keys.get("color_shift") is True,
    }
    if isinstance(material, Phong):
        conditions |= {
            MaterialFlag.BLINN: material.highlight == "blinn",
            MaterialFlag.METALLIC: material.metallic,
            MaterialFlag.FRESNEL: material.fresnel,
            MaterialFlag.INTERPOLATED: material.transparency == "interpolated",
            MaterialFlag.FILTERED: material.transparency == "filtered",
        }
    return sum(flag for flag, holds in conditions.items() if holds) + _transmission_flags(material)


def has_rough_facets(material: Material) -> bool:
    roughness = getattr(material, "roughness", 0.0) if material.traits().has_facets else 0.0
    return isinstance(roughness, TextureRef) or roughness**2 >= SMOOTH_ALPHA


def casts_caustics(material: Material) -> bool:
    traits, roughness = material.traits(), getattr(material, "roughness", 0.0)
    may_be_smooth = isinstance(roughness, TextureRef) or not has_rough_facets(material)
    return traits.is_glass_or_metal or (traits.has_facets and may_be_smooth)


class MaterialUse(NamedTuple):
    """A material, as some object has it."""

    material: Material
    vertex_alpha: bool


@dataclass(eq=False)
class PackedMaterials:
    records: NDArray[np.void]
    bindings: NDArray[np.void]
    indices: list[int]
    """The record of each use."""
    used: list[Material]
    kinds: tuple[str, ...]
    textures: list[tuple[str, bool]]
    """Those that the bindings number: the name of each, and whether it is read as sRGB."""
    tables: NDArray[np.float32]
    """How `scene.tables` begins."""

    def of_objects(self, geometry: Geometry) -> NDArray[Any]:
        """The record of each."""
        copies = [len(group.matrices) for group in geometry.placed]
        return np.repeat(np.array(self.indices, int), copies)


def material_use(scene: Scene, group: Placed) -> MaterialUse:
    if group.source >= len(scene.objects):
        light = scene.lights[group.source - len(scene.objects)]
        return MaterialUse(
            Diffuse(color=0.0, emission=tuple(floats(light.color) * light.intensity)), False
        )
    name = scene.objects[group.source].material
    colors = group.mesh.attributes.get("colors") if group.mesh else None
    default = _GREY if colors is None else _WHITE
    vertex_alpha = group.mesh is not None and group.mesh.has_vertex_alpha
    return MaterialUse(default if name is None else scene.materials[name], vertex_alpha)


def pack_materials(uses: list[MaterialUse], textures: dict[str, Texture]) -> PackedMaterials:
    keys = [(id(use.material), use.vertex_alpha) for use in uses]
    distinct = dict(zip(keys, uses, strict=True))
    numbers = {key: number for number, key in enumerate(distinct)}
    used = [use.material for use in distinct.values()]
    packer = _RowPacker(tuple(sorted({material.type for material in used})), textures)
    records = layouts.Material.from_fields([packer.row(*use) for use in distinct.values()])
    return PackedMaterials(
        records, layouts.Binding.from_fields(packer.bindings), [numbers[key] for key in keys],
        used, packer.kinds, list(packer.texture_numbers), packer.tables.joined(),
    )  # fmt: skip


class _RowPacker:
    def __init__(self, kinds: tuple[str, ...], textures: dict[str, Texture]) -> None:
        self.kinds, self._textures = kinds, textures
        self.bindings: list[dict[str, Any]] = []
        self.texture_numbers: dict[tuple[str, bool], int] = {}
        self.tables = Pool("tables", np.float32)
        self.tables.add(srgb_to_linear(np.arange(256) / 255))  # at SRGB_TABLE
        self._albedo_tables: dict[int, tuple[int, NDArray[Any]]] = {}

    def _texture_number(self, name: str, for_color: bool) -> int:
        texture = self._textures[name]
        srgb = isinstance(texture, ImageTexture) and is_srgb(texture, for_color)
        return self.texture_numbers.setdefault((name, srgb), len(self.texture_numbers))

    def row(self, material: Material, vertex_alpha: bool) -> dict[str, Any]:
        row: dict[str, Any] = {"ior": 1.0, "opacity_cutoff": -1.0}
        for key, value in material:
            if key in (_FIELDS.names or ()) and value is not None:
                factor = np.asarray(value.factor if isinstance(value, TextureRef) else value)
                row[key] = factor if _FIELDS[key].ndim else factor.mean()
        if isinstance(material, Conductor) and material.metal is not None:
            row["eta"], row["k"] = METALS[material.metal]

        bindings = [self._binding(key, use) for key, use in material.texture_uses()]
        # Uses of one texture stand together, to share a look-up; a bump tilts the mapped normal.
        bindings.sort(key=lambda binding: (binding["use"] == Use.BUMP, binding["texture"]))
        row |= {"first_binding": len(self.bindings), "binding_count": len(bindings)}
        self.bindings += bindings
        kind, flags = self.kinds.index(material.type), _flags(material, vertex_alpha)
        return row | {"kind": kind, "flags": flags} | self._albedo_keys(material)

    def _binding(self, key: str, use: TextureRef | Bump | NormalMap) -> dict[str, Any]:
        if not isinstance(use, TextureRef):
            texture = self._texture_number(use.texture, for_color=False)
            keys = {"strength": use.strength, "channel_weights": _LUMINANCE}
            return {"texture": texture, "use": _NORMAL_USES[key], **keys}
        is_color = bool(_FIELDS[key].ndim)
        channel = use.channel
        pixels = getattr(self._textures[use.texture], "pixels", None)
        if channel is None and key == "opacity" and pixels is not None and has_alpha(pixels):
            channel = "a"
        return {
            # Alpha is never encoded, so it can share the look-up of a colour.
            "texture": self._texture_number(use.texture, for_color=is_color or channel == "a"),
            "use": Use.COLOR if is_color else Use.NUMBER,
            "target": layouts.Material.offset(key),
            "single_channel": channel is not None or not is_color,
            "channel_weights": _LUMINANCE if channel is None else np.eye(4)["rgba".index(channel)],
        }

    def _albedo_keys(self, material: Material) -> dict[str, int]:
        if isinstance(material, Principled):
            table = principled_table()
        elif isinstance(material, Plastic):
            roughness = material.roughness
            rows = ALL_ROUGHNESSES if isinstance(roughness, TextureRef) else (roughness,)
            table = plastic_table(material.ior, rows, material.distribution == "beckmann")
        else:
            return {}
        if id(table) not in self._albedo_tables:
            self._albedo_tables[id(table)] = self.tables.add(table), table
        return {"albedo_table": self._albedo_tables[id(table)][0], "albedo_rows": len(table)}
