"""TOML and JSON scenes: what they accept, and what they say of mistakes."""

import json
import tomllib

import numpy as np
import pytest
from PIL import Image

import taichi_render as tr
from taichi_render.formats.builtin import builtin_scenes
from taichi_render.formats.preparing import prepare
from taichi_render.scene.extent import outline_points, triangle_count

TRIANGLE = '[[objects]]\ntype = "mesh"\nvertices = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]\n'


def load(tmp_path, text, name="scene.toml", **overrides):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tr.load(tmp_path / name, overrides)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[camera]\nfvo = 30", "line 2: camera.fvo: unknown key; did you mean 'fov'?"),
        ("[camara]", "line 1: camara: unknown key; did you mean 'camera'?"),
        (
            '[[lights]]\ntype = "point"\n[[lights]]\ntype = "spot"\ncutof = 3',
            "line 5: lights.1.cutof: unknown key; did you mean 'cutoff'?",
        ),
        (
            '[[objects]]\ntype = "sfere"',
            "line 2: objects.0.type: unknown type 'sfere'; did you mean 'sphere'?",
        ),
        ("[[objects]]\nradius = 1", "line 1: objects.0.type: this key is required"),
        (
            '[materials.gold]\n[[objects]]\ntype = "box"\nmaterial = "golf"',
            "line 4: objects.0.material: unknown material 'golf'; did you mean 'gold'?",
        ),
        (
            '[materials."a.b"]\ncolor = { texture = "t" }',
            "line 2: materials.a.b.color: unknown texture 't'",
        ),
        (
            '[[objects]]\ntype = "sphere"\ncenter = [0, nan, 0]',
            "line 3: objects.0.center: must be a finite number",
        ),
        (
            '[[objects]]\ntype = "sphere"\nradius = inf',
            "line 3: objects.0.radius: must be a finite number",
        ),
        (
            '[[objects]]\ntype = "sphere"\nradius = -1',
            "objects.0.radius: must be greater than 0, not -1",
        ),
        ('[[objects]]\ntype = "box"\nscale = [1, 0, 1]', "objects.0.scale: a scale of 0"),
        (
            TRIANGLE + "faces = [[0, 1, 2], [0, 1, 3]]",
            "line 4: objects.0.faces.1: vertex index 3 is outside 0 to 2",
        ),
        (TRIANGLE + "faces = [[0, 1, 2], [0, 1, 2, -1]]", "objects.0.faces.1: vertex index -1"),
        (TRIANGLE + "faces = [[0, 1, 1.5]]", "must be whole numbers"),
        (TRIANGLE + "faces = [[0, 1, 2]]\nuvs = [[0, 0]]", "objects.0.uvs: 1 rows for 3 vertices"),
        (
            "[camera]\nposition = [0, 5, 0]\nlook_at = [0, 0, 0]",
            "line 1: camera: the camera looks along 'up'",
        ),
        (
            '[camera]\nposition = [0, 5, 0]\n[[objects]]\ntype = "box"',
            "the camera looks along 'up'",
        ),
        ("[camera]\nfov = 30\nfocal_length = 50", "give either 'fov' or 'focal_length'"),
        (
            '[textures.t]\nfile = "gone.png"',
            "line 2: textures.t.file: cannot find the file 'gone.png'",
        ),
        ('[textures.t]\nfile = "C:\\Users\\me.png"', "line 2: .*backslash"),
        ('[textures.t]\nfile = "maps\\tiles.png"', "line 2: .*backslash"),
        ("[camera]\nfov = 30,5", "line 2: .*decimal point"),
        ("[film]\nwidth = 30000\nheight = 30000", "at most 268,435,456 pixels"),
        ("[film]\nwidth = true", "film.width: must be a valid integer"),
        ('[render]\nintegrator = "paht"', "render.integrator: must be 'path'"),
        (
            '[environment]\ncolor = "red"',
            'environment.color: expected a number, \\[r, g, b\\] or "#rrggbb"',
        ),
        ("version = 2\n[new_table]", "version 2, and needs a newer taichi-render"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
)
def test_a_mistake_names_the_file_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(tr.SceneError, match=f"scene.toml.*{message.replace('?', '.')}"):
        prepare(load(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"film": {"width": 8,\n "width": 9}}', "'width' is given twice"),
        ('{"film":\n {"width": 8,}}', "line 2"),
        ('{"camera": {"fov": NaN}}', "camera.fov: must be a finite number"),
        ("[1]", "expected an object"),
    ],
)
def test_mistakes_in_json(tmp_path, text, message):
    with pytest.raises(tr.SceneError, match=f"scene.json.*{message}"):
        load(tmp_path, text, "scene.json")


def test_json_has_the_shape_of_toml(tmp_path):
    data = tomllib.loads(builtin_scenes()["starter"].read_text())
    scene = load(tmp_path, json.dumps({"$schema": "scene.schema.json", **data}), "s.JSON")
    assert dict(scene) == dict(tr.load("starter"))


def test_colours_are_numbers_triples_or_srgb():
    colors = [tr.Diffuse(color=c).color for c in (0.25, [1, 2, 3], "#ff8000", np.ones(3))]
    np.testing.assert_allclose(
        colors, [[0.25] * 3, [1, 2, 3], [1, 0.2158605, 0], [1] * 3], atol=1e-7
    )


def test_python_gets_the_same_errors():
    with pytest.raises(tr.SceneError, match="radios: unknown key; did you mean 'radius'"):
        tr.Sphere(radios=1)
    scene = tr.Scene(objects=[tr.Box()])
    with pytest.raises(tr.SceneError, match="fov: must be less than 180"):
        scene.camera.fov = 200
    scene.objects.append(tr.Box(material="later"))
    with pytest.raises(tr.SceneError, match=r"objects\.1\.material: unknown material"):
        tr.render(scene)


def test_scale_then_rotate_about_x_y_z_then_translate():
    matrix = tr.Box(scale=(2, 3, 4), rotate=(90, 90, 0), translate=(1, 1, 1)).world_from_object()
    np.testing.assert_allclose(matrix @ (1, 1, 0, 1), (4, 1, -1, 1), atol=1e-12)


def test_paths_are_relative_to_the_file_and_a_model_keeps_its_materials(tmp_path, monkeypatch):
    (tmp_path / "parts").mkdir()
    Image.new("RGB", (2, 2), "red").save(tmp_path / "parts/red.png")
    (tmp_path / "parts/m.mtl").write_text("newmtl paint\nmap_Kd red.png\n")
    (tmp_path / "parts/m.obj").write_text(
        "mtllib m.mtl\nv 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nusemtl paint\nf 1/1 2/1 3/1\n"
    )
    mesh = '[[objects]]\ntype = "mesh"\nfile = "parts/m.obj"\n'
    monkeypatch.chdir(tmp_path.parent)
    scene = load(
        tmp_path.relative_to(tmp_path.parent),
        f'[materials.own]\n{mesh}{mesh}material = "own"\ntranslate = [0, 0, 5]',
    )
    monkeypatch.chdir("/")
    ready = prepare(scene)
    kept, replaced = ready.objects
    assert kept.vertices is replaced.vertices and replaced.material == "own"
    assert ready.textures[ready.materials[kept.material].color.texture].pixels[0, 0].tolist() == [
        255,
        0,
        0,
    ]
    assert outline_points(ready).max(axis=0).tolist() == [1, 1, 5]
    assert scene.objects[0].file is not None, "the caller's scene stays as it is"


def test_polygons_of_mixed_sizes_are_cut_into_triangles():
    corners = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0, 0)]
    ready = prepare(tr.Scene(objects=[tr.Mesh(vertices=corners, faces=[[0, 1, 2, 3], [1, 4, 2]])]))
    assert triangle_count(ready) == 3
    assert ready.objects[0].polygon_ids.tolist() == [0, 0, 1]
