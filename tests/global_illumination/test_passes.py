"""What the progressive loop relies on: each pass stands alone."""

import math

import numpy as np
import pytest
from support.agreement import FORWARD, changed, cornell_box, corner
from support.rendering import begin_job, render

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.pack.sampling.distributions import exact_cdf
from taichi_render.runtime.integrators.photon_maps import radius_of_pass


def assert_same(image, other):
    """Threads add in any order, so the last digits may differ."""
    np.testing.assert_allclose(image, other, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("integrator", FORWARD)
def test_a_checkpoint_changes_nothing(integrator, tmp_path):
    scene = cornell_box(24, render__integrator=integrator, render__patch_size=0.3)
    render(scene, spp=3, checkpoint=tmp_path / "part.npz")
    assert_same(render(scene, spp=6, checkpoint=tmp_path / "part.npz"), render(scene, spp=6))


@pytest.mark.parametrize("integrator", FORWARD)
@pytest.mark.parametrize("launches", [1, 2, 4])
def test_a_pass_that_is_broken_off_leaves_no_trace(integrator, launches):
    scene = prepare(cornell_box(24, render__integrator=integrator, render__patch_size=0.3))
    work = begin_job(scene, spp=2)
    for _ in range(launches):
        work.step()
    work.begin(work.scene)
    list(work.steps())
    assert_same(work.result().image, render(scene, spp=2))


@pytest.mark.parametrize("integrator", FORWARD)
def test_a_new_size_and_seed(integrator):
    scene = prepare(cornell_box(16, render__integrator=integrator, render__patch_size=0.3))
    work = begin_job(scene, spp=2)
    list(work.steps())
    other = changed(work.scene, film__width=40, render__seed=5)
    work.begin(other)
    list(work.steps())
    assert_same(work.result().image, render(other, spp=2))


@pytest.mark.parametrize("integrator", FORWARD)
def test_a_noise_level_is_refused_with_the_reason(integrator):
    with pytest.raises(tr.SceneError, match="pixels"):
        tr.render(cornell_box(render__integrator=integrator), noise=0.01)


@pytest.mark.parametrize("integrator", FORWARD)
def test_a_transparent_film(integrator):
    scene = changed(corner(environment=tr.Environment(color=1.0)), film__transparent=True)
    ours = tr.render(changed(scene, render__integrator=integrator), spp=4, backend="cpu")
    np.testing.assert_array_equal(ours.alpha, tr.render(scene, spp=4, backend="cpu").alpha)
    assert ours.alpha[-1, 0] == 0 and not ours.image[-1, 0].any()


@pytest.mark.parametrize("integrator", FORWARD)
def test_nothing_to_light_or_no_light(integrator):
    settings = {
        "film": tr.Film(width=4, height=4),
        "render": tr.RenderSettings(integrator=integrator),
    }
    with pytest.warns(tr.SceneWarning, match="no objects"):
        sky = render(tr.Scene(environment=tr.Environment(color=0.25), **settings), spp=2)
    np.testing.assert_array_equal(sky, 0.25)
    assert not render(corner(environment=tr.Environment(studio=False), **settings), spp=2).any()


@pytest.mark.parametrize("integrator", ["light", "photon"])
def test_clamping_spares_direct_light(integrator):
    clamped = render(cornell_box(24, render__integrator=integrator, render__clamp=1e-9), spp=2)
    direct = render(cornell_box(24, render__integrator=integrator, render__bounces=1), spp=2)
    assert_same(clamped, direct)


def test_the_photon_radius_shrinks_by_knaus_and_zwickers_rule():
    squares = [radius_of_pass(0.5, index) ** 2 for index in range(50)]
    assert squares[0] == pytest.approx(0.25)
    expected = [(i + 2 / 3) / (i + 1) for i in range(1, 50)]
    np.testing.assert_allclose(np.divide(squares[1:], squares[:-1]), expected)


def test_crowded_buckets_keep_their_flux():
    """Every photon falls in one cell, and the kernel is nearly flat over the lit spot."""
    radius = 0.5
    scene = tr.Scene(
        camera=tr.Camera(position=(0, 0, 0.5), look_at=(0, 0, 0), fov=0.1),
        film=tr.Film(width=48, height=48),
        render=tr.RenderSettings(integrator="photon", bounces=2, photon_radius=radius),
        materials={"glass": tr.Dielectric(ior=1), "white": tr.Diffuse(color=1.0)},
        lights=[tr.SpotLight(position=(0, 0, 2), direction=(0, 0, -1), cutoff=0.5)],
        objects=[
            tr.Rectangle(material="white"),
            tr.Rectangle(material="glass", translate=(0, 0, 1)),
        ],
    )
    solid_angle, passes = 2 * math.pi * (1 - math.cos(math.radians(0.5))), 32
    peaks = [2 / (math.pi * radius_of_pass(radius, index) ** 2) for index in range(passes)]
    # About 128 photons are kept in each of four buckets: the noise is 0.7%.
    assert render(scene, spp=passes).mean() == pytest.approx(solid_angle * np.mean(peaks), rel=0.03)


def test_the_faintest_source_keeps_a_chance_and_a_dark_one_has_none():
    cdf = exact_cdf(np.array([1e9, 0, 1e-9, 1e9])).astype(np.float32)
    assert (cdf[0], cdf[-1]) == (0, 1)
    np.testing.assert_array_equal(np.diff(cdf)[1:3], [0, 2.0**-24])


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["light", "photon"])
def test_unlit_surfaces_are_warned_of(integrator):
    scene = corner(tr.Box(material="sign", scale=0.2), materials={"sign": tr.Unlit()})
    with pytest.warns(tr.SceneWarning, match="no path starts on an unlit material"):
        tr.Renderer(changed(scene, render__integrator=integrator), backend="cpu")


@pytest.mark.slow
def test_the_built_in_caustics():
    scene = changed(tr.load("caustics"), film__width=64, film__height=44)
    pool = np.s_[20:26, 16:34]
    assert (
        render(scene, spp=8)[pool].mean()
        > 20 * render(changed(scene, render__integrator="path"), spp=8)[pool].mean()
    )
