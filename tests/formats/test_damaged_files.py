"""Whatever is done to a file, it gives a scene that is ready to pack, or a message about it."""

import json
import re
import struct
import tomllib
import zlib
from random import Random

import numpy as np
import pytest
from support import gltf, threemf
from support.mitsuba_scenes import TRIANGLE, plugin, serialized, transform

import taichi_render as tr
from taichi_render.errors import SceneError
from taichi_render.formats.preparing import prepare

EXAMPLES = 60

PLY_HEADER = (
    b"ply\nformat %s 1.0\ncomment TextureFile a.png\nelement vertex 3\nproperty float x\n"
    b"property float y\nproperty float z\nelement face 2\nproperty list uchar int vertex_indices\n"
    b"property list int float texcoord\nproperty int texnumber\nend_header\n"
)
FACET = (0, 0, 0, 1, 0, 0, 0, 1, 0)
CLOUD_HEADER = (
    b"ply\nformat %s 1.0\nelement vertex 3\nproperty float x\nproperty float y\nproperty float z\n"
    b"property float radius\nproperty uchar red\nproperty uchar green\nproperty uchar blue\n"
    b"end_header\n"
)
POINTS = [(0, 0, 0, 1, 9, 9, 9), (1, 0, 0, 0, 0, 0, 0), (0, 1, 2, 2, 255, 0, 0)]
TOML = """version = 1
camera = {position = [0, 1, 4], look_at = [0, 0, 0], fov = 40, f_stop = 8, shutter = [0, 1]}
film = {width = 8, height = 6, exposure = 1}
render = {spp = 4, bounces = 3}
environment = {image = "a.png", intensity = 2, rotation = 30}
stage = {look = "product", up = "z"}
textures.map = {type = "image", file = "a.png", scale = [2, 2]}
textures.grain = {type = "noise", octaves = 2}
materials.paint = {type = "principled", color = {texture = "map"}, bump = {texture = "grain"}}
materials.glass = {type = "dielectric", ior = 1.5, absorption = [1, 0, 0]}
materials.lamp = {type = "diffuse", emission = 5}
lights = [{type = "spot", position = [0, 3, 0], look_at = [0, 0, 0], cutoff = 30}]
[[objects]]
type = "sphere"
radius = 0.5
material = "glass"
end = {translate = [1, 0, 0]}
[[objects]]
type = "mesh"
vertices = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
faces = [[0, 1, 2, 3], [0, 2, 1]]
uvs = [[0, 0], [1, 0], [1, 1], [0, 1]]
material = "paint"
instances = [[[1, 0, 0, 2], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]]
[[objects]]
type = "mesh"
file = "text.stl"
scale = 2
material = "lamp"
[[objects]]
type = "points"
positions = [[0, 0, 0], [1, 2, 3]]
"""
UNFRAMED = {key: value for key, value in tomllib.loads(TOML).items() if key != "camera"}
BITMAP = plugin(
    "texture", "bitmap", transform('<scale x="2"/>', "to_uv"), name="reflectance", filename="a.png"
)
MITSUBA = "\n".join(
    [
        '<scene version="3.0.0"><default name="n" value="4"/><include filename="part.xml"/>',
        plugin(
            "sensor", "perspective", transform('<lookat origin="0 1 4" target="0 0 0"/>'), fov=30.0
        ),
        plugin("emitter", "envmap", transform('<rotate y="1" angle="$n"/>'), filename="a.png"),
        plugin("bsdf", "twosided", plugin("bsdf", "diffuse", BITMAP), id="m"),
        plugin("shape", "serialized", '<ref id="m"/>', filename="m.serialized", shape_index=0),
        plugin("shape", "shapegroup", plugin("shape", "obj", filename="plain.obj"), id="g"),
        plugin("shape", "instance", '<ref id="g"/>', transform('<translate x="1"/>')),
        plugin("shape", "sphere", plugin("emitter", "area", radiance=(1, 2, 3)), radius=0.5),
        "</scene>",
    ]
)
PART = plugin("shape", "ply", plugin("bsdf", "dielectric", int_ior="water"), filename="text.ply")
PACKAGE = threemf.everything()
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
    "text-cloud.ply": CLOUD_HEADER % b"ascii"
    + b"".join(b"%d %d %d %d %d %d %d\n" % p for p in POINTS),
    "binary-cloud.ply": CLOUD_HEADER % b"binary_little_endian"
    + b"".join(struct.pack("<4f3B", *p) for p in POINTS),
    "scene.toml": TOML.encode(),
    "scene.json": json.dumps(UNFRAMED).encode(),
    "model.gltf": gltf.everything(None).embedded().encode(),
    "model.glb": gltf.everything(None).glb(),
    "scene.xml": MITSUBA.encode(),
    "part.xml": f'<scene version="3.0.0">{PART}</scene>'.encode(),
    "m.serialized": serialized([1]),
    "model.3mf": threemf.zipped(PACKAGE),
}
NAMED_BY = {"m.mtl": "m.obj", "part.xml": "scene.xml", "m.serialized": "scene.xml"}
SCRAPS = [
    b"",
    *(bytes([byte]) for byte in b" \n\r/-\\#.0\0\xff"),
    b"9" * 11,
    b"e30",
    b"nan",
    b"\xff" * 4,
]
NUMBERS = b"0 1 2 -1 0.5 1e-30 1e-300 1e11 1e30 1e300 4294967296 nan inf true [] {}".split()
WORD = re.compile(rb"(?P<number>-?\d[\d.]*)|[A-Za-z_]\w*")


def damaged(data, random):
    """Bytes changed at random mostly end in the parser. Whole words and numbers get further."""
    data, words = bytearray(data), list(WORD.finditer(data))
    numbers = [word for word in words if word["number"]]
    for _ in range(random.choice([1, 1, 2, 3])):
        start, kind = random.randrange(len(data) + 1), random.random()
        if kind < 0.4 and numbers:
            data[slice(*random.choice(numbers).span())] = random.choice(NUMBERS)
        elif kind < 0.6 and words:
            data[slice(*random.choice(words).span())] = random.choice(words)[0]
        elif kind < 0.65:
            del data[start : start + random.choice([20, len(data)])]
        else:
            scrap = random.choice([random.choice(SCRAPS), random.randbytes(1)])
            data[start : start + random.choice([0, 1, len(scrap), 5])] = scrap
    return bytes(data)


def damaged_within(name, random):
    """Behind a checksum or a length, which would otherwise catch nearly all damage."""
    if name == "model.3mf":
        member = random.choice([threemf.MODEL] * 6 + list(PACKAGE))
        data = PACKAGE[member] if member.endswith("png") else PACKAGE[member].encode()
        return threemf.zipped(PACKAGE | {member: damaged(data, random)})
    if name == "model.glb":
        model = gltf.everything(None)
        model.data = damaged(model.data, random).ljust(len(model.data))[: len(model.data)]
        return model.glb()
    head, body = SAMPLES[name][:4], zlib.decompressobj().decompress(SAMPLES[name][4:])
    return head + zlib.compress(damaged(body, random)) + SAMPLES[name][-12:]


@pytest.mark.filterwarnings("ignore::taichi_render.errors.SceneWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_scene_or_a_message_about_the_file(tmp_path, name):
    others = {"a.png": threemf.png([[9, 99]]), "plain.obj": TRIANGLE.encode()}
    for file, contents in (SAMPLES | others).items():
        (tmp_path / file).write_bytes(contents)
    path, moment = tmp_path / NAMED_BY.get(name, name), {"render.scene_time": 0.5}
    overrides = moment if name == "model.glb" else None
    assert prepare(tr.load(path, overrides)).objects
    for seed in range(EXAMPLES):
        random = Random(seed)
        is_within = name.endswith((".3mf", ".glb", ".serialized")) and seed % 3
        data = damaged_within(name, random) if is_within else damaged(SAMPLES[name], random)
        (tmp_path / name).write_bytes(data)
        try:
            scene = prepare(tr.load(path, overrides))
        except SceneError as error:
            assert str(error).startswith(str(tmp_path)), seed
        else:
            assert np.isfinite(scene.camera.position).all(), seed
            for item in scene.objects:
                assert np.isfinite(item.world_from_object()).all(), seed
                assert item.type != "mesh" or np.isfinite(item.vertices[item.faces]).all(), seed
