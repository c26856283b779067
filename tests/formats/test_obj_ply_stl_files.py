"""Whole files of the three formats: public ones, and damaged ones."""

import csv
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from taichi_render.errors import SceneError
from taichi_render.formats.obj.reader import read_obj
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.ply.reader import read_ply
from taichi_render.formats.stl import read_stl

READERS = {"obj": read_obj, "ply": read_ply, "stl": read_stl}

PLY_HEADER = (
    b"ply\nformat %s 1.0\ncomment TextureFile a.png\nelement vertex 3\nproperty float x\n"
    b"property float y\nproperty float z\nelement face 2\nproperty list uchar int vertex_indices\n"
    b"property list int float texcoord\nproperty int texnumber\nend_header\n"
)
FACET = (0, 0, 0, 1, 0, 0, 0, 1, 0)
SAMPLES = {
    "m.obj": b"mtllib m.mtl\nv 0.0 0.0 0.0\nv 2 1 0 1 0 0\nv 4 0 0\nv 2 4 0\nv 0 3 1\nvt 0.5 1.0\n"
    b"vn 0 0 1\nusemtl a\ns 1\nf 1/1/1 2/1/1 3/1/1 # x\nusemtl b\nf -5/1 -4/1 \\\n-3/1 -2/1 -1/1\n",
    "m.mtl": b"newmtl a\nKd 0.5 0.5 0.5\nKs 0.2\nNs 10\nd 0.5\nmap_Kd -s 1 1 -mm 0 1 a.png\n"
    b"bump -bm 2 a.png\nnewmtl b\nillum 4\nNi 1.5\nTf 1 1 1\nKe 1\nPr 0.5\n",
    "text.ply": PLY_HEADER % b"ascii"
    + b"0 0 0\n1 0 0\n0 1 0\n3 0 1 2 6 0 0 1 0 0 1 0\n4 0 1 2 2 0 0\n",
    "binary.ply": PLY_HEADER % b"binary_big_endian"
    + struct.pack(">9fB4i6fiB6i", *FACET, 3, 0, 1, 2, 6, *FACET[:6], 0, 4, 0, 1, 2, 2, 0, 0),
    "text.stl": b"solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\n"
    b"vertex 0 1 0\nendloop\nendfacet\nendsolid a\n",
    "binary.stl": struct.pack("<80sI12fH", b"COLOR=abc", 1, 0, 0, 1, *FACET, 31),
}
SCRAPS = [b"", b" ", b"\n", b"\r", b"/", b"-", b"\\", b"#", b".", b"0", b"9" * 11, b"e30", b"nan"]


@pytest.mark.filterwarnings("ignore:.*Tf 0.1")
@pytest.mark.parametrize("kind", READERS)
def test_public_files_have_their_listed_triangles(shared, kind):
    with (shared / "corpus/INDEX.tsv").open(encoding="utf-8") as index:
        rows = [row for row in csv.DictReader(index, delimiter="\t") if row["folder"][:3] == kind]
    assert rows
    for row in rows:
        scene = READERS[kind](shared / "corpus" / row["folder"] / row["main_file"], ReadOptions())
        assert sum(len(mesh.faces) for mesh in scene.objects) == int(row["triangles"]), row


def test_one_model_as_obj_and_ply(shared):
    def corners(kind):
        path = shared / f"corpus/{kind}/fuze/fuze.{kind}"
        [mesh] = READERS[kind](path, ReadOptions()).objects
        return np.hstack([mesh.vertices, mesh.uvs])[mesh.faces]

    np.testing.assert_allclose(corners("obj"), corners("ply"), atol=1e-6)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    Image.new("L", (2, 2)).save(folder / "a.png")
    return folder


@pytest.mark.filterwarnings("ignore::taichi_render.errors.SceneWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=150)
@given(st.randoms(use_true_random=True))
def test_damage_gives_a_scene_or_a_message_about_the_file(folder, name, random):
    data = bytearray(SAMPLES[name])
    for _ in range(random.randint(1, 3)):
        scrap = random.choice([random.choice(SCRAPS), random.randbytes(1)])
        start = random.randrange(len(data))
        data[start : start + random.choice([0, 1, len(scrap), 5])] = scrap
    model = name.replace(".mtl", ".obj")
    for file, contents in {"m.mtl": SAMPLES["m.mtl"], model: SAMPLES[model], name: data}.items():
        (folder / file).write_bytes(contents)
    try:
        scene = READERS[model[-3:]](folder / model, ReadOptions())
    except SceneError as error:
        assert str(error).startswith(str(folder))
    else:
        used = (o.vertices[o.faces] if o.type == "mesh" else o.positions for o in scene.objects)
        assert all(np.isfinite(points).all() for points in used)
