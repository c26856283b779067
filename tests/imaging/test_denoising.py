import importlib.util
import sys

import numpy as np
import pytest
from support.needs import unavailable

from taichi_render.errors import SceneError
from taichi_render.imaging.denoising import denoise, require_denoiser


@pytest.fixture
def denoiser():
    if importlib.util.find_spec("pyoidn") is None:
        unavailable("the denoise extra is not installed")
    require_denoiser()


@pytest.fixture
def wall(rng):
    """A chequered wall lit far above 1: its true picture, a noisy one, its albedo and normals."""
    y, x = np.indices((64, 80))
    albedo = np.where(((x // 3 + y // 3) % 2)[..., None], [0.7, 0.5, 0.3], [0.4, 0.4, 0.5])
    truth = albedo * (4 + x / 10)[..., None]
    noisy = truth * rng.gamma(4, 1 / 4, (64, 80, 1))
    return truth, noisy, albedo, np.broadcast_to([0.0, 0, 1], truth.shape)


def error(image, truth):
    return np.sqrt(np.mean((image - truth) ** 2))


def test_noise_goes_and_brightness_stays(denoiser, wall):
    truth, noisy, albedo, normal = wall
    guided = denoise(noisy, albedo, normal)
    assert guided.dtype == np.float32
    assert error(guided, truth) < error(noisy, truth) / 4
    assert error(guided, truth) < error(denoise(noisy), truth)
    assert guided.mean() == pytest.approx(truth.mean(), rel=0.05)


def test_a_bad_pixel_does_not_spread(denoiser, wall):
    truth, noisy, albedo, _ = wall
    limit = error(noisy, truth) / 2
    noisy[9, 9], noisy[20, 20], noisy[30, 30], albedo[40, 40] = np.nan, np.inf, -1, np.nan
    assert error(denoise(noisy, albedo), truth) < limit


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyoidn", None)
    with pytest.raises(SceneError, match=r'pip install "\.\[denoise\]"'):
        require_denoiser()


def test_guides_must_fit(wall):
    _, noisy, albedo, normal = wall
    with pytest.raises(SceneError, match="albedo must have"):
        denoise(noisy, albedo[1:])
    with pytest.raises(SceneError, match="together with albedo"):
        denoise(noisy, normal=normal)
