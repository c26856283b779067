"""Comparing an integrator with the path tracer, region by region."""

import numpy as np

import taichi_render as tr
from support.rendering import render
from taichi_render.scene.overrides import with_overrides

FORWARD = ["light", "photon", "radiosity"]
_SEEDS = 8
# Student's t with 7 to 14 degrees of freedom passes this less than once in 1,000 to 30,000.
_DEVIATIONS = 6
BLUR = {"path": 0.0, "hybrid": 0.01, "light": 0.0, "photon": 0.01, "radiosity": 0.03}
"""The share of a region's light by which an integrator's own approximation may move it."""


def changed(scene, **keys):
    """`render__spp=4` sets render.spp."""
    return with_overrides(scene, {key.replace("__", "."): value for key, value in keys.items()})


def cornell_box(size=48, **keys):
    return changed(tr.load("cornell-box"), **{"film__width": size, "film__height": size} | keys)


def corner(*objects, materials=None, **tables):
    """A floor and two walls, with things to put among them."""
    matte = {"floor": tr.Diffuse(color=0.7), "wall": tr.Diffuse(color=(0.7, 0.4, 0.2))}
    room = [
        tr.Rectangle(material="floor", rotate=(-90, 0, 0)),
        tr.Rectangle(material="wall", translate=(0, 1, -1)),
        tr.Rectangle(material="floor", rotate=(0, -90, 0), translate=(-1, 1, 0)),  # back to us
    ]
    defaults = {
        "camera": tr.Camera(position=(1.6, 1.6, 2.4), look_at=(-0.2, 0.5, -0.2), fov=36),
        "film": tr.Film(width=48, height=48),
        "render": tr.RenderSettings(bounces=5, patch_size=0.15),
    }
    return tr.Scene(
        objects=[*room, *objects], materials=matte | (materials or {}), **defaults | tables
    )


def region_means(image, across):
    height, width = image.shape[:2]
    return image.reshape(across, height // across, across, width // across, -1).mean(axis=(1, 3))


def estimate(scene, integrator, spp, across=3, backend="cpu"):
    """The means of the regions, and the variances of those means."""
    scene = changed(scene, render__integrator=integrator)
    images = [render(scene, backend, spp=spp, seed=seed) for seed in range(_SEEDS)]
    runs = np.array([region_means(image.astype(float), across) for image in images])
    return runs.mean(axis=0), runs.var(axis=0, ddof=1) / _SEEDS


def assert_agrees(scene, integrator, spp=8, across=3, backend="cpu", reference=None):
    truth, its_variance = reference or estimate(scene, "path", 2 * spp, across)
    means, variance = estimate(scene, integrator, spp, across, backend)
    noise = _DEVIATIONS * np.sqrt(variance + its_variance)
    assert np.median(noise) < 0.1 * truth.mean(), "too noisy to tell anything"
    allowed = noise + BLUR[integrator] * np.maximum(truth, truth.mean()) + 1e-5 * truth
    np.testing.assert_array_less(np.abs(means - truth), allowed + 1e-9, "regions differ")
    # The regions' errors are related, so their mean's is bounded only by the mean of theirs.
    assert abs(means.mean() - truth.mean()) <= noise.mean() / 2 + BLUR[integrator] * truth.mean()
    return means
