"""Choosing a material for an MTL definition.

MTL describes a Phong surface that need not conserve energy, and each exporter bends it to its
own model. The aim is the look that the author saw, from a material that a path tracer can use.
"""

import math
from typing import Any

import numpy as np

from taichi_render.formats.obj.maps import Maps
from taichi_render.formats.obj.mtl import Definition
from taichi_render.scene import (
    Conductor,
    Dielectric,
    Diffuse,
    Material,
    Phong,
    Principled,
    TextureRef,
)
from taichi_render.scene.values import BLACK, WHITE, Triple, grey

_MATTE_MODELS = (0, 1)
_MIRROR_MODELS = (3, 5)
_GLASS_MODELS = (4, 6, 7, 9)
_PBR_KEYWORDS = {"pr", "pm", "ps", "pc", "pcr", "map_pr", "map_pm", "map_ps", "map_pc", "map_pcr"}

_DEFAULT_KD = grey(0.8)
_DEFAULT_NS = 32.0
# A mirror's Kd up to this is only there to keep it from being black in simple viewers.
_TOKEN_DIFFUSE = 0.05


def convert_material(definition: Definition, maps: Maps) -> Material:
    material = _choose(definition, maps)
    # Nearly every exporter repeats the diffuse map as the ambient one, and it does tint both.
    ambient, diffuse = maps.remaining.get("map_ka"), definition.maps.get("map_kd")
    if ambient and diffuse and ambient.file == diffuse.file:
        del maps.remaining["map_ka"]
    left_out = [*definition.unsupported, *(each.keyword for each in maps.remaining.values())]
    if definition.numbers.get("aniso"):
        left_out.append("aniso")
    if left_out:
        listed = ", ".join(map(repr, list(dict.fromkeys(left_out))[:8]))
        definition.warn(f"left out: {listed}")
    return material


def _choose(definition: Definition, maps: Maps) -> Material:
    model = definition.numbers.get("illum", 2)
    emission = definition.colors.get("ke", BLACK)
    common: dict[str, Any] = maps.take_relief()
    common["emission"] = _mapped(maps, "map_ke", emission) or emission
    if _is_glass(definition):
        return _glass(definition, maps, common)
    common["opacity"] = _opacity(definition, maps)

    kd, ks = _reflectance(definition, "Kd", _DEFAULT_KD), _reflectance(definition, "Ks", BLACK)
    color = _mapped(maps, "map_kd", kd if "kd" in definition.colors else WHITE)
    if color is None and "map_kd" in definition.maps and not any(kd):
        kd = _DEFAULT_KD  # the black was only a placeholder for the lost texture
    is_pbr = bool(_PBR_KEYWORDS & {*definition.numbers, *definition.maps})
    if model in _MATTE_MODELS and not is_pbr:
        return Diffuse(color=color or kd, **common)
    # Blender writes no `illum 5`, and its metals have their colour in Kd: these are edits.
    plain_mirror = model == 5 or (model == 3 and max(_peak(color or kd)) <= _TOKEN_DIFFUSE)
    if is_pbr or (definition.from_blender and not plain_mirror):
        return _principled(definition, maps, color or kd, ks, common)
    if model in _MIRROR_MODELS and "ks" not in definition.colors and "map_ks" not in maps:
        return Conductor(color=color or (kd if max(kd) > _TOKEN_DIFFUSE else WHITE), **common)
    if model in _MIRROR_MODELS and (any(ks) or "map_ks" in maps):
        return _mirror(color or kd, _mapped(maps, "map_ks", ks) or ks, common)

    # An exponent below 1 makes no highlight; it is how exporters that always write Ks say "none".
    shininess = min(definition.numbers.get("ns", _DEFAULT_NS), 1e6)
    if shininess < 1 or not (any(ks) or "map_ks" in maps):
        return Diffuse(color=color or kd, **common)
    if np.add(_peak(color or kd), ks if any(ks) else WHITE).max() > 1 + 1e-6:
        return _principled(definition, maps, color or kd, ks, common)
    return Phong(
        color=TextureRef(texture=color.texture, channel=color.channel) if color else WHITE,
        ka=_reflectance(definition, "Ka", BLACK),
        kd=_peak(color or kd),
        ks=_mapped(maps, "map_ks", ks) or ks,
        shininess=maps.take("map_ns", shininess) or shininess,
        highlight="blinn",
        **common,
    )


def _mapped(maps: Maps, keyword: str, color: Triple) -> TextureRef | None:
    """A map times its colour. Maya and 3ds Max write black for a colour that a map replaces."""
    return maps.take(keyword, color if any(color) else WHITE)


def _peak(color: TextureRef | Triple) -> Any:
    return color.factor if isinstance(color, TextureRef) else color


def _reflectance(definition: Definition, keyword: str, default: Triple) -> Triple:
    red, green, blue = definition.colors.get(keyword.lower(), default)
    peak = max(red, green, blue)
    if peak <= 1:
        return red, green, blue
    scale = 255 if 2 < peak <= 255 and red % 1 == green % 1 == blue % 1 == 0 else peak
    if peak > 1.001:
        definition.warn(f"{keyword} is above 1, and is divided by {scale:g}")
    return red / scale, green / scale, blue / scale


def _fraction(definition: Definition, keyword: str, default: float = 0.0) -> float:
    return min(max(definition.numbers.get(keyword, default), 0.0), 1.0)


def _dissolve(definition: Definition) -> float:
    """`d` is opacity and `Tr` its opposite, but MeshLab and others write `Tr 1` for opaque."""
    from_tr = 1 - _fraction(definition, "tr")
    dissolve = _fraction(definition, "d", from_tr or 1.0)
    return from_tr if dissolve == 0 and "tr" in definition.numbers else dissolve


def _opacity(definition: Definition, maps: Maps) -> TextureRef | float:
    dissolve = _dissolve(definition)
    mask = maps.take("map_d", dissolve or 1.0)
    if dissolve == 0 and mask is None:
        definition.warn("'d 0' makes it invisible; an opaque material has 'd 1'")
    return mask or dissolve


def _is_glass(definition: Definition) -> bool:
    # Blender gives cut-out leaves, and Maya any textured surface, the `illum` and `Ni` of glass.
    maps = definition.maps
    painted = "map_d" in maps or ("map_kd" in maps and _dissolve(definition) == 1)
    numbers = definition.numbers
    return numbers.get("illum") in _GLASS_MODELS and numbers.get("ni", 1) > 1 and not painted


def _glass(definition: Definition, maps: Maps, common: dict[str, Any]) -> Dielectric:
    tint = _reflectance(definition, "Tf", WHITE)
    first_keys: dict[str, Any] = {}
    is_grey = max(tint) - min(tint) < 0.02
    if max(tint) < (0.5 if is_grey else 0.25):  # light crosses two faces, and is tinted by each
        given = " ".join(f"{part:g}" for part in (tint[:1] if is_grey else tint))
        definition.warn(
            f"Tf {given} would make the glass nearly black, and is ignored; "
            "exporters disagree on whether Tf is the light that passes or the light that is lost"
        )
        first_keys, tint = {} if is_grey else {"color": tint}, WHITE
    kd = definition.colors.get("kd", BLACK)
    if "tf" not in definition.colors and _dissolve(definition) < 1 and max(kd) > _TOKEN_DIFFUSE:
        tint = kd[0] / max(kd), kd[1] / max(kd), kd[2] / max(kd)
    return Dielectric(
        ior=_ior(definition),
        color=maps.take("map_kd", tint) or tint,
        roughness=maps.take("map_pr") or _fraction(definition, "pr"),
        **common,
    ).first_read_as(first_keys)


def _ior(definition: Definition) -> float:
    """`Ni 1` is most exporters' default, and would leave a surface without any reflection."""
    ior = definition.numbers.get("ni", 1)
    return min(ior, 1000.0) if ior > 1 else 1.5


def _mirror(
    color: TextureRef | Triple, reflectance: TextureRef | Triple, common: dict[str, Any]
) -> Material:
    # The mirror keeps its strength, and the paint has the light that is left.
    paint = max(_peak(color))
    share = float(np.clip((1 - max(_peak(reflectance))) / paint, 0, 1)) if paint else 0.0
    if paint <= _TOKEN_DIFFUSE or share == 0:
        return Conductor(color=reflectance, **common)
    return Phong(color=color, ka=share, kd=share, ks=0, kr=reflectance, **common)


def _principled(
    definition: Definition,
    maps: Maps,
    color: TextureRef | Triple,
    ks: Triple,
    common: dict[str, Any],
) -> Principled:
    """A coat over the colour, which keeps that colour as bright as it is."""
    numbers = definition.numbers
    shininess = max(numbers.get("ns", _DEFAULT_NS), 0)
    # The Blinn exponent n has the lobe of α² = 2/(n + 2) (Walter et al. 2007), and α = roughness².
    roughness, metallic = (2 / (shininess + 2)) ** 0.25, 0.0
    roughness_map, metallic_map = maps.take("map_pr"), maps.take("map_pm")
    transmission = 0.0
    if definition.from_blender:
        # Blender packs its Principled BSDF into the classic keywords.
        roughness = 1 - math.sqrt(min(shininess / 1000, 1)) if "ns" in numbers else 0.5
        if numbers.get("illum") in _MIRROR_MODELS:
            metallic = min(definition.colors.get("ka", WHITE)[0], 1.0)
        roughness_map = roughness_map or maps.take("map_ns")
        metallic_map = metallic_map or maps.take("refl")
        if "pr" in numbers or "map_pr" in definition.maps:
            transmission = min(definition.colors.get("tf", BLACK)[0], 1.0)
    # Ks 0.5 is the usual default, and stands for the whole reflection of an ordinary dielectric.
    has_ks = any(ks) or (definition.from_blender and "ks" in definition.colors)
    specular = min(2 * max(ks), 1.0) if has_ks else 1.0
    sheen = grey(_fraction(definition, "ps"))
    return Principled(
        color=color,
        metallic=metallic_map or _fraction(definition, "pm", metallic),
        roughness=roughness_map or _fraction(definition, "pr", roughness),
        ior=_ior(definition),
        specular=maps.take("map_ks") or specular,
        specular_color=[part / max(ks) for part in ks] if any(ks) else WHITE,
        transmission=transmission,
        clearcoat=maps.take("map_pc") or _fraction(definition, "pc"),
        clearcoat_roughness=maps.take("map_pcr") or _fraction(definition, "pcr"),
        sheen_color=maps.take("map_ps") or sheen,
        **common,
    )
