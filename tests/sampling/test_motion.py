"""Moving objects, emitters and cameras."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp
from support.rendering import on_device, render
from support.spots import glowing, moments, pixel_centers, spot_scene

import taichi_render as tr
from taichi_render.scene import Box
from taichi_render.scene.motion import movement_of

FLAT = {"projection": "orthographic", "height": 32}
"""A metre is a pixel."""


def picture(objects, camera=FLAT, spp=256, **keys):
    """Things out of sight make all these scenes use the same kernel."""
    aside = [
        glowing((0, 0, 1e4), 1e-3, end={"translate": (1, 0, 1e4)}),
        glowing((5, 0, 1e4), 1e-3),
        {"type": "sphere", "center": (0, 0, 2e4), "material": "mirror"},
    ]
    scene = spot_scene(camera, [], size=(32, 32), spp=spp, **keys)
    materials = scene.materials | {"mirror": {"type": "conductor", "color": 1, "roughness": 0}}
    sun = {"type": "directional", "direction": (1, 0, -1), "intensity": keys.get("bounces", 0)}
    return render(scene.replace(objects=objects + aside, materials=materials, lights=[sun]))


def assert_streak(image, energy, center, travel, width=2):
    """A box of `width` pixels swept evenly. Variances of the box, the sweep and the pixel add."""
    total, centroid, variances = moments(image)
    assert total == pytest.approx(energy, rel=0.02)
    np.testing.assert_allclose(centroid, center, atol=0.1)
    assert np.sqrt(12 * variances[0] - width**2 - 1) == pytest.approx(travel, rel=0.02)
    assert (
        image[np.abs(pixel_centers(image)[0] - center[0]) > (travel + width + 1) / 2].max() < 1e-3
    )


@pytest.mark.parametrize(("shutter", "middle"), [((0, 1), 0), ((0.25, 0.5), -2.5), ((0.5, 1.2), 7)])
def test_a_streak_has_the_length_of_the_travel_and_keeps_its_energy(shutter, middle):
    square = glowing((-10, 3, -5), 1, end={"translate": (10, 3, -5)})
    image = picture([square], FLAT | {"shutter": shutter}, spp=1024)
    assert_streak(image, 4, (middle, 3), travel=20 * np.ptp(shutter))


def test_a_shutter_of_no_time_freezes_the_moment():
    square = glowing((-10, 3, -5), 1, end={"translate": (10, 3, -5)})
    camera = FLAT | {"shutter": (0.75, 0.75), "end": {"position": (0, 4, 0), "look_at": (0, 4, -1)}}
    energy, centroid, variances = moments(picture([square], camera, spp=16))
    np.testing.assert_allclose([energy, *centroid, *variances], [4, 5, 0, 0.25, 0.25], atol=1e-4)


def test_each_instance_moves_in_its_own_frame():
    turned = [[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    square = glowing((2, -10, -5), 1, end={"translate": (2, 6, -5)}, instances=[turned])
    assert_streak(picture([square], spp=1024), 4, (2, 2), travel=16)


@pytest.mark.parametrize("degrees", [90, -170, 360, 720])
def test_a_turn_sweeps_an_arc_and_not_a_chord(degrees):
    corners = [(11, -1, 0), (13, -1, 0), (13, 1, 0), (11, 1, 0)]
    tip = {"type": "mesh", "vertices": corners, "faces": [(0, 1, 2, 3)], "material": "glow"}
    tip |= {"translate": (0, 0, -5), "end": {"rotate": (0, 0, degrees)}}
    image = picture([tip], spp=1024)
    energy, centroid, _ = moments(image)
    angle = np.radians(degrees)
    assert energy == pytest.approx(4, rel=0.03)
    np.testing.assert_allclose(
        centroid, np.array([np.sin(angle), 1 - np.cos(angle)]) * 12 / angle, atol=0.3
    )
    assert not image[np.abs(np.hypot(*pixel_centers(image)) - 12) > 1.8].any()


def test_a_growing_square_has_its_mean_area():
    square = glowing((0, 0, -5), 2, end={"scale": 8})
    assert moments(picture([square]))[0] == pytest.approx(4 * (8**3 - 2**3) / (3 * 6), rel=0.005)


def test_a_travelling_camera_streaks_a_still_object():
    camera = FLAT | {"end": {"position": (12, 0, 0), "look_at": (12, 0, -1)}}
    assert_streak(picture([glowing((4, 0, -5), 1)], camera, spp=1024), 4, (-2, 0), travel=12)


def test_a_camera_that_follows_an_object_sees_it_sharp():
    camera = FLAT | {"end": {"position": (12, 0, 0), "look_at": (12, 0, -1)}}
    square = glowing((0, 0, -5), 1, end={"translate": (12, 0, -5)})
    np.testing.assert_allclose(
        picture([square], camera), picture([glowing((0, 0, -5), 1)]), atol=0.005
    )


def test_a_panning_camera_turns_at_an_even_rate():
    camera = {"fov": 90, "shutter": (0.25, 0.25), "end": {"look_at": (1, 0, 0)}}
    _, centroid, _ = moments(picture([glowing((0, 0, -10), 0.5)], camera))
    np.testing.assert_allclose(centroid, (-16 * np.tan(np.radians(22.5)), 0), atol=0.1)


def test_a_rolling_camera_draws_an_arc():
    image = picture([glowing((12, 0, -5), 1)], FLAT | {"end": {"up": (1, 0, 0)}}, spp=1024)
    np.testing.assert_allclose(moments(image)[1], 12 * 2 / np.pi, atol=0.2)


def test_a_shadow_blurs():
    """The sun stands at 45°, and the square is behind the camera."""
    wall = {"type": "rectangle", "material": "white", "scale": 20, "translate": (0, 0, -5)}
    square = glowing((-18, 3, 5), 1, end={"translate": (-2, 3, 5)})
    image = picture([wall, square], spp=1024, bounces=1)
    assert_streak(1 - image / 0.5**0.5, 4, (0, 3), travel=16)


def test_a_reflection_blurs():
    mirror = {"type": "rectangle", "material": "mirror", "scale": 20, "translate": (0, 0, -5)}
    square = glowing((-8, 3, 5), 1, flip_normals=True, end={"translate": (8, 3, 5)})
    assert_streak(picture([mirror, square], spp=1024, bounces=1), 4, (0, 3), travel=16)


def test_a_moving_emitter_lights_as_its_mean_over_time():
    wall = {"type": "rectangle", "material": "white", "scale": 20, "translate": (0, 0, -2)}
    lamp = glowing((-8, 0, 2), 0.05, flip_normals=True, end={"translate": (8, 0, 2)})
    scene = spot_scene(FLAT, [wall, lamp], size=(32, 32), spp=256, bounces=1)
    image = render(scene)[..., 0]
    x, y = pixel_centers(image)
    lamp_x = np.linspace(-8, 8, 801)[1::2, None, None]
    expected = (0.1**2 / np.pi * 4**2 / ((x - lamp_x) ** 2 + y**2 + 4**2) ** 2).mean(axis=0)
    assert image.sum() == pytest.approx(expected.sum(), rel=0.01)
    np.testing.assert_allclose(image.sum(axis=0), expected.sum(axis=0), rtol=0.04)


angles = st.tuples(*[st.floats(-170, 170)] * 3)


@given(angles, angles, st.floats(0, 1), st.booleans())
def test_any_two_poses_are_joined_by_the_shortest_turn(first, last, time, as_matrices):
    turns = Rotation.from_euler("xyz", [first, last], degrees=True)
    assume(1e-3 < (turns[1] * turns[0].inv()).magnitude() < 3.1)
    poses = [
        {"rotate": first, "scale": (1, 2, 3), "translate": (1, 0, 0)},
        {"rotate": last, "scale": (3, 2, 2), "translate": (5, 8, 0)},
    ]
    if as_matrices or np.count_nonzero(np.subtract(first, last)) == 1:
        poses = [{"matrix": Box(**pose).world_from_object()} for pose in poses]
    pose = movement_of(Box(**poses[0], end=poses[1])).at(time)
    expected = Slerp([0, 1], turns)(time).as_matrix() * (1 + 2 * time, 2, 3 - time)
    np.testing.assert_allclose(pose[:3, :3], expected, atol=1e-9)
    np.testing.assert_allclose(pose[:3, 3], (1 + 4 * time, 8 * time, 0), atol=1e-9)


@pytest.mark.parametrize(
    ("camera", "keys"),
    [
        ({}, {}),
        ({}, {"end": {"translate": (0, 0, -5)}}),
        ({"end": {"position": (0, 0, 0)}}, {}),
        ({"shutter": (0.5, 0.5)}, {"end": {"translate": (1, 0, -5)}}),
    ],
)
def test_a_still_scene_compiles_no_motion(camera, keys):
    features = on_device(spot_scene(camera, [glowing((0, 0, -5), 1, **keys)])).features
    assert not features.motion and not features.instances


def test_a_framed_camera_whose_end_has_no_view_is_refused():
    scene = tr.Scene(camera={"end": {"position": (0, 5, 0), "look_at": (0, 0, 0)}}, objects=[Box()])
    with pytest.raises(tr.SceneError, match=r"camera\.end.*looks along 'up'"):
        on_device(scene)


def test_a_moving_object_that_is_flat_throughout_is_reported():
    flat = {"type": "box", "matrix": np.diag([1, 1, 0, 1]), "end": {"translate": (1, 0, 0)}}
    with pytest.warns(tr.SceneWarning, match="flattens"):
        on_device(spot_scene({}, [flat, glowing((0, 0, -5), 1)]))
