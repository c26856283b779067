"""Cameras, lights, and the choice of studio light and exposure."""

import math

import numpy as np
import pytest
from pytest import approx
from support.gltf import Model, extended

import taichi_render as tr
from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats.preparing import prepare
from taichi_render.scene.overrides import with_overrides
from taichi_render.scene.staging import stage

SQUARE = np.array([(-1, -1, 0), (1, -1, 0), (-1, 1, 0), (1, 1, 0)], "f4")
LOOKING_DOWN = [-(0.5**0.5), 0, 0, 0.5**0.5]


@pytest.fixture
def model(tmp_path):
    """A floor of 2 × 2 that faces +z."""
    model = Model(tmp_path)
    model.show(POSITION=SQUARE, mode=5)
    return model


def staged(model, look="plain"):
    (file := model.folder / "staged.glb").write_bytes(model.glb())
    return stage(tr.load(file, {"stage.look": look}))


def add_cameras(model):
    lens = {"yfov": math.pi / 3, "aspectRatio": 1.5, "znear": 0.1}
    box = {"xmag": 1, "ymag": 2, "znear": 0, "zfar": 9}
    model.add("cameras", name="wide", type="perspective", perspective=lens)
    model.add("cameras", type="orthographic", orthographic=box)
    model.add("nodes", camera=1, name="plan")
    model.add("nodes", camera=0, translation=[1, 2, 3], rotation=LOOKING_DOWN, scale=[5, 5, 5])


def test_without_a_camera_or_a_light_the_renderer_chooses(model):
    scene = model.read()
    assert (scene.camera.position, scene.environment.studio, scene.film.exposure) == (None, None, 0)


def test_the_first_camera_is_used_and_shapes_the_film(model):
    add_cameras(model)
    scene = model.read()
    camera = scene.camera
    assert (*camera.position, *camera.look_at, *camera.up) == approx((1, 2, 3, 1, 1, 3, 0, 0, -1))
    assert (camera.fov, camera.near, camera.far) == (approx(60), 0.1, None)
    assert scene.film.width / scene.film.height == 1.5


@pytest.mark.parametrize("wanted", [1, "1", "plan"])
def test_a_camera_is_chosen_by_index_or_name(model, wanted):
    add_cameras(model)
    scene = model.read(camera=wanted)
    assert (scene.camera.projection, scene.camera.height, scene.camera.far) == (
        "orthographic",
        4,
        9,
    )
    assert scene.film.width / scene.film.height == 0.5


def test_an_unknown_camera_is_an_error(model):
    with pytest.raises(SceneError, match="has no camera"):
        model.read(camera=0)
    add_cameras(model)
    with pytest.raises(SceneError, match="did you mean 'wide'"):
        model.read(camera="wider")


def test_lights_are_converted_from_candela_and_lux(model):
    above = {"translation": [0, 0, 2], "scale": [3, 3, 3]}
    cone = {"innerConeAngle": math.radians(10), "outerConeAngle": math.radians(30)}
    model.light(above, type="point", intensity=math.pi, range=5, color=[1, 0.5, 0])
    model.light(above, type="spot", intensity=math.pi / 2, spot=cone)
    model.light({"rotation": LOOKING_DOWN}, type="directional", intensity=math.pi / 4)
    scene = model.read()
    point, spot, sun = scene.lights
    assert [light.intensity for light in scene.lights] == approx([1, 0.5, 0.25])
    assert (point.position, point.range, point.color) == ((0, 0, 2), 5, (1, 0.5, 0))
    assert (spot.cutoff, spot.falloff, spot.falloff_curve) == (approx(30), approx(20), "smooth")
    assert (*spot.direction, *sun.direction) == approx((0, 0, -1, 0, -1, 0))
    assert (scene.environment.studio, scene.film.exposure) == (None, 0)


@pytest.mark.parametrize("stops", [-15, 6])
@pytest.mark.parametrize(("kind", "falloff"), [("directional", 1), ("point", 100**2)])
def test_the_exposure_brings_a_white_surface_to_a_half(model, kind, falloff, stops):
    model.light(
        {"translation": [0, 0, 100]}, type=kind, intensity=0.5 * math.pi * falloff / 2**stops
    )
    with pytest.warns(SceneWarning, match="film.exposure"):
        assert staged(model).film.exposure == stops


def test_strong_light_on_dark_paint_is_well_exposed(model):
    paint = model.add("materials", pbrMetallicRoughness={"baseColorFactor": [0.05, 0.05, 0.05, 1]})
    model.json["meshes"][0]["primitives"][0]["material"] = paint
    model.light(type="directional", intensity=20 * math.pi)
    assert staged(model).film.exposure == 0


@pytest.mark.parametrize("look", ["plain", "product"])
def test_a_light_that_reaches_nothing_leaves_the_studio_on(model, look):
    model.light({"translation": [0, 0, 100]}, type="point", range=1)
    assert staged(model, look).environment.studio


def add_panel(model, radiance, facing_floor):
    strength = extended(KHR_materials_emissive_strength={"emissiveStrength": radiance})
    material = model.add("materials", emissiveFactor=[1, 1, 1], **strength)
    mesh = model.mesh(POSITION=SQUARE, mode=5, material=material)
    model.add(
        "nodes", mesh=mesh, translation=[0, 0, 10], scale=[0.5, 0.5, -1 if facing_floor else 1]
    )


def test_a_glowing_part_that_faces_away_is_decoration(model):
    add_panel(model, 300, facing_floor=False)
    scene = stage(model.read())
    assert (scene.environment.studio, scene.film.exposure) == (True, 0)


@pytest.mark.parametrize(
    ("overrides", "studio"),
    [
        ({"environment.color": 0.5}, False),
        ({"environment.rotation": 90}, True),
        ({"environment.color": 0.5, "environment.studio": True}, True),
    ],
)
def test_a_given_environment_takes_the_studios_place(model, overrides, studio):
    add_panel(model, 300, facing_floor=False)
    assert stage(with_overrides(model.read(), overrides)).environment.studio == studio


def test_no_exposure_is_chosen_where_it_would_not_be_used(model, tmp_path):
    model.light(type="directional", intensity=1e5)
    (file := tmp_path / "lit.glb").write_bytes(model.glb())
    assert stage(tr.load(file, {"film.exposure": -3})).film.exposure == -3
    with pytest.warns(SceneWarning, match="its lights are left out") as caught:
        prepare(tr.Scene(objects=[tr.Mesh(file=file)]))
    assert len(caught) == 1


def test_a_panel_that_faces_the_scene_lights_it(model):
    add_panel(model, 300, facing_floor=True)
    scene = staged(model)
    assert (scene.environment.studio, scene.film.exposure) == (False, 0)


def test_the_exposure_follows_a_panels_radiance_and_solid_angle(model):
    add_panel(model, 2**9 * math.pi / (1 / 10**2), facing_floor=True)
    with pytest.warns(SceneWarning, match="film.exposure"):
        assert staged(model).film.exposure == -10
