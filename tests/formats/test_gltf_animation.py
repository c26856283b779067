"""Node animation, morph targets and skins."""

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation, Slerp
from support.gltf import TRIANGLE, UP, Model, extended, world_triangles

from taichi_render import load
from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats.gltf import reader
from taichi_render.inputs import FileCache

MOVE = {"node": 0, "path": "translation"}
QUARTER_TURN_ABOUT_X = [0.5**0.5, 0, 0, 0.5**0.5]


@pytest.fixture
def model(tmp_path):
    return Model(tmp_path)


def origin(model, time):
    return world_triangles(model.read(scene_time=time))[0, 0]


@pytest.mark.parametrize(
    ("interpolation", "time", "x"),
    [
        ("LINEAR", None, 0),
        ("LINEAR", -5, 10),
        ("LINEAR", 0.6, 15),
        ("LINEAR", 2.1, 30),
        ("LINEAR", 99, 40),
        ("STEP", 1.09, 10),
        ("STEP", 1.1, 20),
    ],
)
def test_key_frames(model, interpolation, time, x):
    model.show()
    model.animate(MOVE, [0.1, 1.1, 3.1], [(10, 0, 0), (20, 0, 0), (40, 0, 0)], interpolation)
    assert origin(model, time)[0] == approx(x)


@pytest.mark.parametrize("time", [1, 1.5, 2.75, 3])
def test_cubic_splines(model, time):
    keys = np.random.default_rng(1).normal(size=(2, 3, 3)).astype("f4")
    model.show()
    model.animate(MOVE, [1, 3], keys.reshape(6, 3), "CUBICSPLINE")
    curve = CubicHermiteSpline([1, 3], keys[:, 1], [keys[0, 2], keys[1, 0]])
    assert origin(model, time) == approx(curve(time), abs=1e-6)


@pytest.mark.parametrize("degrees", [0, 100, 250])
def test_rotations_take_the_shorter_arc_at_constant_speed(model, degrees):
    turns = Rotation.from_euler("xz", [(30, 0), (30, degrees)], degrees=True)
    model.show()
    model.animate({"node": 0, "path": "rotation"}, [0, 1], turns.as_quat().astype("f4"))
    expected = Slerp([0, 1], turns)(0.3).apply(TRIANGLE)
    assert world_triangles(model.read(scene_time=0.3))[0] == approx(expected, abs=1e-6)


def test_animations_play_together_unless_they_move_the_same_thing(model):
    model.add("nodes", children=[model.show()])
    model.animate(MOVE, [0], [(1, 0, 0)])
    model.animate(MOVE, [0], [(0, 2, 0)], name="Run")
    model.animate(MOVE | {"node": 1}, [0], [(0, 0, 3)])
    with pytest.warns(SceneWarning, match="not played.*'Run'"):
        assert origin(model, 0).tolist() == [1, 0, 3]


def test_a_pointer_animates_any_number(model):
    model.show(material=model.add("materials", name="paint"))
    pointer = {"pointer": "/materials/0/pbrMetallicRoughness/roughnessFactor"}
    model.animate({"path": "pointer", **extended(KHR_animation_pointer=pointer)}, [0, 1], [0, 1])
    assert model.read(scene_time=0.25).materials["paint"].roughness == 0.25


def test_a_time_in_a_still_model_gets_a_warning(model):
    model.show()
    with pytest.warns(SceneWarning, match="no animation"):
        model.read(scene_time=1)


@pytest.mark.parametrize(
    ("times", "message"), [([1, 0], "must rise"), ([0, 1, 2], "do not fit 3 key frames")]
)
def test_bad_samplers(model, times, message):
    model.show()
    model.animate(MOVE, times, [(0, 0, 0), (1, 1, 1)])
    with pytest.raises(SceneError, match=message):
        model.read(scene_time=0.5)


def test_morph_weights_come_from_the_mesh_then_the_node_then_the_animation(model):
    targets = [model.accessors(POSITION=[step] * 3, NORMAL=[step] * 3) for step in np.eye(3)[:2]]
    model.show(NORMAL=UP, targets=targets)
    model.json["meshes"][0]["weights"] = [0.5, 0]
    model.animate({"node": 0, "path": "weights"}, [0, 1], [0, 0, 4, 8])
    assert origin(model, None).tolist() == [0.5, 0, 0]
    model.json["nodes"][0]["weights"] = [0, 1]
    assert model.read().objects[0].normals[0].tolist() == [0, 1, 1]
    assert origin(model, 0.5).tolist() == [2, 4, 0]


def rig(model, weights, joint_poses, joints=(0, 1, 0, 0), **keys):
    mesh = model.mesh(NORMAL=UP, JOINTS_0=np.array([joints] * 3, "u1"), WEIGHTS_0=weights, **keys)
    nodes = [model.add("nodes", **pose) for pose in joint_poses]
    model.add("nodes", mesh=mesh, skin=model.add("skins", joints=nodes), translation=[99, 0, 0])


def test_joints_place_a_skinned_mesh_and_its_own_node_does_not(model):
    weights = [(1, 0, 0, 0), (0.5, 0.5, 0, 0), (0, 1, 0, 0)]
    rig(model, weights, [{}, {"rotation": QUARTER_TURN_ABOUT_X, "translation": [0, 0, 2]}])
    scene = model.read()
    assert world_triangles(scene)[0] == approx(
        np.array([(0, 0, 0), (1, 0, 1), (0, 0, 3)]), abs=1e-6
    )
    assert scene.objects[0].normals[2] == approx((0, -1, 0), abs=1e-6)


def test_inverse_bind_matrices_and_a_second_set_of_joints(model):
    half = [(0.5, 0, 0, 0)] * 3
    poses = [{"translation": [1, 0, 0]}, {"scale": [3, 3, 3]}]
    rig(model, half, poses, JOINTS_1=np.array([(1, 9, 9, 9)] * 3, "u2"), WEIGHTS_1=half)
    binds = np.array([np.eye(4)] * 2, "f4")
    binds[1, 3, :3] = (0, 2, 0)
    model.json["skins"][0]["inverseBindMatrices"] = model.accessor(binds)
    assert origin(model, None).tolist() == [0.5, 3, 0]


def test_a_mirroring_joint_keeps_the_front_on_the_side_of_the_normal(model):
    rig(model, [(1, 0, 0, 0)] * 3, [{"scale": [-1, 1, 1]}])
    scene = model.read()
    [(a, b, c)] = world_triangles(scene)
    assert np.cross(b - a, c - a).tolist() == scene.objects[0].normals[0].tolist() == [0, 0, 1]


def test_a_joint_outside_the_skin_is_refused(model):
    rig(model, [(0, 1, 0, 0)] * 3, [{}])
    with pytest.raises(SceneError, match="joint that its skin of 1 lacks"):
        model.read()


def test_a_morph_blurs_while_the_shutter_is_open(model):
    model.show(targets=[model.accessors(POSITION=[(1, 0, 0)] * 3)])
    model.animate({"node": 0, "path": "weights"}, [0, 1], [0, 4])
    (mesh,) = model.read(scene_time=0.25, shutter=(0, 0.5)).objects
    assert (mesh.vertices[0, 0], mesh.end_vertices[0, 0]) == (1, 3)


def test_a_skin_blurs_while_the_shutter_is_open(model):
    rig(model, [(0, 1, 0, 0)] * 3, [{}, {}])
    model.animate({"node": 1, "path": "translation"}, [0, 1], [(0, 0, 0), (0, 0, 2)])
    (mesh,) = model.read(scene_time=0, shutter=(0, 0.5)).objects
    assert mesh.end_vertices - mesh.vertices == approx(np.array([(0, 0, 1)] * 3))


def test_all_moments_come_from_one_reading(model, tmp_path, monkeypatch):
    model.show()
    model.animate(MOVE, [0, 1], [(0, 0, 0), (8, 0, 0)])
    model.read()
    opened, inner = [], reader.open_document
    monkeypatch.setattr(reader, "open_document", lambda path: opened.append(path) or inner(path))
    with FileCache().in_use():
        scenes = [load(tmp_path / "model.glb", {"render.scene_time": t}) for t in (0.5, 0.25)]
    assert [world_triangles(scene)[0, 0, 0] for scene in scenes] == [4, 2] and len(opened) == 1
