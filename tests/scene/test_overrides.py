"""`--set KEY=VALUE`."""

import pytest

import taichi_render as tr
from taichi_render.scene.overrides import parse_assignment, with_overrides


def changed(*assignments, scene=None):
    return with_overrides(scene or tr.load("starter"), dict(map(parse_assignment, assignments)))


def test_keys_of_every_depth():
    scene = changed(
        "camera.fov=30", "materials.paint.color=[1,0,0]", "lights.0.intensity=5",
        "lights.0.position.1=9", "render.integrator=whitted", "depth_cue.back=4",
        "materials.floor.color=#000000", "materials.paint.roughness.texture=tiles",
    )  # fmt: skip
    assert (scene.camera.fov, scene.render.integrator, scene.depth_cue.back) == (30, "whitted", 4)
    assert (scene.lights[0].intensity, scene.lights[0].position) == (5, (-3, 9, 3))
    assert (scene.materials["paint"].color, scene.materials["floor"].color) == (
        (1, 0, 0),
        (0, 0, 0),
    )
    assert scene.materials["paint"].roughness.texture == "tiles"


def test_entries_can_be_added():
    scene = changed(
        "lights.1.type=point", "materials.new.type=conductor", "materials.new.metal=gold"
    )
    assert isinstance(scene.lights[1], tr.PointLight) and scene.materials["new"].metal == "gold"


def test_a_key_clears_its_alternative():
    scene = changed("camera.focal_length=50", "lights.0.direction=[0,-1,0]")
    assert scene.camera.fov is None and scene.lights[0].look_at is None


def test_names_with_dots_and_the_original_stays():
    scene = tr.Scene(materials={"Material.001": tr.Diffuse()})
    assert changed("materials.Material.001.color=1", scene=scene).materials[
        "Material.001"
    ].color == (1, 1, 1)
    assert scene.materials["Material.001"].color == (0.5, 0.5, 0.5)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("fov=30", "did you mean 'camera.fov'"),
        ("camera.fvo=1", "did you mean 'fov'"),
        ("materials.pant.color=1", "there is no 'pant'; did you mean 'paint'"),
        ("lights.7.intensity=1", "expected an index from 0 to 1"),
        ("camera.fov=wide", "camera.fov: must be a valid number"),
        ("camera.position=[1,2", "cannot read the value"),
        ("camera.fov", "expected KEY=VALUE"),
    ],
)
def test_mistakes(assignment, message):
    with pytest.raises(tr.SceneError, match=message):
        changed(assignment)
