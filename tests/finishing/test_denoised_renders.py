"""Denoising whole renders, and what the denoiser is guided by."""

import sys

import numpy as np
import pytest
from support.needs import unavailable
from support.rendering import on_device

import taichi_render as tr
from taichi_render.runtime.post.aovs import AovBuffers
from taichi_render.runtime.post.denoiser import FIELDS, GUIDE_FIELDS, Denoiser


@pytest.fixture
def denoiser():
    try:
        tr.denoise(np.zeros((1, 1, 3)))
    except tr.SceneError as error:
        unavailable(str(error))


def cornell_box(side, **overrides):
    return tr.load("cornell-box", {"film.width": side, "film.height": side, **overrides})


def test_at_16_spp_it_halves_the_error_of_the_cornell_box(denoiser):
    scene = cornell_box(72)
    truth = tr.render(scene, spp=512, seed=1).image
    noisy, smooth = (tr.render(scene, spp=16, denoise=on).image for on in (False, True))

    def errors(image):
        shown = np.sqrt(np.mean((tr.tonemap(image) - tr.tonemap(truth)) ** 2))
        relative = np.sqrt(np.mean((image - truth) ** 2 / (truth**2 + 0.01)))
        return np.array([shown, relative, np.sqrt(np.mean((image - truth) ** 2))])

    assert (errors(smooth) < 0.5 * errors(noisy)).all()
    assert smooth.mean() == pytest.approx(noisy.mean(), rel=0.02)


@pytest.mark.parametrize("spp", [4, 200])
def test_a_lamp_keeps_its_brightness_and_gets_clean_edges(denoiser, spp):
    """With no bounces the picture is all emission. One sample in 200 would show as 0.1."""
    scene = cornell_box(24, **{"render.bounces": 0})
    truth = tr.render(scene, spp=1024).image
    assert ((truth[..., 0] > 1) & (truth[..., 0] < 19)).sum() > 4
    assert np.abs(tr.render(scene, spp=spp, denoise=True).image - truth).max() < 0.01


def test_a_cut_out_gets_no_halo_and_no_dark_rim(denoiser):
    overrides = {"film.transparent": True, "camera.position": (0.7, 1.4, 7)}
    scene = cornell_box(64, **overrides, **{"environment.color": 1})
    plain, denoised = (tr.render(scene, spp=16, denoise=on) for on in (False, True))
    assert np.array_equal(plain.alpha, denoised.alpha)
    assert not denoised.image[plain.alpha == 0].any()
    rim = (plain.alpha > 0) & (plain.alpha < 1)
    assert rim.sum() > 50
    assert denoised.image[rim].mean() == pytest.approx(plain.image[rim].mean(), rel=0.06)


def test_a_firefly_on_a_silhouette_goes_as_one_inside_does(denoiser):
    overrides = {"film.transparent": True, "camera.position": (0, 1, 6)}
    scene = cornell_box(64, **overrides)
    plain, device, samples = tr.render(scene, spp=8), on_device(scene), np.full((64, 64), 8)
    guides = AovBuffers(device, FIELDS)
    guides.catch_up(samples, plain.alpha)
    bottom = np.flatnonzero(plain.alpha[:, 24])[-1]
    sparkling = plain.image.copy()
    sparkling[bottom, 24] += 3
    with_it, without = (
        Denoiser(device, guides).denoise(image, plain.alpha, samples)
        for image in (sparkling, plain.image)
    )
    assert np.abs(with_it - without)[bottom, 24].max() < 0.3


def test_guides_show_what_is_seen_in_a_mirror_and_through_glass():
    """The left pixel sees a mirror and in it a red wall; the right one a pane and a green wall."""
    red, green, tint = np.array([(0.8, 0.1, 0.1), (0.1, 0.7, 0.2), (1.0, 0.5, 0.25)])
    scene = tr.Scene(
        camera=tr.Camera(
            position=(0, 0, 5), look_at=(0, 0, 0), projection="orthographic", height=2
        ),
        film=tr.Film(width=2, height=1),
        environment=tr.Environment(color=1),
        materials={
            "mirror": tr.Conductor(color=tint),
            "glass": tr.Dielectric(thin=True),
            "red": tr.Diffuse(color=red),
            "green": tr.Diffuse(color=green),
        },
        objects=[
            tr.Rectangle(material="mirror", translate=(-1, 0, 0)),
            tr.Rectangle(material="glass", translate=(1, 0, 0)),
            tr.Rectangle(material="red", scale=9, translate=(0, 0, 6)),
            tr.Rectangle(material="green", scale=4, rotate=(30, 0, 0), translate=(0, 0, -3)),
        ],
    )
    guides = AovBuffers(on_device(scene), [*FIELDS, *GUIDE_FIELDS, "albedo"])
    guides.catch_up(np.full((1, 2), 8), None)
    assert np.allclose(guides.layer("albedo")[0], [tint, (1, 1, 1)])
    assert np.allclose(guides.layer("guide_albedo")[0], [tint * red, green], atol=1e-5)
    normals = [(0, 0, -tint.mean()), (0, -0.5, np.sqrt(0.75))]
    assert np.allclose(guides.layer("guide_normal")[0], normals, atol=1e-5)
    assert not guides.layer("emission").any()


def test_without_the_extra_it_says_how_to_install_it_before_rendering(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyoidn", None)
    with pytest.raises(tr.SceneError, match=r"pip install .*denoise"):
        tr.Renderer(cornell_box(8), denoise=True)


@pytest.mark.slow
def test_vulkan_gives_the_guides_of_the_cpu():
    def guides_on(backend):
        guides = AovBuffers(on_device(cornell_box(16), backend), FIELDS + GUIDE_FIELDS)
        guides.catch_up(np.full((16, 16), 4), None)
        return np.dstack([guides.layer(name) for name in FIELDS + GUIDE_FIELDS])

    assert np.allclose(guides_on("vulkan"), guides_on("cpu"), atol=1e-4)


def test_a_texture_too_fine_to_see_leaves_no_grain():
    scene = tr.Scene(
        film={"width": 64, "height": 64},
        camera={"position": (0, 0, 3), "look_at": (0, 0, 0), "fov": 20},
        environment={"color": 1},
        textures={
            "fine": tr.CheckerTexture(
                colors=(0.7, 0.3), scale=4001.3, rotation=17, filter="nearest"
            )
        },
        materials={"floor": tr.Diffuse(color={"texture": "fine"})},
        objects=[tr.Rectangle(material="floor")],
    )
    noisy, clean = (tr.render(scene, spp=32, denoise=each, backend="cpu") for each in (False, True))
    assert clean.image.std() < 0.3 * noisy.image.std()
