"""One kernel source: Vulkan gives the CPU's picture, and CUDA compiles it."""

import dataclasses
import json
import re

import numpy as np
import pytest
from support.rendering import check_cuda_compiles, on_device, render, require_backend

import taichi_render as tr
from taichi_render.kernels.features import Features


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
    ]
    objects = [
        {
            "type": ("sphere", "box")[i % 2],
            "material": f"m{i}",
            "scale": 0.4,
            "translate": [i % 3 - 1, i // 3 - 1, 0],
        }
        for i in range(len(materials))
    ]
    objects[1]["end"] = {"rotate": [0, 40, 0]}
    corners = [[-3, -3, -1], [3, -3, -1], [0, 4, -1]]
    objects += [
        {"type": "mesh", "vertices": corners, "faces": [[0, 1, 2]], "colors": np.eye(3).tolist()}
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


def test_the_scene_of_everything_sets_every_flag():
    features = on_device(tr.Scene(**everything())).features
    flags = [field.name for field in dataclasses.fields(Features) if field.type is bool]
    assert [flag for flag in flags if not getattr(features, flag)] == []


@pytest.mark.parametrize(
    "name", ["cornell-box", pytest.param("everything", marks=pytest.mark.slow)]
)
def test_vulkan_gives_the_cpus_picture(name):
    require_backend("vulkan")
    small = {"film.width": 24, "film.height": 24}
    scene = tr.Scene(**everything()) if name == "everything" else tr.load(name, small)
    cpu, other_seed = (render(scene, spp=16, seed=seed) for seed in (0, 1))
    vulkan = render(scene, "vulkan", spp=16)
    # The same random numbers: only the few paths that rounding sends another way may differ.
    assert np.abs(vulkan - cpu).mean() < 0.05 * np.abs(other_seed - cpu).mean()


def test_an_array_too_large_for_the_device_is_refused():
    if require_backend("vulkan").largest_array > 1 << 30:
        pytest.skip("this device takes the largest picture")
    with pytest.raises(tr.SceneError, match=r"needs [\d,]+ MiB.*--backend cpu"):
        tr.render(
            tr.load("cornell-box", {"film.width": 16000, "film.height": 16000}), backend="vulkan"
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cornell-box", "starter", "everything.json"])
def test_cuda_compiles_it(shared, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "everything.json").write_text(json.dumps(everything()))
    report = check_cuda_compiles(shared, tmp_path, name)
    if name != "everything.json":
        assert set(re.findall(r"(\d+) B spilled", report)) == {"0"}
