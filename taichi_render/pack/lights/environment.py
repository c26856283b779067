"""The environment: its map, and the tables that sample it."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.color import luminance
from taichi_render.kernels.layouts import NONE
from taichi_render.pack.pool import Pool
from taichi_render.pack.textures.images import ImagePacker, linear_rgba
from taichi_render.scene import Environment
from taichi_render.scene.values import floats

_MOST_COLUMNS = 1024
# Soft boxes: the direction to each, its angular radius in degrees, and its radiance.
STUDIO_LAMPS = (
    ((-0.45, 0.75, 0.6), 20.0, 5.2),
    ((0.95, 0.3, 0.35), 26.0, 0.8),
    ((0.2, 0.8, -0.6), 16.0, 2.0),
)
# Away from where the camera looks, so that a grey model stands out against the dark side.
BACKDROP_AXIS = np.array([0.0, 0.912, 0.410])


def backdrop_radiance(cosine: NDArray[np.float64]) -> NDArray[np.float64]:
    """By the cosine of a direction's angle to `BACKDROP_AXIS`."""
    height = np.clip(0.4 + 0.73 * cosine, 0, 1)
    return 0.05 + 0.38 * height * height * (3 - 2 * height)


@functools.cache
def studio_map() -> NDArray[np.float32]:
    """A grey backdrop, lighter above, with a key light, a fill light and a rim light."""
    latitude = np.pi * (0.5 - (np.arange(128) + 0.5) / 128)[:, None]
    longitude = 2 * np.pi * ((np.arange(256) + 0.5) / 256 - 0.5)
    level = np.cos(latitude)
    directions = np.dstack(
        np.broadcast_arrays(level * np.sin(longitude), np.sin(latitude), -level * np.cos(longitude))
    )
    radiance = backdrop_radiance(directions @ BACKDROP_AXIS)
    for direction, radius, brightness in STUDIO_LAMPS:
        toward = floats(direction) / np.linalg.norm(direction)
        angle = np.degrees(np.arccos(np.clip(directions @ toward, -1, 1)))
        radiance = radiance + brightness * np.clip((radius - angle) / 4 + 0.5, 0, 1)
    return np.repeat(radiance[..., None], 3, axis=2).astype(np.float32)


def _cell_brightness(brightness: NDArray[Any]) -> NDArray[np.float64]:
    """The mean over each sampling cell of the map as it is interpolated, bottom row first."""
    cells = brightness[::-1].astype(np.float64)
    cells = (np.roll(cells, 1, axis=1) + 6 * cells + np.roll(cells, -1, axis=1)) / 8
    padded = np.pad(cells, ((1, 1), (0, 0)), mode="edge")
    cells = (padded[:-2] + 6 * cells + padded[2:]) / 8
    for axis, most in enumerate((_MOST_COLUMNS // 2, _MOST_COLUMNS)):
        size = cells.shape[axis]
        if size > most:
            starts = np.arange(most) * size // most
            counts = np.expand_dims(np.diff(starts, append=size), 1 - axis)
            cells = np.add.reduceat(cells, starts, axis=axis) / counts
    return cells


def _cdf(weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Along the last axis, from 0 to 1."""
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, 1)
    sums = np.insert(np.cumsum(weights, axis=-1), 0, 0, axis=-1)
    return np.asarray(sums / sums[..., -1:])


def pack_environment(
    environment: Environment, images: ImagePacker, tables: Pool
) -> tuple[dict[str, Any], float]:
    """Its settings, and its mean luminance if it is to be sampled as a light."""
    pixels = studio_map() if environment.shows_studio() else environment.image
    default = 0.0 if pixels is None else 1.0
    color = np.ones(3) * floats(environment.color or default) * environment.intensity
    settings = {
        "environment_color": color,
        "environment_from_world": environment.world_from_environment().T,
        "environment_image": NONE,
    }
    if pixels is None:
        return settings, 0.0

    assert isinstance(pixels, np.ndarray)
    rgba = np.maximum(linear_rgba(pixels, srgb=pixels.dtype.kind != "f"), 0)
    cells = _cell_brightness(luminance(rgba[..., :3] * color.astype(np.float32)))
    row_areas = -np.diff(np.cos(np.linspace(0, np.pi, len(cells) + 1))) / 2
    brightness = float(cells.mean(axis=1) @ row_areas)
    # A material's own samples find even light well enough, so ours go to what outshines the mean
    # (Karlík et al., "MIS Compensation", 2019). Forward tracing needs every cell to keep some.
    weights = np.maximum(cells - 0.8 * brightness, 0.2 * cells) * row_areas[:, None]
    settings |= {
        "environment_image": images.add(rgba, srgb=False),
        "environment_table": tables.add(_cdf(weights.sum(axis=1))),
        "environment_rows": cells.shape[0],
        "environment_columns": cells.shape[1],
    }
    tables.add(_cdf(weights))
    return settings, brightness
