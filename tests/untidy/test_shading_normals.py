"""Coarse smooth meshes and strong normal maps lose no light."""

import numpy as np
import pytest
from support.rendering import render

import taichi_render as tr
from taichi_render.rows import unit_rows

TO_LIGHT = unit_rows(np.array([1, 0.45, 0.15]))
BALLS = {
    "stored": {},
    "instance": {"scale": 1, "end": {"scale": 1.0001}},
    "inside out": {"flip_normals": True},
}


def ball(material, keys, size=64, **tables):
    view = {
        "projection": "orthographic",
        "height": 2.1,
        "position": (0, 0, 5),
        "look_at": (0, 0, 0),
    }
    return tr.Scene(
        film={"width": size, "height": size, "filter": "box"},
        camera=view,
        materials={"ball": material},
        objects=[tr.Sphere(material="ball", **keys)],
        **tables,
    )


def shortfall(how, keys, **options):
    """How much darker than N·L each pixel is, away from the silhouette."""
    sun = tr.DirectionalLight(direction=-TO_LIGHT)
    scene = ball(tr.Diffuse(color=1), {"segments": 16, **keys}, lights=[sun], render={"bounces": 1})
    normals = tr.render(scene, spp=16, backend="cpu", aovs=["normal"]).layers["normal"]
    inner = np.linalg.norm(normals, axis=-1) > 0.99
    return (np.maximum(normals @ TO_LIGHT, 0) - how(scene, spp=16, **options)[..., 0])[inner]


@pytest.mark.parametrize("name", BALLS)
def test_the_terminator_has_no_steps(name):
    assert np.abs(shortfall(render, BALLS[name])).max() < 0.01


@pytest.mark.parametrize("integrator", ["photon", "hybrid", "light"])
def test_nor_under_the_other_integrators(integrator):
    assert np.abs(shortfall(render, {}, integrator=integrator)).max() < 0.01


def test_no_light_gets_into_a_coarse_ball():
    camera = {"position": (0, 0, 0), "look_at": (1, 0, 0), "fov": 120}
    scene = ball(tr.Diffuse(color=0.9), {"segments": 8}, 16, environment={"color": 1})
    scene = scene.replace(camera=camera, lights=[tr.DirectionalLight()])
    assert not render(scene, spp=64).any()


def furnace(material, keys):
    slopes = np.random.default_rng(0).uniform(-1, 1, (16, 32, 2))
    normals = unit_rows(np.dstack([slopes, np.ones((16, 32))]))
    return ball(
        material, keys, 16, environment={"color": 1}, render={"bounces": 400},
        textures={"dents": tr.ImageTexture(pixels=normals / 2 + 0.5, filter="nearest")},
    )  # fmt: skip


DENTS = {"normal_map": {"texture": "dents"}}
FURNACES = {
    "coarse": (tr.Diffuse(color=1), {"segments": 8}),
    "matte": (tr.Diffuse(color=1, **DENTS), {}),
    "coarse matte": (tr.Diffuse(color=1, **DENTS), {"segments": 8}),
    "mirror": (tr.Conductor(**DENTS), {}),
    "glass": (tr.Dielectric(**DENTS), {}),
    "pane": (tr.Dielectric(thin=True, **DENTS), {}),
}


@pytest.mark.parametrize("name", FURNACES)
def test_it_vanishes_in_a_furnace(name):
    assert render(furnace(*FURNACES[name]), spp=256)[3:-3, 3:-3].mean() == pytest.approx(
        1, abs=0.01
    )


def test_nee_and_the_folded_samples_agree():
    scene = furnace(tr.Plastic(color=0.8, roughness=0.5, **DENTS), {})
    sampled = scene.replace(environment={"image": np.ones((4, 8, 3), np.float32)})
    assert render(sampled, spp=512).mean() == pytest.approx(
        render(scene, spp=512).mean(), rel=0.003
    )
