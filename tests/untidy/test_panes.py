"""Light through windows: shadow rays pass panes, and MIS still sums to one."""

import math

import numpy as np
import pytest
from support.rendering import render
from support.untidy import KERNELS, looking_down

import taichi_render as tr

CLEAR = 0.96 / 1.04
TINT = (1.0, 0.5, 0.1)
PANES = {
    "dielectric": (tr.Dielectric(thin=True, color=TINT), CLEAR),
    "principled": (tr.Principled(thin=True, color=TINT, transmission=0.7, roughness=0), 0.96 * 0.7),
    "coated": (
        tr.Principled(thin=True, color=TINT, transmission=1, roughness=0, clearcoat=1),
        0.96 * 0.96,
    ),
    "rough": (tr.Dielectric(thin=True, roughness=0.3), 0),
}


def sheet(material, height, size=3, **keys):
    return tr.Rectangle(
        scale=size, rotate=(-90, 0, 0), translate=(0, height, 0), material=material, **keys
    )


def skylit(pane, lights=(), others=(), bounces=1, materials={}, **tables):  # noqa: B006
    """The camera is under the pane."""
    materials = {"pane": pane, "floor": tr.Diffuse(color=0.5), **materials}
    objects = [sheet("floor", 0, 0.3), sheet("pane", 2), *others]
    return looking_down(objects, materials, 1, lights=lights, render={"bounces": bounces}, **tables)


def color(image):
    return image.mean(axis=(0, 1))


@pytest.mark.parametrize("name", PANES)
def test_the_sun_is_tinted_by_a_pane(name):
    pane, share = PANES[name]
    seen = color(render(skylit(pane, [tr.DirectionalLight()]), spp=4))
    assert seen == pytest.approx(0.5 * share * np.array(TINT), rel=2e-3)


@pytest.mark.parametrize("how", KERNELS, indirect=True)
def test_two_panes_multiply_but_twin_faces_are_one(how):
    others = [sheet("pane", 3), sheet("pane", 3, flip_normals=True)]
    scene = skylit(tr.Dielectric(thin=True), [tr.DirectionalLight()], others)
    assert how(scene, spp=4).mean() == pytest.approx(0.5 * CLEAR**2, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*(cannot see|only the diffuse part)")
@pytest.mark.parametrize("integrator", ["hybrid", "photon", "light", "radiosity", "whitted"])
def test_every_integrator_counts_that_light_once(integrator):
    lamp = tr.SpotLight(position=(0, 4, 0), intensity=16, cutoff=8)
    scene = skylit(tr.Dielectric(thin=True, color=TINT), [lamp], bounces=4)
    seen = color(render(scene, spp=128, integrator=integrator))
    assert seen == pytest.approx(0.5 * CLEAR * np.array(TINT), rel=0.015)


def form_factor(half_side, height):
    """From a point to a square straight above it."""
    ratio = half_side / math.hypot(half_side, height)
    return 4 / math.pi * ratio * math.atan(ratio)


@pytest.mark.parametrize("emission", [1.0, {"texture": "white"}])
def test_a_broad_light_behind_a_pane_is_found_both_ways(emission):
    pane = tr.Dielectric(thin=True, ior=1, color=TINT)
    glow = {"glow": tr.Diffuse(color=0, emission=emission)}
    textures = {"white": tr.CheckerTexture(colors=(1, 1), filter="nearest")}
    light = sheet("glow", 2.5, flip_normals=True)
    seen = color(render(skylit(pane, (), [light], materials=glow, textures=textures), spp=256))
    assert seen == pytest.approx(0.5 * form_factor(3, 2.5) * np.array(TINT), rel=0.01)


@pytest.mark.parametrize("emission", [1.0, {"texture": "white"}])
def test_a_pane_may_glow(emission):
    pane = tr.Dielectric(thin=True, ior=1, emission=emission, emission_sides="both")
    textures = {"white": tr.CheckerTexture(colors=(1, 1), filter="nearest")}
    seen = render(skylit(pane, textures=textures), spp=1024).mean()
    assert seen == pytest.approx(0.5 * form_factor(3, 2), rel=0.01)


def test_a_greenhouse_vanishes_in_a_furnace():
    materials = {"pane": tr.Dielectric(thin=True), "white": tr.Diffuse(color=1)}
    objects = [tr.Box(material="pane"), tr.Box(scale=0.5, rotate=(10, 20, 30), material="white")]
    sky = {"image": np.ones((4, 8, 3), np.float32)}
    scene = looking_down(objects, materials, environment=sky, render={"bounces": 100})
    assert render(scene, spp=256).mean() == pytest.approx(1, abs=0.004)
