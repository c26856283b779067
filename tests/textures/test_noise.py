"""Fractal noise, and its fading with the footprint."""

import numpy as np
import pytest
from support.texturing import look_ups

PLACES = np.random.default_rng(0).uniform(-20, 20, (2000, 2))


def noise(places, width=0.0, **keys):
    return look_ups({"type": "noise"} | keys, places, (width, 0), (0, width))[:, 0]


@pytest.mark.parametrize("octaves", [1, 4, 12])
def test_it_stays_between_its_colours_and_averages_to_their_middle(octaves):
    values = noise(PLACES, octaves=octaves, colors=(0.2, 0.6))
    assert values.min() >= 0.2 and values.max() <= 0.6 and values.std() > 0.03
    assert abs(values.mean() - 0.4) < 4 * values.std() / np.sqrt(len(values))


def test_it_is_smooth_across_its_cells():
    on_edges = np.column_stack([np.round(PLACES[:, 0]), PLACES[:, 1]])
    left, middle, right = (noise(on_edges + np.array([x, 0]), octaves=1) for x in (-0.01, 0, 0.01))
    assert np.abs(right - left).max() < 0.02
    assert np.abs(left - 2 * middle + right).max() < 1e-4


def test_seeds_are_unrelated():
    correlation = np.corrcoef(noise(PLACES), noise(PLACES, seed=2**31 - 1))[0, 1]
    assert abs(correlation) < 4 / np.sqrt(len(PLACES))


@pytest.mark.parametrize("width", [0.25, 0.5, 1, 2, 8])
def test_fading_octaves_comes_near_the_footprints_mean(width):
    offsets = np.stack(np.meshgrid(*[(np.arange(24) + 0.5) / 24 - 0.5] * 2), -1).reshape(-1, 2)
    places = PLACES[:200]
    taps = (places[:, None] + offsets * width).reshape(-1, 2)
    means = noise(taps, octaves=5).reshape(200, -1).mean(axis=1)
    faded, aliased = (np.std(noise(places, w, octaves=5) - means) for w in (width, 0))
    assert faded < 0.5 * aliased
