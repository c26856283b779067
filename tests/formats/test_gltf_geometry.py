"""Accessors, primitives, compression and the tree of nodes."""

import sys

import meshopt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial.transform import Rotation
from support.gltf import TRIANGLE, UP, Model, extended, world_triangles
from support.needs import unavailable

from taichi_render.errors import SceneError, SceneWarning

QUAD = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)], "f4")
QUAD_FACES = np.array([(0, 1, 2), (2, 1, 3)], "u2")


@pytest.fixture
def model(tmp_path):
    return Model(tmp_path)


def test_without_normals_a_mesh_is_flat_and_its_tangents_are_ignored(model):
    model.show(TANGENT=np.ones((3, 4), "f4"))
    [mesh] = model.read().objects
    assert (mesh.smooth, mesh.normals, mesh.tangents) == (False, None, None)
    assert mesh.faces.tolist() == [[0, 1, 2]]


def test_v_is_flipped_and_tangents_keep_their_sign(model):
    model.show(NORMAL=UP, TANGENT=[(1, 0, 0, -1)] * 3, TEXCOORD_0=[(0.25, 0.125)] * 3)
    [mesh] = model.read().objects
    assert mesh.uvs[0].tolist() == [0.25, 0.875]
    assert mesh.tangents[0].tolist() == [1, 0, 0, -1]


def test_interleaved_attributes(model):
    view = model.view(np.hstack([UP, TRIANGLE]).tobytes(), byteStride=24)
    normals, positions = (
        model.accessor(UP, stored=False, bufferView=view, byteOffset=offset) for offset in (0, 12)
    )
    model.show(POSITION=positions, NORMAL=normals)
    [mesh] = model.read().objects
    assert (mesh.vertices == TRIANGLE).all() and (mesh.normals == UP).all()


@pytest.mark.parametrize(
    ("dtype", "codes", "normalized", "values"),
    [
        ("i1", (-128, -127, 127), True, (-1, -1, 1)),
        ("u1", (0, 51, 255), True, (0, 0.2, 1)),
        ("i2", (-32768, 0, 32767), True, (-1, 0, 1)),
        ("u2", (0, 13107, 65535), True, (0, 0.2, 1)),
        ("i2", (-5, 0, 300), False, (-5, 0, 300)),
    ],
)
def test_quantized_positions(model, dtype, codes, normalized, values):
    model.show(POSITION=model.accessor(np.array([codes] * 3, dtype), normalized=normalized))
    assert model.read().objects[0].vertices[0] == approx(values)


@pytest.mark.parametrize("stored", [True, False])
def test_sparse_values_replace_stored_ones_or_zeros(model, stored):
    sparse = {
        "count": 1,
        "indices": {"bufferView": model.view(b"\x02"), "componentType": 5121},
        "values": {"bufferView": model.view(np.array([7, 8, 9], "f4").tobytes())},
    }
    model.show(POSITION=model.accessor(TRIANGLE, stored, sparse=sparse))
    assert model.read().objects[0].vertices.tolist() == [[0, 0, 0], [stored, 0, 0], [7, 8, 9]]


@pytest.mark.parametrize(
    ("mode", "indices", "faces"),
    [
        (5, [0, 1, 2, 3], [[0, 1, 2], [1, 3, 2]]),
        (5, [0, 1, 2, 2, 3], [[0, 1, 2]]),
        (6, [0, 1, 3, 2], [[1, 3, 0], [3, 2, 0]]),
    ],
)
@pytest.mark.parametrize("dtype", ["u1", "u2", "u4"])
def test_strips_and_fans(model, mode, indices, faces, dtype):
    model.show(POSITION=QUAD, mode=mode, indices=np.array(indices, dtype))
    assert model.read().objects[0].faces.tolist() == faces


@pytest.mark.parametrize(
    ("keys", "message", "triangles"),
    [
        ({"mode": 3}, "lines have no area", 1),
        ({"POSITION": QUAD}, "whole triangle", 2),
        ({"NORMAL": UP * np.nan}, "NORMAL that are not finite", 2),
    ],
)
def test_what_cannot_be_shown_gets_a_warning(model, keys, message, triangles):
    model.show()
    model.show(**keys)
    with pytest.warns(SceneWarning, match=rf"meshes\[1\].*{message}"):
        assert len(world_triangles(model.read())) == triangles


NUMBERS = st.floats(0.25, 4) | st.floats(-4, -0.25)


@given(st.lists(st.tuples(*[NUMBERS] * 10), min_size=1, max_size=4))
def test_a_chain_of_nodes_scales_then_turns_then_moves(tmp_path_factory, chain):
    model = Model(tmp_path_factory.getbasetemp())
    below, expected = {"mesh": model.mesh()}, TRIANGLE.astype(float)
    for values in chain:
        scale, rotation, translation = values[:3], Rotation.from_quat(values[3:7]), values[7:]
        pose = {"scale": scale, "rotation": rotation.as_quat().tolist(), "translation": translation}
        below = {"children": [model.add("nodes", **pose, **below)]}
        expected = rotation.apply(expected * scale) + translation
    assert world_triangles(model.read())[0] == approx(expected, abs=1e-9)


def test_a_matrix_is_written_by_columns(model):
    model.add("nodes", mesh=model.mesh(), matrix=[0, 1, 0, 0, -1, 0, 0, 0, 0, 0, 1, 0, 5, 6, 7, 1])
    assert world_triangles(model.read())[0, 1].tolist() == [5, 7, 7]


def test_a_long_chain_of_nodes_needs_no_recursion(model):
    node = model.show()
    for _ in range(5000):
        node = model.add("nodes", children=[node], translation=[1, 0, 0])
    assert world_triangles(model.read())[0, 0, 0] == 5000


def test_nodes_and_gpu_instances_of_one_mesh_share_it(model):
    mesh = model.mesh()
    copies = model.accessors(TRANSLATION=[(1, 0, 0), (2, 0, 0)], SCALE=[(1, 1, 1), (-1, 1, 1)])
    model.add("nodes", mesh=mesh)
    instancing = extended(EXT_mesh_gpu_instancing={"attributes": copies})
    model.add("nodes", mesh=mesh, scale=[10, 10, 10], **instancing)
    scene = model.read()
    assert len(scene.objects) == 1
    assert world_triangles(scene)[:, :2, 0].tolist() == [[0, 1], [10, 20], [20, 10]]


def test_meshes_that_differ_only_in_material_share_their_arrays(model):
    shared = model.accessors(POSITION=TRIANGLE, TEXCOORD_0=TRIANGLE[:, :2].copy())
    for _ in range(2):
        model.show(material=model.add("materials"), **shared)
    first, second = model.read().objects
    assert first.geometry_key() == second.geometry_key()


def test_a_scale_of_zero_hides_a_mesh_or_flattens_it(model):
    mesh = model.mesh()
    for scale in ([0, 0, 0], [1, 0, 0], [2, 2, 0]):
        model.add("nodes", mesh=mesh, scale=scale)
    scene = model.read()
    assert world_triangles(scene) == approx(2 * TRIANGLE[None])
    assert np.linalg.det(scene.objects[0].world_from_object()) > 0


def test_only_the_visible_nodes_of_the_default_scene_are_shown(model):
    mesh = model.mesh()
    for name in ("other", "shown", "hidden"):
        model.add("nodes", mesh=mesh, name=name)
    model.add("nodes", children=[2], **extended(KHR_node_visibility={"visible": False}))
    model.json |= {"scene": 1, "scenes": [{"nodes": [0]}, {"nodes": [1, 3]}]}
    [item] = model.read().objects
    assert (item.name, item.instances) == ("shown", None)


def test_a_library_of_meshes_is_shown(model):
    model.mesh()
    assert len(model.read().objects) == 1


def packed_view(model, rows, mode, **keys):
    stride = rows[0].nbytes
    model.view(meshopt.encode_gltf_buffer(rows, mode))
    packed = model.json["bufferViews"].pop() | {"count": len(rows), "byteStride": stride}
    extension = extended(EXT_meshopt_compression=packed | {"mode": mode} | keys)
    return model.add("bufferViews", buffer=1, byteLength=rows.nbytes, **extension)


def test_meshopt(model):
    filtered = meshopt.encode_filter_exp(QUAD, 16)
    positions = packed_view(model, filtered, "ATTRIBUTES", filter="EXPONENTIAL")
    indices = packed_view(model, QUAD_FACES.ravel(), "INDICES")
    model.show(
        POSITION=model.accessor(QUAD, stored=False, bufferView=positions),
        indices=model.accessor(QUAD_FACES.ravel(), stored=False, bufferView=indices),
    )
    model.json["extensionsRequired"] = ["EXT_meshopt_compression"]
    assert (world_triangles(model.read()) == QUAD[QUAD_FACES]).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"byteLength": 9}, "corrupt"),
        ({"byteStride": 7}, "corrupt"),
        ({"count": 10**9}, "cannot hold"),
    ],
)
def test_bad_meshopt(model, keys, message):
    view = packed_view(model, TRIANGLE, "ATTRIBUTES", **keys)
    model.show(POSITION=model.accessor(TRIANGLE, stored=False, bufferView=view))
    with pytest.raises(SceneError, match=message):
        model.read()


def show_draco(model, data, ids):
    model.show(
        POSITION=model.accessor(QUAD, stored=False),
        COLOR_0=model.accessor(QUAD.astype("u1"), stored=False, normalized=True),
        indices=model.accessor(QUAD_FACES.ravel(), stored=False),
        **extended(KHR_draco_mesh_compression={"bufferView": model.view(data), "attributes": ids}),
    )


@pytest.fixture
def draco_quad():
    try:
        import DracoPy
    except ImportError:
        unavailable("DracoPy is not installed")
    data = DracoPy.encode(QUAD, QUAD_FACES, colors=(QUAD * 51).astype("u1"), preserve_order=True)
    ids = {found["attribute_type"]: found["unique_id"] for found in DracoPy.decode(data).attributes}
    return data, {"POSITION": ids[0], "COLOR_0": ids[2]}


def test_draco(model, draco_quad):
    show_draco(model, *draco_quad)
    [mesh] = model.read().objects
    assert mesh.vertices[mesh.faces] == approx(QUAD[QUAD_FACES])
    assert mesh.colors == approx(0.2 * QUAD)


def test_draco_that_is_cut_short(model, draco_quad):
    show_draco(model, draco_quad[0][:20], draco_quad[1])
    with pytest.raises(SceneError, match="cut short or corrupt"):
        model.read()


def test_draco_says_how_to_install_its_library(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "DracoPy", None)
    show_draco(model, b"DRACO", {"POSITION": 0})
    with pytest.raises(SceneError, match=r"pip install 'taichi-render\[draco\]'"):
        model.read()
