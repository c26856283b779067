"""Every format treats a texture that cannot be had in the same way."""

import numpy as np
import pytest
from PIL import Image
from support.gltf import Model

import taichi_render as tr

CORNERS = "v 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 3/1\n"


def obj(folder, image):
    (folder / "m.mtl").write_text(f"newmtl m\nmap_Kd {image}\n")
    (folder / "m.obj").write_text(f"mtllib m.mtl\nusemtl m\n{CORNERS}")
    return folder / "m.obj"


def ply(folder, image):
    columns = "".join(f"property float {name}\n" for name in "xyzst")
    (folder / "m.ply").write_text(
        f"ply\nformat ascii 1.0\ncomment TextureFile {image}\nelement vertex 3\n{columns}"
        "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
        "0 0 0 0 0\n1 0 0 0 0\n0 1 0 0 0\n3 0 1 2\n"
    )
    return folder / "m.ply"


def gltf(folder, image):
    model = Model(folder)
    texture = {"index": model.add("textures", source=model.add("images", uri=image))}
    material = model.add("materials", pbrMetallicRoughness={"baseColorTexture": texture})
    corners = np.eye(3, dtype="f4")
    model.show(POSITION=corners, TEXCOORD_0=corners[:, :2].copy(), material=material)
    (folder / "m.glb").write_bytes(model.glb())
    return folder / "m.glb"


def mitsuba(folder, image):
    (folder / "m.xml").write_text(
        '<scene version="3.0.0"><shape type="sphere"><bsdf type="diffuse">'
        f'<texture type="bitmap" name="reflectance"><string name="filename" value="{image}"/>'
        "</texture></bsdf></shape></scene>"
    )
    return folder / "m.xml"


@pytest.mark.parametrize("write", [obj, ply, gltf, mitsuba])
def test_a_missing_or_foreign_image_warns_and_a_damaged_one_is_refused(tmp_path, write):
    Image.new("RGB", (8, 8)).save(tmp_path / "whole.png")
    Image.new("RGB", (8, 8)).save(tmp_path / "foreign.gif")
    (tmp_path / "cut.png").write_bytes((tmp_path / "whole.png").read_bytes()[:45])
    assert len(tr.load(write(tmp_path, "whole.png")).textures) == 1
    for image in ("missing.png", "foreign.gif"):
        with pytest.warns(tr.SceneWarning, match=image):
            assert not tr.load(write(tmp_path, image)).textures
    with pytest.raises(tr.SceneError, match=r"cut\.png"):
        tr.load(write(tmp_path, "cut.png"))
