"""`compare` and `probe`."""

import json

import numpy as np
import pytest
from PIL import Image
from support.classic_scenes import BALL, FLOOR, LAMP, stage
from support.rendering import BACKENDS, render, require_backend, run_command
from support.textbook import Tracer, ambient, camera_rays, lamp_at, terms, unit
from typer.testing import CliRunner

import taichi_render as tr
from taichi_render.cli import app
from taichi_render.cli.compare import cells_of, split_values
from taichi_render.imaging.reading import read_pixels

GLASS = {"type": "phong", "color": [0.9, 0.5, 0.2], "kr": 0.2, "kt": 0.6, "ks": 0.5, "shininess": 3}


def write(scene, tmp_path):
    path = tmp_path / "scene.json"
    keys = scene.model_dump(mode="json", exclude_unset=True, warnings=False)
    path.write_text(json.dumps(keys))
    return path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def place_of(picture, sheet):
    """The top left corner of its only exact copy."""
    windows = np.lib.stride_tricks.sliding_window_view(sheet, picture.shape)
    ((top, left, _),) = np.argwhere((windows == picture).all(axis=(3, 4, 5)))
    return top, left


def test_values_are_split_outside_brackets_and_quotes():
    assert split_values("[1,0,0], [0,1,0]") == ["[1,0,0]", "[0,1,0]"]
    assert split_values('{a=1,b=[2,3]},"x,]",#ff0000') == ["{a=1,b=[2,3]}", '"x,]"', "#ff0000"]


def test_the_first_key_runs_across_and_the_others_down():
    cells, columns = cells_of(["a=1,2", "b=x,y", "c=7,8"])
    order = ["1x7", "2x7", "1x8", "2x8", "1y7", "2y7", "1y8", "2y8"]
    assert columns == 2 and ["".join(cell.values()) for cell in cells] == order


def test_a_sheet_holds_each_render_over_its_label(tmp_path):
    path, colors, stops = write(stage(), tmp_path), ([1, 0, 0], [0, 1, 0]), (0, -1)
    vary = ["--vary", "materials.ball.color=[1,0,0],[0,1,0]", "--vary", "film.exposure=0,-1"]
    run("compare", path, *vary, "-o", tmp_path / "sheet.png", "--backend", "cpu")
    sheet, places = np.asarray(Image.open(tmp_path / "sheet.png")), []
    for stop in stops:
        for color in colors:
            scene = tr.load(path, {"materials.ball.color": color, "film.exposure": stop})
            tr.render(scene, backend="cpu").save(tmp_path / "one.png")
            places.append(place_of(np.asarray(Image.open(tmp_path / "one.png")), sheet))
    (top, left), (_, right), (bottom, _), last = places
    assert top < bottom and left < right and last == (bottom, right)
    labels = {sheet[y + 32 : y + 62, x : x + 60].tobytes() for y, x in places}
    assert len(labels) == 4


def test_an_exr_sheet_is_linear_and_pictures_may_differ_in_size(tmp_path):
    path = write(stage(lights=[LAMP | {"intensity": 5}]), tmp_path)
    run(
        "compare", path, "--vary", "film.height=16,32", "-o", tmp_path / "s.exr", "--backend", "cpu"
    )
    sheet = read_pixels(tmp_path / "s.exr", "the sheet")
    places = [place_of(render(tr.load(path, {"film.height": n})), sheet) for n in (16, 32)]
    assert places[0][0] == places[1][0] + 8 and sheet.max() > 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare shading --vary camera.fov", "expected KEY=A,B,C"),
        ("compare shading --vary camera.fov=1,,2", "expected KEY=A,B,C"),
        ("compare shading --vary a=1 --vary a=2", "given twice"),
        ("compare shading --vary camera.fvo=1,2", "camera.fvo=1.*did you mean 'fov'"),
        ("compare shading --vary render.shading=flat,smooth", "shading=smooth"),
        ("compare shading --vary camera.up=[0,1", "cannot read the value"),
        ("compare shading --vary render.seed=1,2,3 --size 16000x9", "smaller --size"),
        ("probe shading 320 0", r"outside the picture.*\(319, 319\)"),
        ("probe cornell-box 1 1", "add --integrator"),
    ],
)
def test_bad_input_is_refused_before_any_rendering(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(tr.SceneError, match=message):
        run(*arguments.split())
    assert not list(tmp_path.iterdir())


def glass_scene():
    lights = [
        LAMP | {"ambient": 0.2, "attenuation": [0, 0.2, 0]},
        {"type": "ambient", "color": 0.5},
    ]
    objects = [FLOOR, BALL | {"name": "lens"}]
    return stage(objects, lights, materials={"ball": GLASS}, environment={"color": 0.3})


def all_rays(ray):
    return [ray] + [below for child in ray.get("rays", ()) for below in all_rays(child)]


@pytest.mark.parametrize("backend", BACKENDS)
def test_probe_shows_the_numbers_of_the_formulas(tmp_path, backend):
    require_backend(backend)
    scene, (x, y) = glass_scene(), (22, 12)
    report = json.loads(run("probe", write(scene, tmp_path), x, y, "--json", "--backend", backend))
    ray, tracer, light = report["ray"], Tracer(scene), scene.lights[0]
    origin, direction = (rays[[y * 40 + x]] for rays in camera_rays(scene))
    p = origin + direction * tracer.nearest(origin, direction)[1]
    n, (to_light, _, strength) = (p - BALL["center"]) / 0.9, lamp_at(light, p)
    diffuse, specular = terms(scene.materials["ball"], n, to_light, -direction)
    reflectance, seen = 0.1 * np.array(GLASS["color"]), ray["lights"][0]
    for shown, truth in [
        (ray["hit"]["position"], p),
        (ray["sites"][0]["normal"], n),
        (ray["sites"][0]["to_viewer"], -direction),
        (seen["sites"][0]["to_light"], to_light),
        (seen["sites"][0]["strength"], strength * np.ones(3)),
        (seen["ambient"], 0.2 * reflectance),
        (seen["diffuse"], strength * diffuse),
        (seen["specular"], strength * specular),
        (np.add(ray["ambient"], seen["ambient"]), reflectance * ambient(scene, n)),
        (ray["color"], report["color"]),
        (report["color"], tracer.picture()[y, x]),
    ]:
        np.testing.assert_allclose(shown, np.ravel(truth), atol=1e-5)
    assert (ray["hit"]["name"], seen["name"]) == ("lens", "lights.0")
    assert [child["kind"] for child in ray["rays"]] == ["mirror", "transmitted"]
    transmitted = ray["rays"][1]
    behind = tracer.trace(np.array([transmitted["origin"]]), unit([transmitted["direction"]]), 4)
    np.testing.assert_allclose(transmitted["color"], behind[0], atol=1e-4)
    assert len(all_rays(ray)) == 9  # the ball is met on four levels that send two rays each


def test_probe_shows_cook_and_torrances_d_g_and_f(tmp_path):
    scene = glass_scene()
    scene.materials["ball"] = tr.CookTorrance(type="cook_torrance", roughness=0.6, f0=0.09)
    arguments = "probe", write(scene, tmp_path), 22, 12, "--backend", "cpu"
    ray = json.loads(run(*arguments, "--json"))["ray"]
    shown, (n, v) = (
        ray["lights"][0]["sites"][0],
        (ray["sites"][0][k] for k in ("normal", "to_viewer")),
    )
    h = unit([np.add(shown["to_light"], v)])[0]
    nh, vh, nl, nv = h @ n, h @ v, np.dot(n, shown["to_light"]), np.dot(n, v)
    g = np.sqrt((1.3 / 0.7) ** 2 + vh**2 - 1)  # the paper's own form of the Fresnel term
    f = ((g - vh) / (g + vh)) ** 2 * (1 + ((vh * (g + vh) - 1) / (vh * (g - vh) + 1)) ** 2) / 2
    d = np.exp((1 - 1 / nh**2) / 0.36) / (np.pi * 0.36 * nh**4)
    expected = d, min(1, 2 * nh * min(nl, nv) / vh), f, f, f
    np.testing.assert_allclose([shown["D"], shown["G"], *shown["F"]], expected, rtol=1e-4)
    assert f"D = {shown['D']:.5f}, G = {shown['G']:.5f}" in run(*arguments)


def test_probe_prints_the_tree(tmp_path):
    text = run("probe", write(glass_scene(), tmp_path), 22, 12, "--backend", "cpu")
    red, green, blue = render(glass_scene())[12, 22]
    assert text.startswith(f"pixel (22, 12) under whitted: ({red:.5f}, {green:.5f}, {blue:.5f})")
    assert "objects.1 'lens', material 'ball', from the front" in text
    assert "\n        transmitted ray × (0.60000, 0.60000, 0.60000)\n" in text


@pytest.mark.slow
def test_probe_lists_the_vertices_that_gouraud_shading_lit():
    done = run_command("probe", "shading", 150, 120, "--set", "render.shading=gouraud", "--json")
    ray = json.loads(done.stdout)["ray"]
    weights, places = (np.array([s[key] for s in ray["sites"]]) for key in ("weight", "position"))
    np.testing.assert_allclose(np.linalg.norm(places, axis=1), [1, 1, 1], atol=1e-5)
    np.testing.assert_allclose(weights @ places, ray["hit"]["position"], atol=1e-5)
