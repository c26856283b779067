"""A bare model on the product set: framing, light, exposure and the floor."""

import numpy as np
import pytest
from support.rendering import render

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.scene.summary import summarize

SKY = np.ones((4, 8, 3), np.float32)


def result_of(scene, spp=16, **options):
    return tr.render(scene, spp=spp, backend="cpu", **options)


def test_a_model_stands_on_a_bright_set_with_a_shadow_and_its_own_colour(model):
    model.put("box")
    result = result_of(model.load(), 64, aovs=["object_id", "normal"])
    image, is_model = result.image[..., 0], result.layers["object_id"] > 0
    assert result.tonemap == "neutral" and result.exposure == 0
    assert image[0, 0] == pytest.approx(0.86, abs=0.01)
    assert not (is_model[[0, -1]].any() or is_model[:, [0, -1]].any())
    assert 0.3 < is_model.mean() < 0.6
    assert image[-8:][~result.layers["normal"][-8:].any(axis=-1)].min() < 0.7
    assert image[result.layers["normal"][..., 2] > 0.99].mean() == pytest.approx(0.5, abs=0.08)


def test_the_floor_is_in_no_layer_nor_in_alpha_unless_asked_for(model):
    model.put("box")
    layers = result_of(model.load(), aovs=["object_id", "depth"]).layers
    assert set(np.unique(layers["object_id"])) == {0, 1}
    assert np.array_equal(np.isfinite(layers["depth"]), layers["object_id"] == 1)
    assert summarize(prepare(model.load()))["bounds"] == {"min": [-1] * 3, "max": [1] * 3}
    bare, shadowed = (
        result_of(model.load(film__transparent=True, **keys))
        for keys in ({}, {"stage__shadow": True})
    )
    assert bare.alpha.sum() == pytest.approx((layers["object_id"] == 1).sum(), rel=0.03)
    assert shadowed.alpha.sum() > bare.alpha.sum() + 10
    assert not shadowed.image[bare.alpha == 0].any()


def test_a_scene_made_in_python_keeps_the_plain_look():
    scene = prepare(tr.Scene(objects=[tr.Sphere()]))
    assert (scene.stage.look, scene.film.tonemap, scene._props.floor) == ("plain", "srgb", None)


@pytest.mark.parametrize(
    "other",
    [
        {"shape": "box", "scale": 0.05, "at": (300, 0, 0)},
        {"shape": "square", "scale": 50, "at": (0, -1, 0), "rotate": (-90, 0, 0)},
        {"shape": "ball", "scale": 40, "inward": True},
        {"shape": "ball", "scale": 40, "doubleSided": True},
    ],
    ids=["stray", "ground", "dome", "double-sided dome"],
)
def test_framing_ignores_strays_and_backdrops_and_the_model_is_lit(model, other):
    model.put("ball")
    alone = prepare(model.load()).camera
    model.put(**other)
    assert prepare(model.load()).camera.position == pytest.approx(alone.position)
    assert 0.25 < render(model.load(), spp=16)[12:20, 12:20].mean() < 0.7


def test_what_is_printed_on_a_board_or_shut_in_a_case_is_not_the_subject(model):
    model.put("box", (1, 1, 0.004))
    board = prepare(model.load()).camera
    model.put("square", 0.1, (0, 0, 0.0041))
    assert prepare(model.load()).camera.position == pytest.approx(board.position, abs=0.01)
    model.put("ball", 1.5)
    case = prepare(model.load()).camera
    model.json["nodes"] = model.json["nodes"][2:]
    model.put("ball", 0.2)
    assert prepare(model.load()).camera.position == pytest.approx(case.position)


@pytest.mark.parametrize("candela", [0.01, 3, 1e5])
def test_a_lamp_leaves_the_set_on_and_the_framing_alone(model, candela):
    model.put("ball")
    alone = prepare(model.load()).camera
    model.light({"translation": [0, 3, 3]}, type="point", intensity=candela)
    for keys in ({}, {"environment__image": SKY}):
        assert prepare(model.load(**keys)).camera == alone
        result = result_of(model.load(**keys))
        shown = result.image * 2.0**result.exposure
        assert shown[0, 0].mean() == pytest.approx(1 if keys else 0.86, abs=0.02)
        assert 0.3 < shown[12:20, 12:20].mean() < 0.9


def test_whoever_adds_a_light_gets_no_set(model):
    model.put("ball")
    scene = model.load()
    scene.lights.append(tr.DirectionalLight())
    assert not prepare(scene).environment.studio


@pytest.mark.parametrize("camera", [None, [0, 0, 1.8]], ids=["outside", "inside"])
def test_a_dark_room_lets_the_light_in(model, camera):
    model.put("box", (2, 1, 2), inward=True)
    model.put("box", 0.6, (0, -0.4, -0.5))
    if camera:
        model.camera(camera)
    result = result_of(model.load(), aovs=["object_id"])
    for number in (1, 2):
        assert 0.15 < result.image[result.layers["object_id"] == number].mean() < 0.7


def test_a_room_with_its_own_light_keeps_it(model):
    model.put("box", (2, 1, 2), inward=True)
    model.light({"translation": [0, 0.5, 0]}, type="point", intensity=4000)
    with pytest.warns(tr.SceneWarning, match="exposure is -9 stops"):
        scene = prepare(model.load())
    assert not scene.environment.studio and not scene._props.walls


def test_up_turns_the_set_and_not_the_model(model):
    model.put("box", (0.5, 1, 0.7))
    upright = result_of(model.load(), 64)
    model.json["nodes"] = []
    model.put("box", (0.5, 0.7, 1))
    turned = result_of(model.load(stage__up="z"), 64, aovs=["position"])
    assert np.abs(turned.image - upright.image).mean() < 0.02
    assert turned.layers["position"].max(axis=(0, 1)) == pytest.approx((0.5, 0.7, 1), abs=0.1)


def test_stl_is_z_up_on_the_product_set_alone(tmp_path):
    facet = "facet normal 0 0 0 outer loop vertex 0 0 0 vertex 1 0 0 vertex 0 1 1 endloop endfacet"
    (tmp_path / "a.stl").write_text(f"solid a\n{facet}\nendsolid a\n")
    for keys, up in [({}, 2), ({"stage.up": "y"}, 1), ({"stage.look": "plain"}, 1)]:
        assert prepare(tr.load(tmp_path / "a.stl", keys)).camera.up[up] == 1


def test_azimuth_elevation_and_frame_set_the_files_camera_aside(model):
    model.put("ball", name="big")
    model.put("ball", 0.5, (3, 0, 0), name="small")
    model.camera([0, 0, 9])
    assert prepare(model.load()).camera.position == (0, 0, 9)
    camera = prepare(model.load(camera__azimuth=90, camera__elevation=30)).camera
    way = np.subtract(camera.position, camera.look_at)
    assert way / np.linalg.norm(way) == pytest.approx((0.75**0.5, 0.5, 0), abs=1e-9)
    assert prepare(model.load(camera__frame="small")).camera.look_at == pytest.approx(
        (3, 0, 0), abs=0.05
    )
    with pytest.raises(tr.SceneError, match=r"camera.frame: no object .*did you mean 'small'"):
        prepare(model.load(camera__frame="smal"))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"camera": {"position": (0, 0, 5), "look_at": (0, 0, 9)}}, "empty.*behind the camera"),
        ({"camera": {"position": (0, 0, 5), "look_at": (0, 0, 0), "far": 1}}, "empty.*camera.far"),
        ({"environment": {"studio": False}}, "black: the scene has no light"),
        ({"environment": {"color": 1e-5}}, r"black.*film.exposure=1\d"),
        ({"lights": [tr.PointLight()]}, "black: no light reaches"),
    ],
)
def test_a_blank_picture_gets_its_likely_cause(tables, message):
    with pytest.warns(tr.SceneWarning, match=message):
        render(tr.Scene(objects=[tr.Sphere()], film={"width": 8, "height": 8}, **tables), spp=1)


def test_a_sheet_that_the_camera_looks_through_casts_no_shadow(model):
    model.put("square")
    bare = render(model.load(), spp=16)[12:20, 12:20].mean()
    model.put("square", at=(0, 0, 0.01), inward=True)
    assert render(model.load(), spp=16)[12:20, 12:20].mean() == pytest.approx(bare, rel=0.03)


def test_a_glowing_dome_is_the_models_sky(model):
    model.put("ball")
    model.put(
        "ball",
        40,
        inward=True,
        emissiveFactor=[0.2, 0.4, 0.8],
        pbrMetallicRoughness={"baseColorFactor": [0, 0, 0, 1]},
    )
    image = render(model.load(), spp=16)
    assert image[12:20, 12:20].mean(axis=(0, 1)) == pytest.approx(0.52 * image[0, 0], rel=0.05)
