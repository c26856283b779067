"""A change to a scene packs again only what depends on it, and gives what a fresh packing would."""

import numpy as np
import pytest
from support.rendering import begin_job, on_device, render
from support.scenes import everything

import taichi_render as tr
from taichi_render.pack import packing
from taichi_render.pack.geometry import from_arrays
from taichi_render.scene.overrides import with_overrides

STAGES = {
    "geometry": "pack_geometry",
    "bvh": "build_scene_bvh",
    "materials": "pack_materials",
    "textures": "pack_textures",
    "environment": "pack_environment_map",
    "lights": "pack_lights",
}
CHANGES = [
    ({}, ""),
    ({"camera.position": (1, 2, 6), "film.width": 9, "render.seed": 3}, ""),
    ({"environment.rotation": 30, "film.filter": "box", "render.bounces": 2}, ""),
    ({"materials.m3.roughness": 0.2}, "materials"),
    ({"objects.3.material": "m2"}, "materials"),
    ({"materials.m8.emission.factor": 5}, "materials lights"),
    ({"textures.noise.seed": 4}, "materials textures"),
    ({"lights.0.position": (1, 3, 3)}, "lights"),
    ({"lights.2.intensity": 1}, "materials lights"),
    ({"environment.intensity": 2}, "environment lights"),
    ({"objects.9.translate": (0, 0, -1)}, "geometry bvh lights"),
]


@pytest.fixture
def stages_run(monkeypatch):
    names = []

    def watch(module, function, name):
        inner = getattr(module, function)
        monkeypatch.setattr(module, function, lambda *a, **k: names.append(name) or inner(*a, **k))

    for name, function in STAGES.items():
        watch(packing, function, name)
    watch(from_arrays, "vertex_normals", "normals")
    return names


@pytest.mark.parametrize(("changes", "redone"), CHANGES)
def test_only_the_stages_of_a_change_are_run_again(stages_run, changes, redone):
    device = on_device(tr.Scene(**everything()))
    assert set(stages_run) == {*STAGES, "normals"}
    stages_run.clear()
    changed = with_overrides(device.packed.scene, changes)
    device.load(changed)
    assert stages_run == redone.split()

    fresh = on_device(changed).packed
    assert device.features == fresh.features
    for name, values in fresh.arrays.items():
        may_be_refitted = "bvh" in redone and name.startswith(("node_", "leaf_"))
        assert may_be_refitted or device.read(name).tobytes() == values.tobytes(), name


@pytest.mark.parametrize("integrator", ["path", "whitted", "photon", "radiosity"])
def test_a_job_that_is_given_one_change_after_another_renders_each_as_if_afresh(integrator):
    keys = {"film.width": 16, "film.height": 12, "render.integrator": integrator}
    render_job = begin_job(tr.load("cornell-box", keys), spp=2)
    for changes in (
        {"materials.red.color": (0.1, 0.1, 0.9)},
        {"lights.0.intensity": 3},
        {"objects.5.scale": 0.1},
    ):
        list(render_job.steps())
        before = render_job.result().image
        render_job.begin(with_overrides(render_job.scene, changes))
        list(render_job.steps())
        image = render_job.result().image
        np.testing.assert_allclose(image, render(render_job.scene), rtol=1e-4, atol=1e-6)
        assert np.abs(image - before).max() > 0.01
