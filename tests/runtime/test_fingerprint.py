"""What a checkpoint's fingerprint depends on, and the file that must always open."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pytest import approx

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.runtime.checkpoints.fingerprint import fingerprint

# Never change this scene or make this file again: it stands for the checkpoints that users hold.
VERSION_1 = Path(__file__).with_name("version-1.npz")
SCENE = """
camera = { position = [0, 0, 2], look_at = [0, 0, 0], fov = 30 }
film = { width = 4, height = 3, filter = "tent" }
render = { bounces = 0 }
environment = { color = [0.25, 0.5, 1] }
textures.flat = { file = "flat.png", color_space = "linear", filter = "nearest" }
materials.glow = { color = 0, emission = { texture = "flat", factor = 5 } }
lights = [{ type = "point", position = [1, 2, 3] }]
objects = [
    { type = "mesh", file = "wall.obj", material = "glow", scale = 4 },
    { type = "sphere", center = [0, 0, -9], rotate = [0, 90, 0] },
]
"""
WALL = "v -1 -1 0\nv 3 -1 0\nv -1 3 0\nvt 0 0\nvt 1 0\nvt 0 1\nf 1/1 2/2 3/3\n"


def write_scene(folder, text=SCENE, wall=WALL, texel=(51, 102, 153)):
    folder.mkdir(exist_ok=True)
    Image.new("RGB", (2, 2), texel).save(folder / "flat.png")
    (folder / "wall.obj").write_text(wall)
    (folder / "scene.toml").write_text(text)
    return folder / "scene.toml"


def print_of(file, overrides=None):
    return fingerprint(prepare(tr.load(file, overrides)))


def test_version_1_still_opens_and_carries_on(tmp_path):
    file = shutil.copy(VERSION_1, tmp_path / "old.npz")
    scene = tr.load(write_scene(tmp_path))
    result = tr.render(scene, spp=40, checkpoint=file)
    assert result.image == approx(np.broadcast_to((1, 2, 3), (3, 4, 3)), rel=1e-5)
    assert json.loads(np.load(file)["header"].item())["ranges"] == [[0, 0, 8], [7, 0, 32]]


def test_version_1_still_merges(command):
    assert command("merge -o out.exr", VERSION_1) == (0, "saved out.exr: 4x3, 32 spp\n")


def test_places_and_names_do_not_count(tmp_path):
    renamed = SCENE.replace('"glow"', '"lit"').replace(".glow", ".lit")
    renamed = renamed.replace('"flat"', '"even"').replace(".flat", ".even")
    renamed = renamed.replace('"sphere",', '"sphere", name = "ball",') + "materials.unused = {}"
    first, second = write_scene(tmp_path / "a"), write_scene(tmp_path / "b", renamed)
    assert print_of(first) == print_of(second)


def test_a_models_own_materials_do_not_carry_its_path(tmp_path):
    prints = []
    for name, colour in (("a", "1 0 0"), ("b", "1 0 0"), ("c", "0 1 0")):
        wall = "mtllib wall.mtl\nusemtl paint\n" + WALL
        file = write_scene(tmp_path / name, SCENE.replace('material = "glow", ', ""), wall)
        file.with_name("wall.mtl").write_text(f"newmtl paint\nKd {colour}\n")
        prints.append(print_of(file))
    assert prints[0] == prints[1] != prints[2]


@pytest.mark.parametrize(
    "overrides",
    [
        {"render.spp": 7, "render.seed": 9},
        {"film.exposure": 2.0, "film.tonemap": "aces"},
        {"layers": [{"color": 0.5}]},
        {"render.sampler": "sobol", "lights.0.color": 1, "camera.shutter": [0, 1]},
        {"camera.position": [-0.0, 1e-17, 2 + 1e-15]},
    ],
    ids=["samples", "display", "layers", "defaults", "rounding"],
)
def test_what_does_not_count(tmp_path, overrides):
    file = write_scene(tmp_path)
    assert print_of(file, overrides) == print_of(file)


@pytest.mark.parametrize(
    ("key", "value", "table"),
    [
        ("film.width", 5, "film"),
        ("film.transparent", True, "film"),
        ("render.bounces", 1, "render"),
        ("render.integrator", "whitted", "render"),
        ("render.scene_time", 1.0, "render"),
        ("camera.fov", 30.001, "camera"),
        ("lights.0.type", "spot", "lights"),
        ("environment.intensity", 2, "environment"),
        ("materials.glow.emission.factor", 4, "objects"),
        ("textures.flat.wrap", "clamp", "objects"),
        ("objects.0.scale", 5, "objects"),
    ],
)
def test_what_counts(tmp_path, key, value, table):
    file = write_scene(tmp_path)
    before, after = print_of(file), print_of(file, {key: value})
    assert [name for name in after if after[name] != before.get(name)] == [table]


def test_the_contents_of_files_count(tmp_path):
    before = print_of(write_scene(tmp_path))
    assert print_of(write_scene(tmp_path, texel=(51, 102, 154))) != before
    assert print_of(write_scene(tmp_path, wall=WALL.replace("v 3", "v 3.001"))) != before


def test_how_an_array_is_stored_does_not_count():
    vertices, faces = (
        np.random.default_rng(0).random((4, 3), "f4"),
        np.array([[0, 1, 2], [1, 2, 3]]),
    )
    camera = tr.Camera(position=(0, 0, 5), look_at=(0, 0, 0))
    first, second = (
        fingerprint(prepare(tr.Scene(camera=camera, objects=[tr.Mesh(vertices=v, faces=f)])))
        for v, f in [(vertices, faces), (np.asfortranarray(vertices, ">f8"), faces.astype("u2"))]
    )
    assert first == second


def test_a_later_release_may_add_a_key_with_a_default(tmp_path):
    class LaterFilm(tr.Film):
        grain: float = 0.5

    scene = prepare(tr.load(write_scene(tmp_path)))
    unchanged, changed = (
        fingerprint(scene.model_copy(update={"film": LaterFilm(**scene.film.given(), **keys)}))
        for keys in ({}, {"grain": 0.25})
    )
    assert unchanged == fingerprint(scene) != changed
