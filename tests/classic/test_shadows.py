"""Shadow buffers, planar shadows and ambient occlusion."""

import numpy as np
import pytest
from support.classic_scenes import BALL, FLOOR, LAMP, stage
from support.rendering import BACKENDS, render
from support.textbook import Tracer, camera_rays, unit

import taichi_render as tr

WALL = {"type": "rectangle", "material": "floor", "scale": [4, 2, 1], "translate": [0, 2, -1.2]}
FROM_ABOVE = {"position": [0, 9, 1e-3], "look_at": [0, 0, 0], "fov": None, "height": 8}
FROM_ABOVE |= {"projection": "orthographic"}
LIGHTS = {
    "point": LAMP,
    "low point": LAMP | {"position": [-1.5, 0.8, 1.5]},
    "spot": LAMP | {"type": "spot", "look_at": [0, 0, 0], "cutoff": 35},
    "wide spot": LAMP | {"type": "spot", "look_at": [0, 0, 0], "cutoff": 100},
    "directional": {"type": "directional", "direction": [-1, -1.5, -1]},
    "sphere": {"type": "sphere", "position": [2, 3, 2], "intensity": 40},
}


@pytest.fixture(scope="module", params=BACKENDS)
def backend(request):
    return request.param


def room(light=LAMP, objects=(FLOOR, BALL, WALL), **render_keys):
    """A glowing speck under the floor gives every scene the same features."""
    speck = BALL | {"material": "glow", "center": [0, -0.1, 0], "radius": 1e-6}
    materials, film = {"glow": {"emission": 1e-9}}, {"width": 80, "height": 64}
    lights = [light, LAMP | {"intensity": 0}]
    return stage(
        [*objects, speck], lights, "none", materials=materials, film=film, render=render_keys
    )


def buffered(light, resolution, objects=(FLOOR, BALL, WALL), **keys):
    return room(light, objects, shadows="buffer", shadow_buffer={"resolution": resolution, **keys})


def share_differing(a, b):
    return (np.abs(a - b).max(axis=2) > 0.02).mean()


@pytest.mark.parametrize("name", LIGHTS)
def test_a_larger_buffer_comes_closer_to_shadow_rays(backend, name):
    truth = Tracer(room(LIGHTS[name])).picture()
    small, large = (render(buffered(LIGHTS[name], size), backend) for size in (16, 192))
    assert share_differing(large, truth) < min(0.006, share_differing(small, truth) / 4)


def test_a_small_buffer_s_shadow_is_made_of_its_texels():
    sun = {"type": "directional", "direction": [0, -1, 0]}
    scene = buffered(sun, 8, [FLOOR, BALL | {"center": [0, 12, 0], "radius": 1.8}])
    scene = scene.replace(camera=FROM_ABOVE, film={"width": 64, "height": 64})
    # Over a floor 8 wide, a texel is in shadow if its centre is under the ball.
    centres = np.arange(8) - 3.5
    blocks = np.kron(np.hypot(*np.meshgrid(centres, centres)) < 1.8, np.ones((8, 8), bool))
    np.testing.assert_array_equal(render(scene)[..., 0] == 0, blocks)


def test_filtering_gives_fractions_of_the_taps():
    filtered, plain = render(buffered(LAMP, 32, filter=3)), render(room(shadows="none"))
    ninths = 9 * filtered[..., 0][plain[..., 0] > 0.1] / plain[..., 0][plain[..., 0] > 0.1]
    np.testing.assert_allclose(ninths, ninths.round(), atol=1e-4)
    assert set(ninths.round()) == set(range(10))


def test_too_little_bias_gives_acne_and_too_much_loses_the_shadow():
    plain = render(room(objects=[FLOOR], shadows="none"))
    for taps in (1, 5):
        np.testing.assert_array_equal(render(buffered(LAMP, 32, [FLOOR], filter=taps)), plain)
    assert 0.2 < share_differing(render(buffered(LAMP, 32, [FLOOR], bias=0.0)), plain) < 0.6
    np.testing.assert_array_equal(
        render(buffered(LAMP, 32, bias=20.0)), render(room(shadows="none"))
    )


def test_buffers_too_large_to_hold_are_refused():
    scene = buffered(LAMP, 8192)
    with pytest.raises(tr.SceneError, match=r"shadow_buffer\.resolution.*GiB"):
        render(scene.replace(lights=[LAMP] * 8))


@pytest.mark.parametrize("name", ["point", "directional", "sphere"])
@pytest.mark.parametrize(("plane", "receiver"), [([0, 1, 0, 0], 0), ([0, 0, -2, -2.4], 2)])
def test_planar_shadows_are_those_of_rays_on_the_plane_and_nowhere_else(name, plane, receiver):
    scene = room(LIGHTS[name], shadows="planar", ground={"plane": plane})
    on_plane = Tracer(scene).nearest(*camera_rays(scene))[0].reshape(64, 80, 1) == receiver
    rays, plain = render(room(LIGHTS[name])), render(room(LIGHTS[name], shadows="none"))
    assert ((rays < plain) & on_plane).any() and ((rays < plain) & ~on_plane).any()
    np.testing.assert_array_equal(render(scene), np.where(on_plane, rays, plain))


def test_a_painted_shadow_is_the_caster_s_projection():
    light, paint = np.array([1.0, 4, 0.5]), [0.1, 0.9, 0.3]
    tile = FLOOR | {"scale": [0.5, 0.3, 1], "translate": [0.2, 2, -0.1]}
    beyond = BALL | {"center": [1, 12, 0.5]}
    keys = {"shadows": "planar", "ground": {"color": paint}}
    scene = room(LAMP | {"position": light.tolist()}, [FLOOR, tile, beyond], **keys)
    scene = scene.replace(camera=FROM_ABOVE | {"position": [0, 1, 1e-4]})
    # With the light at the origin the plane is y + 4 = 0, and p goes to −4·p / p.y.
    corners = np.array([[-0.3, 2, -0.4], [0.7, 2, 0.2]]) - light
    low, high = (-4 * corners / corners[:, 1:2] + light)[:, [0, 2]]
    points = camera_rays(scene)[0][:, [0, 2]]
    inside = ((points > low) & (points < high)).all(axis=1).reshape(64, 80)
    np.testing.assert_array_equal((render(scene) == np.float32(paint)).all(axis=2), inside)


def test_a_ground_that_no_surface_lies_in_is_reported():
    with pytest.warns(tr.SceneWarning, match="no surface lies in"):
        render(room(shadows="planar", ground={"plane": [0, 1, 0, 1]}))


@pytest.mark.parametrize("distance", [100.0, 0.5])
def test_occlusion_by_a_ball_is_its_form_factor(backend, distance):
    center, radius = np.array([0, 2.5, 0]), 1.5
    objects = [FLOOR | {"scale": 9}, BALL | {"center": center.tolist(), "radius": radius}]
    scene = stage(
        objects, [{"type": "ambient"}], "none", render={"ambient_occlusion": distance},
        camera=FROM_ABOVE | {"position": [0, 0.5, 1e-6]}, film={"width": 12, "height": 12},
    )  # fmt: skip
    to_ball = center - camera_rays(scene)[0] * (1, 0, 1)
    blocked = radius**2 / (to_ball**2).sum(axis=1) * unit(to_ball)[:, 1] * (distance > 1)
    image = render(scene, backend)
    # The error of 256 even directions: a few rays at the ball's outline.
    np.testing.assert_allclose(image[..., 0].ravel() / 0.8, 1 - blocked, atol=6 / 256)
    np.testing.assert_array_equal(image, render(scene, backend, seed=7))
