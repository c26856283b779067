"""Shapes and mesh files. Normals and UVs with no formula beside them are Mitsuba 3.9.1's."""

import numpy as np
import pytest
from pytest import approx
from support.mitsuba_scenes import (
    TRIANGLE,
    SceneFolder,
    place_in_image,
    plugin,
    serialized,
    surface_at,
    transform,
)

from taichi_render.errors import SceneError, SceneWarning

TEXTURE = plugin("texture", "bitmap", name="reflectance", filename="a.png")
TEXTURED = plugin("bsdf", "diffuse", TEXTURE)
MIRROR = transform('<scale x="-1"/>')
PLY = (
    "ply\nformat ascii 1.0\nelement vertex 3\n"
    + "".join(
        f"property float {name}\n" for name in ("x", "y", "z", "u", "v", "red", "green", "blue")
    )
    + "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    + "-1 -1 0 0 0 1 0 0\n1 -1 0 1 0 1 0 0\n0 1 0 .5 1 1 0 0\n3 0 1 2\n"
)


@pytest.fixture
def files(tmp_path):
    folder = SceneFolder(tmp_path)
    folder.image("a.png", [[0]])
    folder.write("t.obj", TRIANGLE)
    folder.write("t.ply", PLY)
    folder.write("down.obj", TRIANGLE.replace("f 1/1 2/2 3/3", "vn 0 0 -1\nf 1/1/1 2/2/1 3/3/1"))
    return folder


@pytest.mark.parametrize(
    ("kind", "properties", "point", "normal", "uv"),
    [
        ("rectangle", {}, (0.2, 0.1, 0), (0, 0, 1), (0.6, 0.55)),
        ("disk", {}, (0.2, 0.1, 0), (0, 0, 1), (0.2236, 0.0738)),
        ("cube", {}, (0.2, 0.1, 1), (0, 0, 1), (0.55, 0.6)),
        ("cube", {}, (0.2, 1, 0.1), (0, 1, 0), (0.4, 0.45)),
        ("sphere", {}, (0.2, 0.1, 0.97468), (0.2, 0.1, 0.97468), (0.0738, 0.0718)),
        ("sphere", {"center": [0, 0, 1], "radius": 2.0}, (0, 2, 1), (0, 1, 0), (0.25, 0.5)),
        ("cylinder", {}, (0.2, 0.9798, 0.3), (0.2, 0.9798, 0), (0.218, 0.3)),
        ("cylinder", {"p1": [1, 2, 2]}, (0.5, 0.2929, 1.7071), (0, -0.7071, 0.7071), (0.7274, 0.5)),
        ("obj", {"filename": "t.obj"}, (0.2, 0.1, 0), (0, 0, 1), (0.6, 0.45)),
        (
            "obj",
            {"filename": "t.obj", "flip_tex_coords": False},
            (0.2, 0.1, 0),
            (0, 0, 1),
            (0.6, 0.55),
        ),
        ("obj", {"filename": "down.obj"}, (0.2, 0.1, 0), (0, 0, -1), (0.6, 0.45)),
        (
            "ply",
            {"filename": "t.ply", "flip_normals": True},
            (0.2, 0.1, 0),
            (0, 0, -1),
            (0.6, 0.55),
        ),
    ],
)
def test_front_faces_and_texture_places(files, kind, properties, point, normal, uv):
    scene = files.read(plugin("shape", kind, TEXTURED, **properties))
    front, ours = surface_at(scene.objects[0], point)
    # A facet of the cylinder is up to half of its 1/256 of a turn off.
    assert front == approx(normal, abs=np.pi / 256)
    assert place_in_image(scene.textures["bitmap"], ours) == approx(uv, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "properties", "facing"),
    [
        ("rectangle", {}, 1),
        ("obj", {"filename": "t.obj"}, -1),
        ("obj", {"filename": "down.obj"}, -1),
        ("obj", {"filename": "down.obj", "face_normals": True}, -1),
    ],
)
def test_a_mirror_turns_over_only_the_normals_that_come_from_winding(
    files, kind, properties, facing
):
    [item] = files.read(plugin("shape", kind, MIRROR, **properties)).objects
    assert surface_at(item, (0, 0, 0))[0] == approx((0, 0, facing))


def test_a_plain_disk_stays_exact(files):
    assert files.read(plugin("shape", "disk")).objects[0].type == "disk"


def test_missing_normals_are_weighted_by_angle_and_split_at_uv_seams(files):
    points = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 1 1\nvt 0 0\nvt 1 1\n"
    files.write("fold.obj", points + "f 1/1 2/1 3/1\nf 1/2 3/1 4/1\n")
    [mesh] = files.read(plugin("shape", "obj", filename="fold.obj")).objects
    first, second = mesh.normals[mesh.faces]
    assert np.array([first[0], second[0]]) == approx(np.array([(0, 0, 1), (1, 0, 0)]))
    assert first[2] == approx(np.array([90, 0, 45]) / np.hypot(90, 45))


def test_shapes_of_one_file_share_their_arrays(files):
    first, second = files.read(plugin("shape", "obj", filename="t.obj") * 2).objects
    assert first.geometry_key() == second.geometry_key()


def test_green_of_a_normal_map_follows_the_normal_where_uvs_are_mirrored(files):
    files.write("m.obj", TRIANGLE.replace("vt .5 1", "vt .5 -1"))
    bsdf = plugin("bsdf", "normalmap", TEXTURE, plugin("bsdf", "diffuse"))
    [mesh] = files.read(plugin("shape", "obj", bsdf, filename="m.obj")).objects
    assert mesh.tangents.tolist() == [[1, 0, 0, 1]] * 3


def test_vertex_colours_count_only_where_the_material_reads_them(files):
    which = '<string name="name" value="vertex_color"/>'
    attribute = plugin("texture", "mesh_attribute", which, name="reflectance")
    scene = files.read(
        plugin("shape", "ply", filename="t.ply")
        + plugin("shape", "ply", plugin("bsdf", "diffuse", attribute), filename="t.ply")
    )
    plain, colored = scene.objects
    assert plain.colors is None
    assert colored.colors[0].tolist() == [1, 0, 0]
    assert scene.materials[colored.material].color == (1, 1, 1)


def test_a_group_is_shown_only_through_its_instances(files):
    members = plugin("shape", "cube", transform('<scale value="2"/>')) + plugin("shape", "sphere")
    body = plugin("shape", "shapegroup", members, id="g")
    assert files.read(body).objects == []
    for x in (5, 7):
        body += plugin("shape", "instance", '<ref id="g"/>', transform(f'<translate x="{x}"/>'))
    cube, sphere = files.read(body).objects
    assert cube.instances[:, 0, 3].tolist() == sphere.instances[:, 0, 3].tolist() == [5, 7]
    assert surface_at(cube, (7, 0, 0))[0] == approx((1, 0, 0))


def test_an_unknown_shape_is_left_out(files):
    with pytest.warns(SceneWarning, match="'sdfgrid'.* left out"):
        scene = files.read(
            plugin("shape", "merge", plugin("shape", "sdfgrid"), plugin("shape", "disk"))
        )
    assert [item.type for item in scene.objects] == ["disk"]


@pytest.mark.parametrize(("version", "real"), [(3, "<f4"), (4, "<f4"), (4, "<f8")])
@pytest.mark.parametrize("index", [0, 2])
def test_serialized_meshes(files, version, real, index):
    files.write("m.serialized", serialized([1, 2, 3], version, real))
    [mesh] = files.read(
        plugin("shape", "serialized", filename="m.serialized", shape_index=index)
    ).objects
    assert mesh.vertices[mesh.faces[0]] == approx((index + 1) * np.eye(3))
    assert mesh.uvs == approx(np.eye(3)[:, :2])


@pytest.mark.parametrize(
    ("data", "index", "message"),
    [
        (b"solid", 0, "not a serialized mesh"),
        (serialized([1])[:30], 0, "cut short or corrupt"),
        (serialized([1], counts=(1 << 60, 1)), 0, "cut short or corrupt"),
        (serialized([1], counts=(3, 50_000_000)), 0, "cut short or corrupt"),
        (serialized([1], last_index=3), 0, "cut short or corrupt"),
        (serialized([1, 2]), 2, "holds 2 meshes"),
    ],
    ids=["other", "cut", "vertices", "triangles", "index", "shape_index"],
)
def test_bad_serialized_meshes(files, data, index, message):
    files.write("m.serialized", data)
    with pytest.raises(SceneError, match=message):
        files.read(plugin("shape", "serialized", filename="m.serialized", shape_index=index))
