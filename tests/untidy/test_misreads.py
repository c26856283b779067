"""What is probably not what its author meant gets a warning."""

import numpy as np
import pytest

import taichi_render as tr
from taichi_render.formats.preparing import prepare

TRIANGLE = {"vertices": np.eye(3), "faces": [[0, 1, 2]]}
BRIGHT = {"bright": tr.ImageTexture(pixels=np.full((2, 2, 3), 200.0))}


def prepared(material, **keys):
    objects = [tr.Mesh(**TRIANGLE, material="m", **keys)]
    return prepare(tr.Scene(objects=objects, materials={"m": material}, textures=BRIGHT))


@pytest.mark.parametrize(
    ("material", "keys", "message"),
    [
        (tr.Diffuse(color=(200, 60, 30)), {}, r"materials.m.color reaches 200.*0 to 255"),
        (tr.Plastic(color=1.5), {}, r"materials.m.color reaches 1.5.*'emission'"),
        (tr.Dielectric(specular_color=3.5), {}, "materials.m.specular_color"),
        (tr.Diffuse(color={"texture": "bright"}), {"uvs": np.eye(3, 2)}, "color reaches 200"),
        (tr.Diffuse(), {"colors": np.eye(3) * 255}, "objects.0.colors.*0 to 255"),
    ],
)
def test_a_reflectance_above_one(material, keys, message):
    with pytest.warns(tr.SceneWarning, match=message):
        prepared(material, **keys)


@pytest.mark.parametrize(
    "material",
    [tr.Unlit(color=9), tr.Diffuse(color=1, emission=9), tr.Principled(specular_color=9)],
)
def test_what_may_exceed_one(material):
    assert prepared(material).materials["m"] == material


@pytest.mark.parametrize("names", ["rgb", "red green", "color_r color_g color_b", "f_dc_0", "Rgba"])
def test_a_ply_colour_that_is_not_understood(tmp_path, names):
    properties = "".join(f"property float {name}\n" for name in f"x y z {names}".split())
    rows = "".join(f"{row}{' 1' * len(names.split())}\n" for row in ("0 0 0", "1 0 0", "0 1 0"))
    faces = "element face 1\nproperty list uchar int vertex_indices\n"
    path = tmp_path / "scan.ply"
    path.write_text(
        f"ply\nformat ascii 1.0\nelement vertex 3\n{properties}{faces}end_header\n{rows}3 0 1 2\n"
    )
    with pytest.warns(tr.SceneWarning, match=f"(?i)scan.ply: .*'{names.split()[0]}'.* a colour"):
        tr.load(path)
