"""Camera moves, judged by where points of the scene land in the picture."""

import math
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import taichi_render as tr
from taichi_render.preview.navigation import as_toml, orbit, pan, with_pivot_at, zoom

PIVOT = np.array([1.0, 2.0, 3.0])
CAMERAS = [
    tr.Camera(position=(4, 3, 8), look_at=PIVOT, fov=50),
    tr.Camera(position=(4, 3, 8), look_at=PIVOT, fov=50, mirrored=True),
    tr.Camera(position=(-5, 1, 4), look_at=PIVOT, up=(0, 0, 1), fov=20),
    tr.Camera(position=(4, 3, 8), look_at=PIVOT, projection="orthographic", height=3),
]


def place_in_picture(camera, point):
    """In heights of the picture, right and up from its middle."""
    forward = np.subtract(camera.look_at, camera.position)
    right = np.cross(forward, camera.up)
    axes = [axis / np.linalg.norm(axis) for axis in (right, np.cross(right, forward), forward)]
    x, y, z = np.dot(axes, point - camera.position)
    height = camera.height or 2 * z * math.tan(math.radians(camera.fov) / 2)
    return np.array([-x if camera.mirrored else x, y]) / height


@pytest.mark.parametrize("camera", CAMERAS)
def test_the_scene_follows_the_pointer(camera):
    assert np.allclose(place_in_picture(pan(camera, 0.2, -0.1, 1.5), PIVOT), (0.2, -0.1))
    near_side = PIVOT + 0.1 * (camera.position - PIVOT)
    for drag in [(0.01, 0), (0, 0.01), (-0.01, 0)]:
        place = place_in_picture(orbit(camera, *drag), near_side)
        assert np.allclose(place / np.linalg.norm(place), np.sign(drag), atol=0.01)


@pytest.mark.parametrize("camera", CAMERAS)
def test_zooming_enlarges_by_its_factor(camera):
    beside = PIVOT + np.cross(camera.up, PIVOT - camera.position) * 0.1
    assert np.allclose(
        place_in_picture(zoom(camera, 3), beside), 3 * place_in_picture(camera, beside)
    )


@given(st.sampled_from(CAMERAS), st.lists(st.tuples(*[st.floats(-3, 3)] * 3), max_size=12))
def test_no_moves_give_a_camera_that_a_scene_file_would_refuse(camera, moves):
    for right, up, notches in moves:
        turned = orbit(camera, right, up)
        distance = math.dist(camera.position, PIVOT)
        assert math.dist(turned.position, PIVOT) == pytest.approx(distance, rel=1e-6)
        camera = zoom(turned, 1e3**notches)
    assert tr.Camera(**tomllib.loads(as_toml(camera))["camera"]).look_at == tuple(PIVOT)


def test_what_is_in_focus_stays_so():
    camera = tr.Camera(position=(0, 0, 8), look_at=(0, 0, 0), f_stop=2)
    assert with_pivot_at(camera, 3).focus_distance == 8
    assert with_pivot_at(camera, 3).look_at == (0, 0, 5)
    camera.focus_distance = 10
    assert zoom(camera, 2).focus_distance == pytest.approx(6)


def test_a_tilted_camera_of_a_model_turns_about_the_vertical():
    camera = tr.Camera(position=(0, 3, 4), look_at=(0, 0, 0), up=(0, 0.8, -0.6))
    assert np.allclose(orbit(camera, 0.5, 0).position, (-4, 3, 0))


def test_a_moving_camera_takes_its_path_along_and_prints_as_a_scene_file():
    keys = {"look_at": (0, 0, 0), "mirrored": True, "shutter": (0.25, 0.5), "f_stop": 2.8}
    camera = tr.Camera(position=(0, 0, 4), end={"position": (1, 0, 4)}, **keys)
    printed = tomllib.loads(as_toml(orbit(camera, 1, 0)))["camera"]
    expected = tr.Camera(position=(0, 0, -4), end={"position": (-1, 0, -4)}, **keys)
    assert tr.Camera(**printed) == expected
