"""The physical sky and its sun."""

import numpy as np
import pytest
from support.rendering import render

import taichi_render as tr
from taichi_render.formats.atmosphere import daylight
from taichi_render.pack.lights.environment import map_directions


def irradiance(sky):
    """Of level ground, over π: from the sun, and from the sky."""
    pixels, sunlight = daylight(sky)
    up = map_directions(*pixels.shape[:2])[..., 1:2]
    from_sky = (pixels * up.clip(0) * np.sqrt(1 - up**2)).mean(axis=(0, 1)) * 2 * np.pi
    return np.multiply(sunlight, sky.to_sun()[1]), from_sky


def test_pure_air_dims_a_high_sun_by_its_known_optical_depth():
    # At 550 nm, 0.10 for air and 0.03 for ozone; space has 1.1.
    sun, sky = irradiance(tr.Sky(sun_elevation=90, haze=0, ground=0))
    assert -np.log(sun[1] / 1.1) == pytest.approx(0.135, abs=0.015)
    # Half of what air scatters goes down.
    assert sky[1] / 1.1 == pytest.approx(0.05, abs=0.01) and sky[2] > 2.5 * sky[0]


def test_a_low_sun_is_red_and_haze_moves_light_from_the_sun_to_the_sky():
    red, green, blue = daylight(tr.Sky(sun_elevation=2)).sunlight
    assert red > 2 * green > 8 * blue
    (sun, sky), (hazy_sun, hazy_sky) = (irradiance(tr.Sky(haze=haze)) for haze in (1, 10))
    assert (hazy_sun < 0.6 * sun).all() and (hazy_sky > 1.5 * sky).all()
    assert not any(daylight(tr.Sky(sun_elevation=-3)).sunlight)


def test_the_ground_gets_the_sun_and_the_sky_with_little_noise():
    sky = tr.Sky(sun_elevation=30)
    scene = tr.Scene(
        film={"width": 16, "height": 16},
        camera={"position": (0, 1, 1), "look_at": (0, 0, 0), "fov": 5},
        environment={"sky": sky, "rotation": 70},
        objects=[tr.Rectangle(rotate=(-90, 0, 0), material=tr.Diffuse(color=1))],
    )
    image = render(scene, spp=64)
    assert image.mean(axis=(0, 1)) == pytest.approx(sum(irradiance(sky)), rel=0.005)
    assert image[..., 1].std() < 0.03 * image[..., 1].mean()

    scene.camera = tr.Camera(
        position=(0, 1, 0),
        look_at=np.add(tr.Sky(sun_elevation=30, sun_azimuth=115).to_sun(), (0, 1, 0)),
        fov=0.7,
    )
    seen = render(scene, spp=64).mean(axis=(0, 1)) * np.radians(0.7) ** 2 / np.pi
    assert seen == pytest.approx(daylight(sky).sunlight, rel=0.01)
