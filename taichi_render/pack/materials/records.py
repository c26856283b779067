"""A scene's materials as records, with the bindings of their textures."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import srgb_to_linear
from taichi_render.kernels import layouts
from taichi_render.kernels.lang.compiler import QUARTET
from taichi_render.kernels.layouts import NONE, MaterialFlag
from taichi_render.kernels.materials.albedo import ENTRY_SIZE
from taichi_render.kernels.materials.common import SMOOTH_ALPHA
from taichi_render.pack.geometry.arrangement import for_each_copy
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.geometry.placed import Placed
from taichi_render.pack.materials.albedo import ALL_ROUGHNESSES, plastic_table, principled_table
from taichi_render.pack.materials.bindings import Binder
from taichi_render.pack.pool import Pool
from taichi_render.pack.textures.records import TextureUse
from taichi_render.scene import (
    Conductor,
    Diffuse,
    Material,
    Medium,
    NoSurface,
    Phong,
    Plastic,
    Principled,
    Scene,
    Texture,
    TextureRef,
    Unlit,
)
from taichi_render.scene.media_advice import is_boundary, scatters_below
from taichi_render.scene.metals import METALS
from taichi_render.scene.values import floats, is_nonzero

_FIELDS = layouts.Material.dtype
_GREY, _WHITE = Diffuse(), Diffuse(color=1.0)
_CLAY = Plastic(color=(0.3, 0.37, 0.48), roughness=0.28, color_shift=False)
"""Dark enough to stand out on the product set, and glossy enough to show its form."""
_CATCHER, _NOTHING = Unlit(color=0.0), Diffuse(opacity=0.0)
_CUT_OUT, _WALL = int(MaterialFlag.CUT_OUT), int(MaterialFlag.WALL | MaterialFlag.BACK_CULLED)


def _transmission_flags(material: Material, is_nested: bool) -> int:
    traits = material.traits()
    if not traits.transmits:
        return traits.translucent * MaterialFlag.TRANSMITS | traits.has_body * MaterialFlag.REFRACTS
    # Between equal indices a refraction goes straight on, where Walter's formulas divide by zero.
    is_matched = abs(getattr(material, "ior", 1) - 1) < 1e-4 and has_rough_facets(material)
    if traits.refracts and (is_nested or not is_matched):
        return MaterialFlag.TRANSMITS | MaterialFlag.REFRACTS
    return MaterialFlag.TRANSMITS + _may_be_smooth(material) * MaterialFlag.PANE


def _flags(material: Material, is_nested: bool) -> int:
    keys, transmission = dict(material), _transmission_flags(material, is_nested)
    conditions = {
        MaterialFlag.BECKMANN: keys.get("distribution") == "beckmann",
        MaterialFlag.EMITS: material.emits() or isinstance(material, Unlit),
        MaterialFlag.EMITS_BOTH_SIDES: material.emission_sides == "both",
        MaterialFlag.BACK_BLACK: material.backface == "black" and not transmission,
        MaterialFlag.BACK_CULLED: material.backface == "cull",
        MaterialFlag.CUT_OUT: material.opacity != 1,
        MaterialFlag.NORMAL_MAPPED: bool(material.normal_map or material.bump),
        MaterialFlag.CASTS_CAUSTICS: casts_caustics(material),
        MaterialFlag.COMPLEX_IOR: keys.get("metal") is not None or keys.get("eta") is not None,
        MaterialFlag.SUBSURFACE: scatters_below(material),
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
    return sum(flag for flag, holds in conditions.items() if holds) + transmission


def has_rough_facets(material: Material) -> bool:
    roughness = getattr(material, "roughness", 0.0) if material.traits().has_facets else 0.0
    is_brushed = is_nonzero(getattr(material, "anisotropy", 0.0))
    return is_brushed or isinstance(roughness, TextureRef) or roughness**2 >= SMOOTH_ALPHA


def _may_be_smooth(material: Material) -> bool:
    is_textured = isinstance(getattr(material, "roughness", 0.0), TextureRef)
    return is_textured or not has_rough_facets(material)


def casts_caustics(material: Material) -> bool:
    traits = material.traits()
    return traits.is_glass_or_metal or (traits.has_facets and _may_be_smooth(material))


class MaterialUse(NamedTuple):
    """A material, as some object has it."""

    material: Material
    flags: int = 0
    """Those that come from the object."""
    interior: Medium | None = None


@dataclass(eq=False)
class PackedMaterials:
    records: NDArray[np.void]
    bindings: NDArray[np.void]
    indices: list[int]
    """The record of each use."""
    used: list[Material]
    kinds: tuple[str, ...]
    textures: list[TextureUse]
    """Those that the bindings number."""
    tables: NDArray[np.float32]
    """How `scene.tables` begins."""

    def of_objects(self, geometry: Geometry) -> NDArray[Any]:
        """The record of each."""
        return for_each_copy(geometry.placed, self.indices)


def _with_interior(use: MaterialUse, interior: Medium) -> MaterialUse:
    if is_boundary(use.material):
        return MaterialUse(use.material, MaterialFlag.BOUNDARY | MaterialFlag.TRANSMITS, interior)
    return use._replace(interior=interior)


def material_uses(scene: Scene, placed: list[Placed]) -> list[MaterialUse]:
    is_product, walls = scene.stage.look == "product", scene._props.walls
    own: dict[str | None, Material | None] = {
        name: None if is_product and material == scene._file.bare_material else material
        for name, material in scene.materials.items()
    }
    uses = []
    for group in placed:
        if group.source == NONE:
            uses.append(MaterialUse(_CATCHER, MaterialFlag.CATCHER | MaterialFlag.BACK_CULLED))
        elif group.source >= len(scene.objects):
            light = scene.lights[group.source - len(scene.objects)]
            glow = tuple(floats(light.color) * light.intensity)
            uses.append(MaterialUse(Diffuse(color=0.0, emission=glow)))
        elif (item := scene.objects[group.source]).shadow_catcher:
            uses.append(MaterialUse(_CATCHER, MaterialFlag.CATCHER))
        else:
            default = _WHITE if group.has_colors else _CLAY if is_product else _GREY
            flags = _CUT_OUT * group.has_vertex_alpha | _WALL * (group.source in walls)
            use = MaterialUse(own.get(item.material_name) or default, flags)
            uses.append(_with_interior(use, scene.media[item.interior]) if item.interior else use)
    return uses


def _surface_of(use: MaterialUse) -> Material:
    if use.flags & MaterialFlag.BOUNDARY:
        return _GREY
    return _NOTHING if isinstance(use.material, NoSurface) else use.material


def pack_materials(
    uses: list[MaterialUse], textures: dict[str, Texture], is_nested: bool
) -> PackedMaterials:
    keys = [(id(use.material), use.flags) for use in uses]
    distinct = dict(zip(keys, uses, strict=True))
    numbers = {key: number for number, key in enumerate(distinct)}
    used = [_surface_of(use) for use in distinct.values()]
    packer = _RowPacker(tuple(sorted({material.type for material in used})), textures)
    records = layouts.Material.from_fields(
        [
            packer.row(m, use.flags, is_nested)
            for m, use in zip(used, distinct.values(), strict=True)
        ]
    )
    return PackedMaterials(
        records, layouts.Binding.from_fields(packer.binder.rows), [numbers[key] for key in keys],
        used, packer.kinds, packer.binder.uses, packer.tables.joined(),
    )  # fmt: skip


class _RowPacker:
    def __init__(self, kinds: tuple[str, ...], textures: dict[str, Texture]) -> None:
        self.kinds, self.binder = kinds, Binder(textures)
        self.tables = Pool("tables", np.float32, QUARTET)
        self.tables.add(srgb_to_linear(np.arange(256) / 255))  # at SRGB_TABLE
        self._albedo_tables: dict[int, tuple[int, NDArray[Any]]] = {}

    def row(self, material: Material, own_flags: int, is_nested: bool) -> dict[str, Any]:
        row: dict[str, Any] = {"ior": 1.0, "opacity_cutoff": -1.0, "subsurface_color": -1.0}
        for key, value in material:
            if key in (_FIELDS.names or ()) and value is not None:
                factor = np.asarray(value.factor if isinstance(value, TextureRef) else value)
                row[key] = factor if _FIELDS[key].ndim else factor.mean()
        if isinstance(material, Conductor) and material.metal is not None:
            row["eta"], row["k"] = METALS[material.metal]

        row |= self.binder.bind(material)
        kind, flags = self.kinds.index(material.type), _flags(material, is_nested) | own_flags
        return row | {"kind": kind, "flags": flags} | self._albedo_keys(material)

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
            entries = np.pad(table, ((0, 0), (0, 0), (0, ENTRY_SIZE - table.shape[2])))
            self._albedo_tables[id(table)] = self.tables.add(entries), table
        return {"albedo_table": self._albedo_tables[id(table)][0], "albedo_rows": len(table)}
