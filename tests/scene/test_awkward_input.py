"""Input that is odd but meaningful gives the right picture; the rest, a short `SceneError`."""

import pickle
import traceback

import numpy as np
import pytest
from support.rendering import render

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.imaging.texels import linear_rgb
from taichi_render.scene.overrides import parse_assignment

CORNERS = np.array([[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0]])
FACES = np.array([[0, 1, 2], [0, 2, 3]])


def picture(*objects):
    """Black shapes before a white sky."""
    scene = tr.Scene(
        objects=list(objects),
        camera=tr.Camera(
            position=(1, 1, 5), look_at=(1, 1, 0), projection="orthographic", height=4
        ),
        film=tr.Film(width=4, height=4),
        render=tr.RenderSettings(bounces=0),
        environment=tr.Environment(color=1),
    )
    return render(scene, spp=1)[..., 0]


SQUARE = np.pad(np.zeros((2, 2)), 1, constant_values=1)


@pytest.mark.parametrize(
    ("vertices", "faces"),
    [
        (CORNERS.astype("f2"), FACES.astype("u1")),
        (CORNERS.astype(">f8"), FACES.astype(">i2")),
        (CORNERS.astype("u1"), np.array([[0, 1, 2, 3]], "u8")),
        (np.asfortranarray(CORNERS, "f4"), np.asfortranarray(FACES, "i4")),
        (CORNERS.astype("f4")[::-1], FACES.astype("i4")[:, ::-1]),
        (CORNERS, [[0, 0, 0], [0, 1, 1], [0, 1, 2, 3]]),
    ],
)
def test_arrays_of_any_type_and_layout(vertices, faces):
    assert picture(tr.Mesh(vertices=vertices, faces=faces)) == pytest.approx(SQUARE)


@pytest.mark.parametrize(
    "keys",
    [
        {"faces": np.zeros((0, 4), int)},
        {"faces": FACES, "scale": 1e-300},
        {"faces": FACES, "matrix": np.diag([1, 0, 0, 1])},
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_mesh_with_nothing_to_see(keys):
    assert picture(tr.Mesh(vertices=CORNERS, **keys)) == pytest.approx(np.ones((4, 4)))


def test_big_endian_pixels_of_16_bits_span_65535():
    texture = tr.ImageTexture(pixels=np.full((1, 1, 3), 13107, ">u2"))
    assert linear_rgb(texture.pixels, srgb=False) == pytest.approx(0.2)


def test_a_transposed_instance_is_refused():
    moved = np.eye(4)
    moved[3, 0] = 5
    with pytest.raises(tr.SceneError, match=r"objects\.0\.instances\.1: .* in the last column"):
        tr.Scene(objects=[tr.Box(instances=np.stack([np.eye(4), moved]))])


def test_pixels_beyond_single_precision_are_refused():
    with pytest.raises(tr.SceneError, match=r"environment\.image: holds NaN or infinity"):
        tr.Scene(environment=tr.Environment(image=np.full((1, 1, 3), 1e300)))


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("camera.f_stop=1e-300", "camera.f_stop: must be at least 1e-20"),
        ("lights.0.position=[1e-300, 0, 0]", "it is the same point as 'position'"),
        ("objects.0.type=SPHERE", "did you mean 'sphere'"),
        pytest.param("render.spp=" + "9" * 5000, "render.spp: ", id="long number"),
        pytest.param("objects." + "9" * 5000 + "=1", "expected an index", id="long index"),
        pytest.param("camera.up=" + "[" * 3000, "nested too deeply", id="deep value"),
        pytest.param("a." * 3000 + "b=1", "expected a key", id="deep key"),
    ],
)
def test_what_set_refuses(assignment, message):
    with pytest.raises(tr.SceneError, match=message):
        tr.load("starter", dict([parse_assignment(assignment)]))


@pytest.mark.parametrize(
    "arguments", [("starter", ["camera.fov=30"]), ("starter", {1: 2}), ("x" * 300,)]
)
def test_what_load_refuses(arguments):
    with pytest.raises(tr.SceneError, match=r"expected|no such file"):
        tr.load(*arguments)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", "[camera]\nfov =\u00a030", "line 2: .*no-break"),
        ("a.toml", "```toml\n[camera]\n```", "Markdown"),
        ("a.json", "// mine\n{}", "JSON has no comments"),
        ("a.json", '{"objects": [],\n}', "line 2: JSON allows no comma"),
        ("a.json", "", "the file is empty"),
    ],
)
def test_a_syntax_error_names_its_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(tr.SceneError, match=message):
        tr.load(tmp_path / name)


def test_a_name_matches_however_its_accents_are_stored(tmp_path):
    text = '[materials."gr\u00fcn"]\n[[objects]]\ntype = "box"\nmaterial = "gru\u0308n"'
    (file := tmp_path / "сцена.toml").write_text(text, encoding="utf-8")
    assert tr.load(file).objects[0].material == "gr\u00fcn"


def test_an_error_about_a_key_is_a_plain_scene_error():
    with pytest.raises(tr.SceneError) as caught:
        tr.Sphere(radius=-1)
    [line] = traceback.format_exception_only(pickle.loads(pickle.dumps(caught.value)))
    assert line.startswith("taichi_render.errors.SceneError: radius: must be greater than 0")


@pytest.mark.parametrize(
    ("idle", "used_with"),
    [
        ({"render.photon_radius": 0.1}, {"render.integrator": "photon"}),
        (
            {"render.patch_size": 0.1, "render.integrator": "light"},
            {"render.integrator": "radiosity"},
        ),
        ({"camera.focus_distance": 2, "camera.pinhole_diameter": 0.3}, {"camera.f_stop": 2}),
    ],
)
def test_a_key_with_no_effect_is_reported(idle, used_with):
    with pytest.warns(tr.SceneWarning, match=f"{next(iter(idle))} has no effect"):
        prepare(tr.load("starter", idle))
    prepare(tr.load("starter", idle | used_with))
