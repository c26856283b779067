"""A texture on each colour and number of each material."""

import contextlib

import numpy as np
import taichi as ti
from support.rendering import on_device, run_job

import taichi_render as tr
from taichi_render.kernels.cast import Purpose, cast
from taichi_render.kernels.geometry.differentials import Differentials
from taichi_render.kernels.geometry.ray import free_ray
from taichi_render.kernels.lang.types import Ref, i32, u32, vec3
from taichi_render.kernels.layouts import Material
from taichi_render.kernels.media.medium import Medium
from taichi_render.scene import (
    Conductor,
    CookTorrance,
    Dielectric,
    Diffuse,
    Phong,
    Plastic,
    Principled,
    Unlit,
)

TEXEL = np.array([0.9, 0.5, 0.25])
LUMINANCE = TEXEL @ (0.2126, 0.7152, 0.0722)
USE = {"texture": "it", "factor": 0.1}


def textured_materials():
    kinds = Diffuse, Phong, CookTorrance, Conductor, Dielectric, Plastic, Principled, Unlit
    for kind in kinds:
        for key in kind.model_fields:
            with contextlib.suppress(ValueError):  # this key takes no texture
                yield (
                    key,
                    kind(
                        **{key: USE}, **({} if key == "opacity_cutoff" else {"opacity_cutoff": 0})
                    ),
                )


@ti.func
def material_in_front(scene: Ref, index: i32):
    ray, random_state = free_ray(vec3(3 * index, 0.1, 1), vec3(0, 0, -1), 0.0), u32(0)
    medium, weight = Medium(), vec3(1.0)
    _, vertex = cast(scene, ray, Differentials(), Purpose.CAMERA, random_state, medium, weight)
    for word in range(Material.size):
        scene.rows[index * Material.size + word] = ti.bit_cast(vertex.material.words[word], ti.f32)


def test_each_key_is_multiplied_by_its_texture_and_no_other_key_changes():
    keys, materials = zip(*textured_materials(), strict=True)
    assert {"color", "emission", "opacity", "roughness", "shininess", "kt", "metallic"} <= set(keys)
    scene = tr.Scene(
        textures={"it": {"pixels": TEXEL[None, None], "filter": "nearest"}},
        materials={str(i): material for i, material in enumerate(materials)},
        objects=[
            {"type": "rectangle", "material": str(i), "translate": (3 * i, 0, 0)}
            for i in range(len(keys))
        ],
    )
    device = on_device(scene)
    rows = run_job(device, material_in_front, np.zeros((len(keys), Material.size)))
    plain = device.packed.arrays["materials"]
    for key, found, before in zip(keys, rows.view(Material.dtype)[:, 0], plain, strict=True):
        np.testing.assert_allclose(
            found[key], 0.1 * (TEXEL if found[key].ndim else LUMINANCE), 1e-6
        )
        others = [name for name in Material.dtype.names if name != key]
        assert found[others] == before[others]
