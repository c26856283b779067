"""The surface shaders that we know: which input gives each key of `Principled`."""

from collections.abc import Mapping
from typing import NamedTuple


class Input(NamedTuple):
    names: tuple[str, ...]
    """The first that is set counts."""
    default: float
    weight: tuple[str, float] | None = None
    """An input that multiplies it, and that one's default."""


def _input(names: str, default: float, weight: tuple[str, float] | None = None) -> Input:
    return Input(tuple(names.split()), default, weight)


Inputs = Mapping[str, Input]

PREVIEW_SURFACE: Inputs = {
    "normal_map": _input("normal", 0),
    "color": _input("diffuseColor", 0.18),
    "metallic": _input("metallic", 0),
    "roughness": _input("roughness", 0.5),
    "ior": _input("ior", 1.5),
    "emission": _input("emissiveColor", 0),
    "opacity": _input("opacity", 1),
    "opacity_cutoff": _input("opacityThreshold", 0),
    "clearcoat": _input("clearcoat", 0),
    "clearcoat_roughness": _input("clearcoatRoughness", 0.01),
}

OTHER_SURFACES: Mapping[str, Inputs] = {
    "ND_standard_surface_surfaceshader": {
        "normal_map": _input("normal", 0),
        "color": _input("base_color", 0.8, ("base", 1)),
        "metallic": _input("metalness", 0),
        "roughness": _input("specular_roughness", 0.2),
        "specular": _input("specular", 1),
        "ior": _input("specular_IOR", 1.5),
        "transmission": _input("transmission", 0),
        "emission": _input("emission_color", 1, ("emission", 0)),
        "opacity": _input("opacity", 1),
        "clearcoat": _input("coat", 0),
        "clearcoat_roughness": _input("coat_roughness", 0.1),
    },
    "ND_open_pbr_surface_surfaceshader": {
        "normal_map": _input("geometry_normal", 0),
        "color": _input("base_color", 0.8, ("base_weight", 1)),
        "metallic": _input("base_metalness", 0),
        "roughness": _input("specular_roughness", 0.3),
        "specular": _input("specular_weight", 1),
        "ior": _input("specular_ior", 1.5),
        "transmission": _input("transmission_weight", 0),
        "emission": _input("emission_color", 1, ("emission_luminance", 0)),
        "opacity": _input("geometry_opacity", 1),
        "clearcoat": _input("coat_weight", 0),
        "clearcoat_roughness": _input("coat_roughness", 0),
    },
    "OmniPBR": {
        "normal_map": _input("normalmap_texture", 0),
        "color": _input("diffuse_texture diffuse_color_constant", 0.2, ("diffuse_tint", 1)),
        "metallic": _input("metallic_texture metallic_constant", 0),
        "roughness": _input("reflectionroughness_texture reflection_roughness_constant", 0.5),
    },
    "OmniGlass": {
        "color": _input("glass_color", 1),
        "roughness": _input("frosting_roughness", 0),
        "ior": _input("glass_ior", 1.491),
        "transmission": _input("", 1),
    },
}
"""MaterialX's and Omniverse's, for files that bring no UsdPreviewSurface."""
