"""Media beside alpha, layers, `hybrid`, other integrators, updates and checkpoints."""

import numpy as np
import pytest
from support.rendering import render
from support.scenes import misty

import taichi_render as tr


def puff(medium, *others, **tables):
    defaults = {
        "film": {"width": 8, "height": 8, "transparent": True},
        "camera": {"position": (0, 0, 4), "look_at": (0, 0, 0), "fov": 1},
        "environment": {"color": 1},
        "media": {"m": medium},
        "objects": [tr.Box(name="puff", material=tr.NoSurface(), interior="m"), *others],
    }
    return tr.Scene(**defaults | tables)


def test_alpha_is_the_opacity_and_layers_show_what_hides_the_wall():
    def result_at(density):
        scene = puff(tr.Medium(scattering=0.6 * density, absorption=0.4 * density))
        alpha = tr.render(scene, spp=256, backend="cpu").alpha.mean()
        scene.objects.append(tr.Rectangle(translate=(0, 0, -2), material=tr.Diffuse(color=0.1)))
        return alpha, tr.render(
            scene, spp=1, aovs=["depth", "object_id", "albedo"], backend="cpu"
        ).layers

    for density, depth, seen in (0.1, 6, 2), (2, 3 + np.log(2) / 2, 1):
        (alpha, layers), left = result_at(density), np.exp(-2 * density)
        assert alpha == pytest.approx(1 - left, abs=0.002)
        np.testing.assert_allclose(layers["depth"], depth, rtol=1e-3)
        np.testing.assert_allclose(layers["albedo"], 0.6 * (1 - left) + 0.1 * left, rtol=1e-3)
        assert (layers["object_id"] == seen).all()


def test_update_replaces_a_grid_and_each_copy_has_its_own():
    grid, copies = np.zeros((8, 8, 8), np.float32), np.array([np.eye(4)] * 2)
    scene = puff(tr.Medium(absorption=1, density=grid))
    copies[:, 2, 3] = 0, -5
    scene.objects[0].instances = copies
    renderer = tr.Renderer(scene, spp=256, backend="cpu")
    assert renderer.render().alpha.max() < 1e-6
    grid[:] = 0.2
    renderer.update(scene)
    assert renderer.render().alpha.mean() == pytest.approx(1 - np.exp(-0.8), abs=0.01)


def test_a_very_dense_medium_ends():
    sparse = np.zeros((16, 16, 16))
    sparse[7, ::2, ::2] = 1
    with pytest.warns(tr.SceneWarning, match="opaque within a part of a voxel"):
        assert np.isfinite(render(puff(tr.Medium(scattering=1e12, density=sparse)), spp=4)).all()
    assert render(puff(tr.Medium(scattering=1e12)), spp=16).mean() > 0.3


def test_an_integrator_that_cannot_says_so():
    wax = tr.Sphere(center=(5, 0, 0), material=tr.Principled(subsurface=1))
    with pytest.warns(tr.SceneWarning) as caught:
        render(puff(tr.Medium(absorption=9), wax), spp=1, integrator="raycast")
    said = " ".join(str(each.message) for each in caught)
    assert "cannot render media" in said and "subsurface scattering as diffuse" in said


def test_a_checkpoint_is_of_its_medium(tmp_path):
    render(puff(tr.Medium(absorption=1)), spp=1, checkpoint=tmp_path / "c.npz")
    with pytest.raises(tr.SceneError, match="differs in objects"):
        render(puff(tr.Medium(absorption=2)), spp=2, checkpoint=tmp_path / "c.npz")


@pytest.mark.slow
def test_lanes_give_the_plain_kernels_picture(monkeypatch):
    scene = tr.Scene(**misty())
    plain, other_seed = (render(scene, spp=16, seed=seed) for seed in (0, 1))
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "on")
    assert np.abs(render(scene, spp=16) - plain).mean() < 0.05 * np.abs(other_seed - plain).mean()


@pytest.mark.slow
def test_hybrid_finds_a_beam_through_glass_as_path_does():
    scene = tr.Scene(
        film={"width": 24, "height": 24},
        camera={"position": (0, 0, 5), "look_at": (0, -0.6, 0), "fov": 30},
        render={"bounces": 6},
        media={"fog": tr.Medium(scattering=0.2, absorption=0.05)},
        lights=[
            tr.DiskLight(position=(0, 2.5, 0), direction=(0, -1, 0), radius=0.3, intensity=100)
        ],
        objects=[
            tr.Box(scale=2, material=tr.NoSurface(), interior="fog"),
            tr.Sphere(radius=0.7, center=(0, 1.2, 0), material=tr.Dielectric()),
            tr.Box(scale=(1, 0.2, 1), translate=(0, -1.5, 0), material=tr.Principled(subsurface=1)),
        ],
    )
    # The beam is noisy: at 4,096 spp its mean strays by 3% between seeds.
    path, hybrid = render(scene, spp=65_536), render(scene, spp=32_768, integrator="hybrid")
    for part in np.s_[4:12, 9:15], np.s_[17:, :], np.s_[:, :]:
        assert hybrid[part].mean() == pytest.approx(path[part].mean(), rel=0.03)


def test_smoke_before_the_sky_is_denoised():
    film = {"width": 32, "height": 32}
    scene = puff(tr.Medium(scattering=1, absorption=0.5), film=film)
    noisy, smooth = render(scene, spp=4), render(scene, spp=4, denoise=True)
    assert smooth[..., 0].std() < 0.25 * noisy[..., 0].std()
    assert smooth.mean() == pytest.approx(noisy.mean(), rel=0.03)
