"""Whole pictures under every pattern, and on every back end."""

import numpy as np
import pytest
from support.rendering import render

import taichi_render as tr
from taichi_render.scene.overrides import with_overrides

SCENES = ["depth-of-field", "motion-blur", "texture-filters", "bump-and-environment"]


def small(name, **changes):
    return with_overrides(tr.load(name), {"film.width": 32, "film.height": 20} | changes)


@pytest.mark.parametrize(
    "pattern",
    [
        "regular",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("jittered", "poisson", "poisson_disc")
        ),
    ],
)
@pytest.mark.parametrize("spp", [1, 7])
def test_the_path_tracer_is_unbiased_under_each_pattern(pattern, spp):
    """Inside a closed surface of emission 1 and albedo ρ, n bounces give 1 + ρ + ... + ρⁿ."""
    scene = tr.Scene(
        camera={"position": (0.2, 0.1, 0.5), "look_at": (0, 0, -1), "aperture_radius": 0.1},
        film={"width": 160, "height": 160},
        render={"sampler": pattern, "spp": spp, "bounces": 4, "roulette_start": 2},
        materials={"wall": {"color": 0.6, "emission": 1}},
        objects=[{"type": "box", "material": "wall", "flip_normals": True, "scale": (1, 2, 1)}],
    )
    values = render(scene)[..., 0].astype(float)
    assert abs(values.mean() - (1 - 0.6**5) / 0.4) < 4 * values.std() / 160


@pytest.mark.slow
def test_vulkan_renders_the_scenes_as_the_cpu_does():
    changes = {"depth-of-field": {"render.sampler": "jittered"}}
    scenes = [small(name, **changes.get(name, {})) for name in SCENES]
    on_cpu, on_vulkan = (
        [render(s, backend, spp=4) for s in scenes] for backend in ("cpu", "vulkan")
    )
    for expected, image in zip(on_cpu, on_vulkan, strict=True):
        # The numbers are the same, but rounding sends a few paths another way.
        assert np.isclose(image, expected, rtol=0.01, atol=0.002).all(axis=-1).mean() > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["raycast", "whitted", "distributed"])
def test_classic_integrators_have_the_same_lens_shutter_and_filters(integrator):
    """Nothing is lit, so every integrator must show the same picture."""
    scene = tr.Scene(
        camera={"position": (0, 0, 4), "look_at": (0, 0, 1), "aperture_radius": 0.1},
        film={"width": 24, "height": 24, "filter": "tent"},
        render={"sampler": "jittered", "spp": 7},
        environment={"color": 0},
        textures={"it": {"type": "checker", "filter": "area", "scale": 9}},
        materials={"it": {"type": "unlit", "color": {"texture": "it"}}},
        objects=[{"type": "box", "material": "it", "end": {"rotate": (0, 30, 0)}}],
    )
    expected = render(scene)
    assert expected.std() > 0.1
    classic = render(with_overrides(scene, {"render.integrator": integrator}))
    np.testing.assert_allclose(classic, expected, atol=1e-4)
