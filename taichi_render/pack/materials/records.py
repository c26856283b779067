"""A scene's materials as records, with the bindings of their textures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels import layouts
from taichi_render.kernels.layouts import MaterialFlag, MaterialKind, Use
from taichi_render.kernels.materials.common import SMOOTH_ALPHA
from taichi_render.pack.materials.albedo import ALL_ROUGHNESSES, plastic_table, principled_table
from taichi_render.pack.pool import Pool
from taichi_render.pack.textures.records import TexturePacker
from taichi_render.scene import (
    Bump,
    Conductor,
    Dielectric,
    Material,
    NormalMap,
    Phong,
    Plastic,
    Principled,
    TextureRef,
    Unlit,
)
from taichi_render.scene.metals import METALS
from taichi_render.scene.values import is_nonzero

_LUMINANCE = (0.2126, 0.7152, 0.0722, 0.0)
_NORMAL_USES = {"bump": Use.BUMP, "normal_map": Use.NORMAL, "clearcoat_normal_map": Use.COAT_NORMAL}
_FIELDS = layouts.Material.dtype


def _transmission_flags(material: Material) -> int:
    match material:
        case Dielectric():
            transmits, bends = True, not material.thin
        case Principled():
            transmits, bends = is_nonzero(material.transmission), not material.thin
        case Phong():
            transmits, bends = is_nonzero(material.kt), material.transparency == "refract"
        case _:
            return 0
    # Between equal indices a refraction goes straight on, where Walter's formulas divide by zero.
    bends = bends and not (abs(material.ior - 1) < 1e-4 and has_rough_facets(material))
    return transmits * (MaterialFlag.TRANSMITS + bends * MaterialFlag.REFRACTS)


def _flags(material: Material, vertex_alpha: bool) -> int:
    keys = dict(material)
    conditions = {
        MaterialFlag.BECKMANN: keys.get("distribution") == "beckmann",
        MaterialFlag.EMITS: material.emits() or isinstance(material, Unlit),
        MaterialFlag.EMITS_BOTH_SIDES: material.emission_sides == "both",
        MaterialFlag.BACK_BLACK: material.backface == "black" and not _transmission_flags(material),
        MaterialFlag.BACK_CULLED: material.backface == "cull",
        MaterialFlag.CUT_OUT: material.opacity != 1 or vertex_alpha,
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
    if isinstance(material, Phong) and not (is_nonzero(material.kr) or is_nonzero(material.kt)):
        return False
    if not isinstance(material, Phong | Conductor | Dielectric | Plastic | Principled):
        return False
    return isinstance(material.roughness, TextureRef) or material.roughness**2 >= SMOOTH_ALPHA


class MaterialPacker:
    """Packs those materials that are asked for."""

    def __init__(self, textures: TexturePacker, tables: Pool) -> None:
        self._textures, self._tables = textures, tables
        self.materials: list[Material] = []
        self._indices: dict[tuple[int, bool], int] = {}
        self._rows: list[dict[str, Any]] = []
        self._bindings: list[dict[str, Any]] = []
        self._albedo_tables: dict[int, tuple[int, NDArray[Any]]] = {}

    def index_of(self, material: Material, vertex_alpha: bool) -> int:
        key = id(material), vertex_alpha
        if key not in self._indices:
            self._indices[key] = len(self._rows)
            self.materials.append(material)
            self._rows.append(self._row(material, vertex_alpha))
        return self._indices[key]

    def _row(self, material: Material, vertex_alpha: bool) -> dict[str, Any]:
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
        row |= {"first_binding": len(self._bindings), "binding_count": len(bindings)}
        self._bindings += bindings
        kind, flags = MaterialKind[material.type.upper()], _flags(material, vertex_alpha)
        return row | {"kind": kind, "flags": flags} | self._albedo_keys(material)

    def _binding(self, key: str, use: TextureRef | Bump | NormalMap) -> dict[str, Any]:
        if not isinstance(use, TextureRef):
            texture = self._textures.index_of(use.texture, for_color=False)
            keys = {"strength": use.strength, "channel_weights": _LUMINANCE}
            return {"texture": texture, "use": _NORMAL_USES[key], **keys}
        is_color = bool(_FIELDS[key].ndim)
        channel = use.channel
        if channel is None and key == "opacity" and self._textures.has_alpha(use.texture):
            channel = "a"
        return {
            # Alpha is never encoded, so it can share the look-up of a colour.
            "texture": self._textures.index_of(use.texture, for_color=is_color or channel == "a"),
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
            self._albedo_tables[id(table)] = self._tables.add(table), table
        return {"albedo_table": self._albedo_tables[id(table)][0], "albedo_rows": len(table)}

    def records(self) -> dict[str, NDArray[np.void]]:
        return {
            "materials": layouts.Material.from_fields(self._rows),
            "bindings": layouts.Binding.from_fields(self._bindings),
        }
