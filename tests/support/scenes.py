"""Scenes that several test files use."""

import numpy as np


def everything():
    """A scene that needs all of the path tracer's optional code."""
    pixels = np.random.default_rng(0).integers(0, 256, (5, 7, 3)).tolist()
    materials = [
        {"type": "diffuse", "color": {"texture": "picture"}, "bump": {"texture": "noise"}},
        {"type": "phong", "kr": 0.05, "kt": 0.05, "backface": "cull"},
        {"type": "cook_torrance", "opacity": 0.5},
        {"type": "conductor", "metal": "gold", "roughness": 0.4, "distribution": "beckmann"},
        {"type": "dielectric", "absorption": [0.1, 1, 2]},
        {
            "type": "plastic",
            "roughness": 0.3,
            "normal_map": {"texture": "picture", "strength": 0.2},
        },
        {"type": "principled", "clearcoat": 1, "sheen_color": 0.3, "transmission": 0.5},
        {"type": "unlit", "color": 0.3},
        {"type": "diffuse", "emission": {"texture": "picture", "factor": 3}},
        {
            "type": "dielectric",
            "thin": True,
            "opacity": {"texture": "picture"},
            "opacity_cutoff": 0.1,
        },
        {"type": "dielectric", "ior": 1},
    ]
    objects = [
        {
            "type": ("sphere", "box")[i % 2],
            "material": f"m{i}",
            "scale": 0.4,
            "translate": [i % 3 - 1, i // 3 - 1, 0],
        }
        for i in range(9)
    ]
    objects[1]["end"] = {"rotate": [0, 40, 0]}
    corners = [[-3, -3, -1], [3, -3, -1], [0, 4, -1]]
    objects += [
        {"type": "mesh", "vertices": corners, "faces": [[0, 1, 2]], "colors": np.eye(3).tolist()},
        {"type": "rectangle", "material": "m9", "scale": 0.5, "translate": [0.5, 0.5, 1]},
        {"type": "sphere", "material": "m10", "radius": 0.2, "segments": 6},
    ]
    return {
        "camera": {"position": [0, 0, 5], "look_at": [0, 0, 0], "pinhole_diameter": 1},
        "film": {"width": 24, "height": 24, "filter": "tent"},
        "render": {"bounces": 4},
        "environment": {"image": pixels, "intensity": 0.3},
        "textures": {
            "picture": {"pixels": pixels},
            "noise": {"type": "noise", "mapping": "spherical"},
        },
        "materials": {f"m{i}": material for i, material in enumerate(materials)},
        "lights": [
            {
                "type": "spot",
                "position": [0, 3, 3],
                "look_at": [0, 0, 0],
                "intensity": 9,
                "falloff": 30,
            },
            {"type": "directional", "direction": [1, -1, -1], "intensity": 0.3},
            {"type": "disk", "position": [3, 0, 2], "look_at": [0, 0, 0], "intensity": 5},
        ],
        "objects": objects,
    }


def staged(own_catcher=False):
    """With `everything`, all of the optional code: the product set, and the rarer lobes."""
    corners = [[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]
    walls = [[0, 2, 3, 1], [4, 5, 7, 6], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]]
    film = {"iridescence": 1, "diffuse_transmission": 0.3, "anisotropy": 0.5}
    return {
        "stage": {"look": "product", "shadow": True},
        "film": {"width": 24, "height": 24},
        "render": {"bounces": 4},
        "textures": {"turn": {"pixels": [[[200, 220, 255]]], "filter": "nearest"}},
        "materials": {
            "film": {"type": "principled", "anisotropy_map": {"texture": "turn"}, **film},
            "prism": {"type": "dielectric", "dispersion": 2},
        },
        "objects": [
            {"type": "mesh", "vertices": corners, "faces": walls},
            {"type": "box", "scale": 0.35, "translate": [-0.4, -0.6, 0], "material": "film"},
            {"type": "box", "scale": 0.35, "translate": [0.4, -0.6, 0], "material": "prism"},
            {"type": "box", "scale": 0.2, "shadow_catcher": own_catcher},
        ],
    }


def misty():
    """With those two, the rest: media, a sky, points, and a mesh that bends."""
    random = np.random.default_rng(0)
    grids = {key: random.random((3, 4, 2, 3)).tolist() for key in ("density", "albedo")}
    corners = np.array([[-3, -1, -3], [0, -1, 3], [3, -1, -3]])
    return {
        "camera": {"position": [0, 0, 5], "look_at": [0, 0, 0]},
        "film": {"width": 24, "height": 24},
        "render": {"bounces": 4},
        "environment": {"sky": {}, "medium": "fog"},
        "media": {"fog": {"scattering": 0.05}, "smoke": {"scattering": 3, "emission": 1, **grids}},
        "lights": [{"type": "spot", "position": [0, 3, 1], "look_at": [0, 0, 0], "intensity": 9}],
        "objects": [
            {"type": "box", "scale": 0.6, "material": {"type": "none"}, "interior": "smoke"},
            {
                "type": "sphere", "radius": 0.4, "center": [1.2, 0, 0],
                "material": {"type": "principled", "subsurface": 1, "subsurface_radius": 0.2},
            },
            {
                "type": "points", "positions": (random.random((20, 3)) - [1.8, 0, 0]).tolist(),
                "radius": 0.1, "colors": random.random((20, 3)).tolist(),
            },
            {
                "type": "mesh", "faces": [[0, 1, 2]], "vertices": corners.tolist(),
                "end_vertices": (corners * 1.1).tolist(),
            },
        ],
    }  # fmt: skip
