"""`hybrid` against the unbiased integrators: each kind of light is counted once, and none leaks."""

import itertools
import warnings

import numpy as np
import pytest
from support.agreement import assert_agrees, changed, cornell_box, corner, estimate, region_means
from support.rendering import begin_job, render

import taichi_render as tr
from taichi_render.runtime.hard_light import firefly_share
from taichi_render.runtime.learning.aim import Aim
from taichi_render.runtime.learning.lessons import cache_lessons

slow = pytest.mark.slow
AIMED = {"position": (0.4, 1.7, 0.6), "look_at": (-0.1, 0, -0.1)}
BULB = tr.PointLight(position=AIMED["position"])
SMALL_PANEL = tr.RectangleLight(**AIMED, size=0.25, intensity=60)


def hybrid(scene):
    return changed(scene, render__integrator="hybrid")


def ball_of(material, **lighting):
    ball = tr.Sphere(material="ball", center=(0, 0.6, 0), radius=0.45)
    return corner(ball, materials={"ball": material}, **lighting)


def shaded_lamp():
    """The panel faces a small card, which then lights the room."""
    card = tr.Rectangle(material="floor", scale=0.15, rotate=(90, 0, 0), translate=(0.2, 1.6, 0.2))
    panel = tr.RectangleLight(
        position=(0.2, 1.5, 0.2), direction=(0, 1, 0), size=0.1, intensity=900
    )
    return corner(card, lights=[panel])


def sunny_sky():
    pixels = np.full((16, 32, 3), 0.2, np.float32)
    pixels[4, 27] = 150
    return tr.Environment(image=pixels)


def assert_same_regions(image, truth, within, mask=1):
    ours, theirs = (region_means((each * mask).astype(float), 4) for each in (image, truth))
    np.testing.assert_array_less(np.abs(ours - theirs), within * np.maximum(theirs, theirs.mean()))
    assert ours.mean() == pytest.approx(theirs.mean(), rel=within / 3)


SCENES = {
    "glass": lambda: ball_of(tr.Dielectric(), lights=[SMALL_PANEL]),
    "lamp shade": shaded_lamp,
    "rough metal": lambda: ball_of(tr.Conductor(roughness=0.3), lights=[SMALL_PANEL]),
    "varnish": lambda: ball_of(tr.Plastic(color=0.3), lights=[SMALL_PANEL]),
    "sun in a map": lambda: ball_of(tr.Dielectric(), environment=sunny_sky()),
}


@pytest.mark.parametrize(
    "name", ["glass", *(pytest.param(n, marks=slow) for n in list(SCENES)[1:])]
)
def test_it_agrees_with_path(name):
    scene = SCENES[name]()
    render_job = begin_job(hybrid(scene), spp=1)
    for _ in render_job.steps():
        pass
    assert render_job.local_loop.integrator._caustics.are_used
    reference = estimate(changed(scene, render__guiding=False), "path", 128)
    means = assert_agrees(scene, "hybrid", 32, reference=reference)
    assert means.mean() == pytest.approx(reference[0].mean(), rel=0.01)


@pytest.mark.parametrize("bounces", [0, 1, 2, 3, 8])
def test_the_cache_keeps_the_limit_of_bounces(bounces):
    scene = cornell_box(render__bounces=bounces)
    image, truth = render(hybrid(scene), spp=64), render(scene, spp=64)
    assert image[12:].mean() == pytest.approx(truth[12:].mean(), rel=0.006)  # below the lamp


def test_it_has_much_less_noise_than_path():
    def noise(scene):
        return np.median((render(scene, spp=32, seed=0) - render(scene, spp=32, seed=1)) ** 2)

    assert noise(hybrid(cornell_box())) < noise(cornell_box()) / 3


def test_the_cache_keeps_the_light_of_a_small_bright_patch():
    """Few paths meet the patch, so a clamp against fireflies would take half of the light."""
    scene = tr.Scene(
        objects=[tr.Box(material=tr.Diffuse(color=0.7), scale=2)],
        lights=[tr.SpotLight(position=(0, 0, 1), direction=(0, -1, 0), cutoff=4)],
        camera=tr.Camera(position=(0, 0, 0.8), look_at=(0, 0, -2), fov=60),
        film=tr.Film(width=32, height=32),
    )
    truth = render(changed(scene, render__integrator="light"), spp=512)
    assert render(hybrid(scene), spp=256).mean() == pytest.approx(truth.mean(), rel=0.05)


def aim_after_two_trials(chance_of_landing):
    aim, random = Aim(sources=1), np.random.default_rng(0)
    for _ in range(2):
        bins = random.choice(len(aim.pmfs), 1 << 15, p=aim.pmfs)
        lands = random.random(len(bins)) < chance_of_landing[bins]
        aim.learn(bins, lands / (len(bins) * len(aim.pmfs) * aim.pmfs[bins]))
    return aim


def test_photons_are_aimed_sharply_only_where_trials_bear_it_out():
    target = np.zeros((64, 64))
    target[20:24, 30:34] = 1
    sharp = aim_after_two_trials(target.ravel())
    assert sharp.pmfs.reshape(64, 64)[19:25, 29:35].sum() > 0.85
    assert sharp.flux == pytest.approx(target.mean(), rel=0.15)
    # Few land, but anywhere: no bin is to be starved by chance.
    even = aim_after_two_trials(np.full(4096, 0.002))
    assert even.pmfs.min() > 0.3 / 4096


def under_a_pane(light, ground=1):
    """The camera is between the pane and the ground, and one bounce is left for each."""
    pane = tr.Rectangle(material="pane", scale=0.5, rotate=(-90, 0, 0), translate=(0, 1, 0))
    return tr.Scene(
        objects=[tr.Rectangle(material="ground", scale=ground, rotate=(-90, 0, 0)), pane],
        materials={"ground": tr.Diffuse(color=0.5), "pane": tr.Dielectric(thin=True)},
        lights=[light],
        camera=tr.Camera(position=(0, 0.5, 0), look_at=(0, 0, 0), up=(0, 0, 1), fov=40),
        film=tr.Film(width=32, height=32),
        render=tr.RenderSettings(integrator="hybrid", bounces=2),
    )


@pytest.mark.parametrize(
    ("light", "ground"),
    [(tr.PointLight(position=(0, 3, 0)), 1), (tr.DirectionalLight(direction=(0, -1, 0)), 1000)],
)
def test_a_lamp_shines_through_a_pane_by_fresnels_law(light, ground):
    scene = under_a_pane(light, ground)
    bare = scene.replace(objects=scene.objects[:1])
    passed = 1 - 2 * 0.04 / 1.04
    assert render(scene, spp=256).mean() == pytest.approx(
        passed * render(bare, spp=4).mean(), rel=0.015
    )


def two_rooms():
    """Seen from above, with no roof. The wall is far higher than the lamp, and has no thickness."""
    wall = tr.Rectangle(
        material="white", scale=(2, 40, 1), rotate=(0, 90, 0), translate=(0.013, 0, 0)
    )
    room = tr.Box(material="white", scale=(2, 20, 1), translate=(0, 20, 0))
    ball = tr.Sphere(material="glass", center=(0.3, 0.3, 0), radius=0.2)
    return tr.Scene(
        objects=[wall, room, ball],
        materials={"white": tr.Diffuse(color=0.8), "glass": tr.Dielectric()},
        lights=[tr.PointLight(position=(0.7, 0.7, 0.1))],
        camera=tr.Camera(
            position=(0, 2, 0),
            look_at=(0, 0, 0),
            up=(0, 0, -1),
            projection="orthographic",
            height=1.9,
        ),
        film=tr.Film(width=64, height=32),
        render=tr.RenderSettings(integrator="hybrid"),
    )


def test_no_light_leaks_through_a_wall(either_kernel):
    image = render(two_rooms(), spp=64)
    assert image[:, 34:].mean() > 0.1
    assert image[:, :32].max() < 1e-3 * image[:, 34:].mean()


def test_a_small_turn_of_the_camera_changes_the_light_little():
    """Each frame of a turntable fills a cache of its own."""
    scene, frames = hybrid(cornell_box()), []
    for step in range(3):
        x, y, z = scene.camera.position
        frames.append(
            render(changed(scene, camera__position=(x + 1e-3 * step, y, z)), spp=64, seed=step)
        )
    for before, after in itertools.pairwise(frames):
        change = region_means(before / before.mean() - after / before.mean(), 4)[1:]
        assert np.sqrt(np.mean(change**2)) < 0.005


def test_cells_shrink_for_ever_and_memory_is_bounded():
    fineness = [lesson.fineness for lesson in cache_lessons(1 << 14)]
    assert all(later > 1.1 * earlier for earlier, later in itertools.pairwise(fineness))
    scene = changed(hybrid(SCENES["glass"]()), film__width=3840, film__height=2160)
    device = begin_job(scene, spp=1).local_loop.device
    learned = device._buffers.keys() - device.packed.arrays.keys() - {"film", "first_due"}
    assert sum(device._buffers[name].words.nbytes for name in learned) < 256e6


def test_resuming_loses_nothing(tmp_path):
    scene = hybrid(ball_of(tr.Dielectric(), lights=[BULB]))
    whole = render(scene, spp=80)
    for spp in (5, 70, 80):
        resumed = render(scene, spp=spp, checkpoint=tmp_path / "ball.npz")
    np.testing.assert_allclose(resumed, whole, rtol=1e-4, atol=1e-6)


def test_it_works_with_a_noise_level_layers_and_the_denoiser():
    scene = hybrid(cornell_box())
    result = tr.render(
        scene, noise=0.05, spp=128, aovs=["samples", "depth"], denoise=True, backend="cpu"
    )
    assert result.layers["samples"].min() < result.layers["samples"].max()
    assert_same_regions(result.image, render(cornell_box(), spp=128), 0.03)


@slow
def test_a_cluster_gives_the_same_picture():
    scene = hybrid(ball_of(tr.Dielectric(), lights=[BULB]))
    np.testing.assert_allclose(
        render(scene, spp=80, workers=2), render(scene, spp=80), rtol=1e-4, atol=1e-6
    )


@slow
@pytest.mark.parametrize("kernel", ["wavefront", "single"])
def test_vulkan_agrees_with_the_cpu(kernel, monkeypatch):
    monkeypatch.setenv("TAICHI_RENDER_GPU_KERNEL", kernel)
    scene = hybrid(ball_of(tr.Dielectric(), lights=[BULB]))
    assert_same_regions(render(scene, "vulkan", spp=32), render(scene, spp=32), 0.03)


@slow
def test_moving_glass_casts_the_mean_of_its_caustics():
    scene = SCENES["glass"]()
    scene.objects[-1].end = tr.Pose(translate=(0.4, 0, 0))
    # At 256 spp the caustic's region strays by 3% between seeds, and at 1,024 by 1.5%.
    assert_same_regions(render(hybrid(scene), spp=4096), render(scene, spp=8192), 0.03)


def warnings_of(scene, spp):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tr.SceneWarning)
        render(scene, spp=spp)
    return [str(each.message) for each in caught if "patch_size" not in str(each.message)]


def test_path_names_hybrid_for_the_light_that_it_cannot_render():
    lamp_lit = ball_of(tr.Dielectric(), lights=[BULB])
    (message,) = warnings_of(lamp_lit, 1)
    assert "missing" in message and "'hybrid'" in message
    tiny = tr.RectangleLight(**AIMED, size=0.08, intensity=600)
    (message,) = warnings_of(ball_of(tr.Dielectric(), lights=[tiny]), 64)
    assert "fireflies" in message and "'hybrid'" in message
    large = tr.RectangleLight(**AIMED, size=1.5, intensity=2)
    assert not warnings_of(ball_of(tr.Dielectric(), lights=[large]), 64)
    assert not warnings_of(hybrid(lamp_lit), 1)


@slow
@pytest.mark.parametrize("name", ["CornellBox-Mirror", "CornellBox-Water"])
def test_it_clears_the_fireflies_of_public_scenes(name, shared):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.SceneWarning)
        scene = tr.load(
            shared / f"corpus/obj/{name}/{name}.obj", {"film.width": 128, "film.height": 128}
        )
    shares = []
    for each in (scene, hybrid(scene)):
        render_job = begin_job(each, spp=64)
        for _ in render_job.steps():
            pass
        shares.append(firefly_share(render_job.loop.sums(), render_job.scene.film.exposure))
    assert shares[1] < shares[0] / 10


def test_lights_of_no_intensity_send_no_photons():
    dark = [each.model_copy(update={"intensity": 0.0}) for each in (BULB, SMALL_PANEL)]
    assert not render(hybrid(ball_of(tr.Dielectric(), lights=dark)), spp=2).any()
