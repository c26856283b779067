"""Shadow catchers show the share of the direct light that is taken from them."""

import math

import numpy as np
import pytest
from support.rendering import require_backend
from support.untidy import KERNELS, looking_down

import taichi_render as tr

CATCHER = tr.Rectangle(scale=9, rotate=(-90, 0, 0), shadow_catcher=True)
LID = tr.Disk(scale=2, rotate=(-90, 0, 0), translate=(0, 2, 0))
"""It hides half of the sky, by the cosine."""
WHITE_MAP = {"image": np.ones((4, 8, 3), np.float32)}


def caught(objects, transparent=True, backend="cpu", materials={}, **tables):  # noqa: B006
    require_backend(backend)
    scene = looking_down([CATCHER, *objects], materials, 1, **tables)
    scene.film.transparent = transparent
    return tr.render(scene, spp=64, backend=backend)


@pytest.mark.parametrize("how", KERNELS, indirect=True)
def test_alpha_is_the_share_of_the_light_that_is_lost(how):
    sun = tr.DirectionalLight(direction=(2, -1, 0), intensity=math.sqrt(5))  # it passes the lid
    result = caught([LID], backend=how.keywords["backend"], environment=WHITE_MAP, lights=[sun])
    assert result.alpha.mean() == pytest.approx(0.5 / 2, abs=0.012)
    assert not result.image.any()


@pytest.mark.parametrize(
    "tables",
    [
        {"environment": {"color": 1}},
        {"lights": [tr.PointLight(position=(0, 3, 0))]},
        {"lights": [tr.RectangleLight(position=(0, 3, 0))]},
    ],
)
def test_it_is_clear_in_the_open_and_opaque_in_the_umbra(tables):
    assert not caught([], **tables).alpha.any()
    expected = 0.5 if "environment" in tables else 1
    assert caught([LID], **tables).alpha.mean() == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("integrator", ["path", "hybrid", "photon"])
def test_on_an_opaque_film_it_darkens_the_background(integrator):
    tables = {"environment": {"color": (1, 0.5, 0.2)}, "render": {"integrator": integrator}}
    image = caught([LID], transparent=False, **tables).image
    assert image.mean(axis=(0, 1)) == pytest.approx((0.5, 0.25, 0.1), rel=0.025)


def test_glass_casts_a_light_shadow():
    slab = tr.Box(scale=(1, 0.1, 1), translate=(0, 2, 0), material="glass")
    glass = {"glass": tr.Dielectric(absorption=2.0)}
    result = caught([slab], materials=glass, lights=[tr.DirectionalLight()])
    assert result.alpha.mean() == pytest.approx(1 - 0.96**2 * math.exp(-0.4), abs=1e-3)


def test_the_other_integrators_refuse_one():
    with pytest.raises(tr.SceneError, match="whitted integrator cannot render a shadow catcher"):
        caught([], render={"integrator": "whitted"})
