"""`path` with learned guiding, roulette and splitting: less noise, the same picture, no memory."""

import functools

import numpy as np
import pytest
import taichi as ti
from support.agreement import assert_agrees, changed, cornell_box, corner, estimate
from support.rendering import begin_job, on_device, render

import taichi_render as tr
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.types import Ref, f32, i32
from taichi_render.kernels.learning.tables import TALLY_UNIT, TILES, add_to_tally, read_tally
from taichi_render.runtime.integrators.guided import has_much_indirect_light
from taichi_render.runtime.learning.lessons import guide_lessons

slow = pytest.mark.slow
MATERIALS = {
    "matte": {},
    "mixed": {
        "floor": tr.Plastic(color=0.7, roughness=0.3),
        "wall": tr.Phong(color=(0.7, 0.4, 0.2), kd=0.6, ks=0.3, shininess=30),
        "ball": tr.CookTorrance(kd=0.6, ks=0.4),
    },
    "coated": {"floor": tr.Principled(color=0.7, metallic=0, clearcoat=1, sheen_color=0.3)},
}


def spotlit(materials="matte"):
    """Nearly all its light comes from one bright spot on the wall."""
    spot = tr.SpotLight(position=(0.3, 0.7, 0), look_at=(0.3, 0.7, -1), cutoff=14, intensity=20)
    ball = tr.Box(material="ball", scale=0.25, rotate=(0, 30, 0), translate=(-0.3, 0.25, 0.2))
    return corner(ball, materials={"ball": tr.Diffuse()} | MATERIALS[materials], lights=[spot])


def guided(scene):
    return changed(scene, render__guiding=True)


@functools.cache
def unguided_reference(materials):
    return estimate(changed(spotlit(materials), render__guiding=False), "path", 256, across=4)


@pytest.mark.parametrize(
    "materials", ["matte", pytest.param("mixed", marks=slow), pytest.param("coated", marks=slow)]
)
def test_the_picture_is_the_same(materials):
    assert_agrees(
        guided(spotlit(materials)), "path", 32, 4, reference=unguided_reference(materials)
    )


@slow
def test_lanes_and_vulkan_learn_as_well(monkeypatch):
    scene, reference = guided(spotlit()), unguided_reference("matte")
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "on")
    assert_agrees(scene, "path", 32, 4, reference=reference)
    np.testing.assert_array_equal(render(scene, spp=8, threads=1), render(scene, spp=8, threads=2))
    vulkan = render(scene, "vulkan", spp=32, seed=2)
    assert np.mean(np.abs(vulkan - render(scene, spp=32))) ** 2 < 1.5 * noise(scene)
    assert vulkan.mean() == pytest.approx(reference[0].mean(), rel=0.02)


def noise(scene):
    first, second = (render(scene, spp=32, seed=seed) for seed in (0, 1))
    return np.mean(np.abs(first - second)) ** 2


def test_there_is_much_less_noise():
    assert noise(guided(spotlit())) < noise(changed(spotlit(), render__guiding=False)) / 3


def test_a_resumed_render_equals_an_unbroken_one(tmp_path):
    """By default, where the first part is too short to be guided, and the second learns twice."""
    scene = cornell_box(128)
    whole = render(scene, spp=72)
    assert not np.allclose(whole, render(changed(scene, render__guiding=False), spp=72), rtol=1e-3)
    for spp in (12, 70, 72):
        resumed = render(scene, spp=spp, checkpoint=tmp_path / "box.npz")
    np.testing.assert_allclose(resumed, whole, rtol=2e-3, atol=1e-3 * whole.mean())
    assert np.abs(resumed - whole).mean() < 1e-5 * whole.mean()


def test_a_worker_that_goes_back_to_earlier_samples_forgets_what_came_later():
    render_job = begin_job(guided(cornell_box(128)), spp=256)
    loop, pictures = render_job.local_loop, []
    for first in (3, 130, 3):
        loop.start(None, loop.schedule, 0, first)
        while loop.position == first:
            loop.advance(first + 1, np.inf)
        pictures.append(loop.sums().color.copy())
    np.testing.assert_array_equal(pictures[0], pictures[2])


@pytest.mark.parametrize(
    ("scene", "spp", "learns"),
    [
        (lambda: cornell_box(256), 16, False),
        (lambda: cornell_box(256), 17, True),
        (lambda: cornell_box(16), 512, False),
        (lambda: cornell_box(256, render__guiding=False), 512, False),
        (lambda: cornell_box(256, render__bounces=1), 512, False),
        (lambda: tr.Scene(objects=[tr.Box()]), 512, False),
    ],
)
def test_only_a_render_that_learns_compiles_the_guide(scene, spp, learns):
    assert begin_job(scene(), spp).local_loop.device.features.learning == learns


def test_under_a_sky_only_a_roof_calls_for_guiding():
    ground, post = tr.Box(scale=(9, 0.1, 9)), tr.Box(scale=(0.2, 3, 0.2))
    roof = tr.Box(scale=(5, 0.1, 5), translate=(0, 3, 0))
    tables = {"camera": tr.Camera(position=(0, 1, 4)), "environment": tr.Environment(color=1)}
    scenes = (tr.Scene(objects=[ground, post, *more], **tables) for more in ([], [roof]))
    assert [has_much_indirect_light(on_device(each).packed) for each in scenes] == [False, True]


@pytest.mark.parametrize("pixels", [1 << 14, 1 << 18, 1 << 23])
def test_training_is_a_small_part_of_a_render(pixels):
    lessons = guide_lessons(pixels, 16)
    assert [each.due for each in lessons] == sorted(each.due for each in lessons)
    for spp in (32, 256, 4096):
        assert sum(each.spp for each in lessons if each.due < spp) * TILES <= 0.26 * spp * pixels


@job({"tallies": i32, "values": f32}, reading=i32)
@ti.func
def tally_values(scene: Ref, index: i32):
    if scene.launch.reading:
        scene.values[0] = read_tally(scene, 0)
    else:
        add_to_tally(scene, 0, scene.values[index])


def test_tallies_carry_and_do_not_depend_on_the_order():
    device, found = on_device(cornell_box()), []
    values = np.exp(np.random.default_rng(0).uniform(-9, 12, 50_000)).astype(np.float32)
    for order in (values, values[::-1]):
        device.write("values", order.copy())
        device.write_zeros("tallies", (2,), np.int32)
        device.launch(tally_values, 0, len(values))
        found.append(int(device.read("tallies").view(np.int64)[0]))
    assert found[0] == found[1] == pytest.approx(values.sum(dtype=float) / TALLY_UNIT, rel=1e-7)
    device.launch(tally_values, 0, 1, reading=1)
    assert device.read("values")[0] == pytest.approx(found[0], rel=1e-6)
