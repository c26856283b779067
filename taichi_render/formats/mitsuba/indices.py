"""Indices of refraction under Mitsuba's names."""

from taichi_render.formats.mitsuba.plugins import Plugin

_DIELECTRICS = {
    "vacuum": 1.0,
    "helium": 1.000036,
    "hydrogen": 1.000132,
    "air": 1.000277,
    "carbon dioxide": 1.00045,
    "water ice": 1.31,
    "water": 1.333,
    "acetone": 1.36,
    "ethanol": 1.361,
    "fused quartz": 1.458,
    "carbon tetrachloride": 1.461,
    "pyrex": 1.47,
    "glycerol": 1.4729,
    "acrylic glass": 1.49,
    "polypropylene": 1.49,
    "benzene": 1.501,
    "bk7": 1.5046,
    "silicone oil": 1.52045,
    "sodium chloride": 1.544,
    "amber": 1.55,
    "pet": 1.575,
    "bromine": 1.661,
    "diamond": 2.419,
}


def dielectric_index(plugin: Plugin, name: str, default: str) -> float:
    """A property that is either a number or the name of a substance."""
    if isinstance(plugin.take(name, default), str):
        return plugin.choice(name, default, _DIELECTRICS)
    return plugin.positive(name)


def relative_index(plugin: Plugin, interior: str) -> float:
    """Inside over outside."""
    inside = dielectric_index(plugin, "int_ior", interior)
    return inside / dielectric_index(plugin, "ext_ior", "air")
