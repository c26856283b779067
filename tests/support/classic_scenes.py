"""Small scenes for the classic integrators. Most share their features, and so their kernels."""

import warnings

import taichi_render as tr
from support.rendering import render

LAMP = {"type": "point", "position": [2, 4, 3], "attenuation": [1, 0, 0]}
FLOOR = {"type": "rectangle", "material": "floor", "scale": 4, "rotate": [-90, 0, 0]}
BALL = {"type": "sphere", "material": "ball", "center": [0.1, 1, 0], "radius": 0.9}
FRONT_VIEW = {"position": [0, 0, 4], "look_at": [0, 0, 0], "fov": 40}

_SPECK = {"type": "sphere", "center": [0.3, -0.5, -0.7], "radius": 1e-6}
_SPECKS = {
    "textbook": [
        {"type": "diffuse", "emission": 1e-9},
        {"type": "phong", "kr": 0.1, "kt": 0.1},
        {"type": "cook_torrance"},
    ],
    "physical": [
        {"type": "diffuse", "emission": 1e-9, "opacity": 0.5, "backface": "cull"},
        {"type": "phong", "kr": 0.1},
        {"type": "conductor", "roughness": 0.3},
        {"type": "dielectric", "absorption": 1},
        {"type": "plastic"},
        {"type": "principled", "clearcoat": 1},
        {"type": "unlit"},
    ],
    "none": [],
}


def stage(objects=(FLOOR, BALL), lights=(LAMP,), kinds="textbook", **tables):
    """Specks too small to see bring in every material of these `kinds`, and a dark lamp."""
    specks = {f"speck {i}": material for i, material in enumerate(_SPECKS[kinds])}
    materials = {"floor": {"color": [0.8, 0.7, 0.5]}, "ball": {"type": "phong"}} | specks
    defaults = {
        "camera": {"position": [0.7, 2.5, 5], "look_at": [0, 0.7, 0], "fov": 40},
        "film": {"width": 40, "height": 32},
        "render": {"integrator": "whitted", "spp": 1, "bounces": 5},
        "environment": {"studio": False},
        "materials": materials,
    }
    tables |= {name: keys | tables.get(name, {}) for name, keys in defaults.items()}
    hidden = [_SPECK | {"material": name, "shading": "phong"} for name in specks]
    dark = [LAMP | {"intensity": 0}] if specks else []
    return tr.Scene(objects=[*objects, *hidden], lights=[*lights, *dark], **tables)


def render_advised(scene, backend="cpu", **options):
    """For a scene that is rightly told what its integrator leaves out."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "'(raycast|whitted)' |render.bounces|only the classic|.*holds moving"
        )
        return render(scene, backend, **options)
