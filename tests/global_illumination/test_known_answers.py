"""Scenes whose pictures follow from a formula."""

import numpy as np
import pytest
from support.agreement import FORWARD, changed
from support.rendering import render

import taichi_render as tr


def furnace(shape, albedo, **settings):
    return tr.Scene(
        camera=tr.Camera(position=(0, 0, 0.5), look_at=(0.1, 0.2, -1), fov=100),
        film=tr.Film(width=64, height=64),
        render=tr.RenderSettings(patch_size=0.3, **settings),
        materials={"wall": tr.Diffuse(color=albedo, emission=1.0)},
        objects=[shape(material="wall", flip_normals=True)],
    )


@pytest.mark.parametrize("integrator", FORWARD)
@pytest.mark.parametrize("shape", [tr.Box, pytest.param(tr.Sphere, marks=pytest.mark.slow)])
def test_furnace(integrator, shape):
    albedo = np.array([0.2, 0.5, 0.8])
    image = render(furnace(shape, tuple(albedo), integrator=integrator, bounces=64), spp=24)
    np.testing.assert_allclose(image.mean(axis=(0, 1)), 1 / (1 - albedo), rtol=0.01)


@pytest.mark.parametrize("integrator", FORWARD)
@pytest.mark.parametrize("bounces", [0, 1, 2, 3])
def test_each_bounce_adds_one_term(integrator, bounces):
    image = render(furnace(tr.Box, 0.8, integrator=integrator, bounces=bounces), spp=16)
    assert image.mean() == pytest.approx(sum(0.8**k for k in range(bounces + 1)), rel=0.01)


@pytest.mark.parametrize("integrator", FORWARD)
@pytest.mark.parametrize("distance", [0.0, 1e3])
@pytest.mark.parametrize("size", [1e-3, 1e4])
def test_white_under_a_light_of_one_shows_one(integrator, size, distance):
    x = distance * size
    scene = tr.Scene(
        camera=tr.Camera(position=(x, 0, 2 * size), look_at=(x, 0, 0), fov=50),
        film=tr.Film(width=32, height=32),
        render=tr.RenderSettings(integrator=integrator),
        materials={"white": tr.Diffuse(color=1.0)},
        lights=[tr.DirectionalLight(direction=(0, 0, -1))],
        objects=[tr.Rectangle(material="white", scale=size, translate=(x, 0, 0))],
    )
    assert render(scene, spp=8).mean() == pytest.approx(1, rel=0.005)


def test_form_factor_of_parallel_unit_squares():
    """A white square under one of radiance 1 shows, on average, the form factor between them."""
    scene = tr.Scene(
        camera=tr.Camera(
            position=(0, 0, 0.5), look_at=(0, 0, 0), projection="orthographic", height=1
        ),
        film=tr.Film(width=64, height=64),
        render=tr.RenderSettings(integrator="radiosity"),
        materials={"white": tr.Diffuse(color=1.0)},
        lights=[tr.RectangleLight(position=(0, 0, 1), direction=(0, 0, -1), size=1)],
        objects=[tr.Rectangle(material="white", scale=0.5)],
    )
    exact = 2 / np.pi * (np.log(4 / 3) / 2 + 2 * 2**0.5 * np.arctan(0.5**0.5) - np.pi / 2)
    assert round(exact, 4) == 0.1998
    assert render(scene, spp=32).mean() == pytest.approx(exact, abs=2e-4)


HEIGHT, DEPTH, IOR = 1.0, 0.5, 1.5
TRANSMITTED = 1 - ((IOR - 1) / (IOR + 1)) ** 2


def pool(camera_height, absorption=0.0):
    """A narrow beam from a point, straight down through still water to a white floor."""
    return tr.Scene(
        camera=tr.Camera(
            position=(0, 0, camera_height),
            look_at=(0, 0, -1),
            projection="orthographic",
            height=0.1,
        ),
        film=tr.Film(width=48, height=48),
        render=tr.RenderSettings(integrator="photon", bounces=3, photon_radius=0.005),
        materials={
            "water": tr.Dielectric(ior=IOR, absorption=absorption),
            "white": tr.Diffuse(color=1.0),
        },
        lights=[tr.SpotLight(position=(0, 0, HEIGHT), direction=(0, 0, -1), cutoff=4)],
        objects=[
            tr.Rectangle(material="water"),
            tr.Rectangle(material="white", translate=(0, 0, -DEPTH)),
        ],
    )


def test_a_point_lights_caustic_seen_through_the_water():
    """From below, the light seems to be at a depth/ior + height. Radiance leaves times 1/ior²."""
    scene = pool(camera_height=0.5, absorption=0.4)
    floor = TRANSMITTED * np.exp(-0.4 * DEPTH) / (HEIGHT + DEPTH / IOR) ** 2
    seen = floor * TRANSMITTED * np.exp(-0.4 * DEPTH) / IOR**2
    assert render(scene, spp=16).mean() == pytest.approx(seen, rel=0.01)
    assert not render(changed(scene, render__integrator="path"), spp=4).any()


def test_light_tracing_sees_that_caustic_only_from_under_the_water():
    keys = {"render__integrator": "light", "render__bounces": 2}
    with pytest.warns(tr.SceneWarning, match="cannot see .* 'water'"):
        above, below = (render(changed(pool(z, 1e-9), **keys), spp=16) for z in (0.5, -0.25))
    assert not above.any()
    assert below.mean() == pytest.approx(TRANSMITTED / (HEIGHT + DEPTH / IOR) ** 2, rel=0.01)
